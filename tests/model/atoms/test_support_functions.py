"""Support functions against their closed forms, and the relative entropy of matrices."""

import numpy as np
import pytest
from scipy.linalg import logm
from scipy.special import logsumexp

import iadmm_model as im

Y = np.array([[0.5, -1.5], [2.0, 1.0]])
SETS = {
    "box": (lambda X: [im.abs(X) <= 2, np.inf >= X], 2 * np.abs(Y).sum()),
    "ball": (lambda X: [im.sum_squares(X - 1) <= 4], Y.sum() + 2 * np.linalg.norm(Y)),
    "cone": (lambda X: [im.SOC(3, im.vec(X))], 3 * np.linalg.norm(Y)),
    "3-norm": (lambda X: [im.pnorm(X, 3) <= 1], np.linalg.norm(Y.ravel(), 1.5)),
    "states": (lambda X: [X >> 0, X == X.T, im.trace(X) == 1], np.linalg.eigvalsh(Y + Y.T)[-1] / 2),
    "nuclear": (lambda X: [im.normNuc(X) <= 1], np.linalg.norm(Y, 2)),
    "mean": (
        lambda X: [im.geo_mean(im.multiply(-np.sign(Y), X)) >= 1],
        -4 * np.abs(Y).prod() ** 0.25,
    ),
    "entropy": (  # the softmax of Y is on its edge, where Y is the normal
        lambda X: [im.sum(X) == 1, im.sum(im.entr(X)) >= im.sum(im.entr(SOFTMAX))],
        None,
    ),
}
SOFTMAX = np.exp(Y - logsumexp(Y))


@pytest.mark.parametrize("name", SETS)
def test_the_least_bound_and_the_value_are_the_support(name):
    X, Z, t = im.Variable((2, 2)), im.Variable((2, 2)), im.Variable()
    rules, expected = SETS[name]
    expected = expected or (SOFTMAX * Y).sum()
    support = im.suppfunc(X, rules(X))(Z)
    problem = im.Problem(im.Minimize(t), [support <= t, Z == Y])
    assert problem.solve() == pytest.approx(expected, 1e-4)
    assert support.value == pytest.approx(expected, 1e-4)
    assert X.value is None


def test_a_set_with_parameters_is_refused():
    x = im.Variable(2)
    with pytest.raises(ValueError, match="Parameter"):
        im.suppfunc(x, [x <= im.Parameter()])


P = np.array([[0.7, 0.2 + 0.1j], [0.2 - 0.1j, 0.3]])
Q = np.array([[0.4, -0.1 + 0.2j], [-0.1 - 0.2j, 0.9]])


@pytest.mark.parametrize(("A", "B"), [(P, Q), (P.real, Q.real)])
def test_quantum_relative_entropy(A, B):
    X, Z, t = (
        im.Variable((2, 2), hermitian=True),
        im.Variable((2, 2), hermitian=True),
        im.Variable(),
    )
    expected = np.trace(A @ (logm(A) - logm(B))).real
    for second in (Z, B):
        entropy = im.quantum_rel_entr(X, second)
        problem = im.Problem(im.Minimize(t), [entropy <= t, X == A, Z == B])
        assert problem.solve() == pytest.approx(expected, 1e-4)
        assert entropy.value == pytest.approx(expected, 1e-4)


def test_quantum_relative_entropy_from_a_nearly_pure_state():
    X, Y = (im.Variable((2, 2), symmetric=True) for _ in range(2))
    t, B = im.Variable(), np.diag([1, 1e-5])
    problem = im.Problem(im.Minimize(t), [im.quantum_rel_entr(X, Y) <= t, P.real == X, Y == B])
    assert problem.solve() == pytest.approx(np.trace(P.real @ (logm(P.real) - logm(B))), 1e-5)


def test_the_conditional_entropy_is_largest_for_a_mixed_state():
    rho = im.Variable((2, 2), symmetric=True)
    problem = im.Problem(im.Maximize(im.quantum_cond_entr(rho, (2, 1))), [im.trace(rho) == 1])
    assert problem.solve() == pytest.approx(np.log(2), 1e-4)
    product = im.quantum_cond_entr(np.kron(P, np.eye(2) / 2), (2, 2), sys=1)
    assert product.value == pytest.approx(np.log(2))


def test_a_set_with_integers_is_refused():
    x = im.Variable(integer=True)
    with pytest.raises(ValueError, match="no integers"):
        im.suppfunc(x, [x >= 0.2, x <= 3])
