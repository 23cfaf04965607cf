"""`quantum_rel_entr` with a constant argument, against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm, logm
from scipy.special import entr, logsumexp

import iadmm_model as im


def hermitian(seed, n, is_complex):
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(n, n)) + (1j * rng.normal(size=(n, n)) if is_complex else 0)
    return (M + M.conj().T) / 4


def state(seed, n, is_complex, rank):
    values, V = np.linalg.eigh(expm(hermitian(seed, n, is_complex)))
    return V[:, :rank] * (values[:rank] / values[:rank].sum()) @ V[:, :rank].conj().T


def matrix(kind, n, is_complex, **more):
    return kind((n, n), **{"hermitian" if is_complex else "symmetric": True}, **more)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("rank", "is_parameter"), [(4, False), (1, False), (4, True), (2, True)])
def test_the_nearest_diagonal_state_keeps_the_diagonal(is_complex, rank, is_parameter):
    rho, p = state(0, 4, is_complex, rank), im.Variable(4)
    first = matrix(im.Parameter, 4, is_complex, value=rho) if is_parameter else rho
    problem = im.Problem(im.Minimize(im.quantum_rel_entr(first, im.diag(p))), [im.sum(p) == 1])
    diagonal, spectrum = rho.diagonal().real, np.linalg.eigvalsh(rho).clip(0)
    assert problem.solve() == pytest.approx(entr(diagonal).sum() - entr(spectrum).sum(), abs=1e-5)
    assert problem.status == "optimal"
    np.testing.assert_allclose(p.value, diagonal, atol=1e-3)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("is_parameter", [False, True])
@pytest.mark.parametrize("rank", [6, 3])
def test_the_free_energy_is_gibbs_on_the_support(is_complex, is_parameter, rank):
    H, sigma = hermitian(1, 6, is_complex), state(2, 6, is_complex, rank)
    second = matrix(im.Parameter, 6, is_complex, value=sigma) if is_parameter else sigma
    rho = matrix(im.Variable, 6, is_complex)
    cost = im.real(im.trace(H @ rho)) + im.quantum_rel_entr(rho, second)
    problem = im.Problem(im.Minimize(cost), [im.real(im.trace(rho)) == 1])
    V = np.linalg.eigh(sigma)[1][:, -rank:]
    exponent = logm(V.conj().T @ sigma @ V) - V.conj().T @ H @ V
    assert problem.solve() == pytest.approx(-logsumexp(np.linalg.eigvalsh(exponent)), abs=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_derivative_in_the_second_argument(is_complex):
    """Without constraints, the minimiser is `Y / e`."""
    Y = matrix(im.Parameter, 3, is_complex, value=state(3, 3, is_complex, 3))
    X = matrix(im.Variable, 3, is_complex)
    problem = im.Problem(im.Minimize(im.quantum_rel_entr(X, Y)))
    problem.solve(requires_grad=True)
    Y.delta = hermitian(4, 3, is_complex)
    problem.derivative()
    np.testing.assert_allclose(X.delta, Y.delta / np.e, atol=1e-4)


def test_an_indefinite_constant_is_refused():
    with pytest.raises(ValueError, match="must be positive semidefinite"):
        im.quantum_rel_entr(im.Variable((2, 2), symmetric=True), np.diag([1.0, -1]))
