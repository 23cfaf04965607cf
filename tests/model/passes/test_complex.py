"""Complex variables, Parameters and data, beside closed forms and CVXPY."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import iadmm_model as im
import iadmm_model.cvxpy

_rng = np.random.default_rng(5)
A, B, b = (_rng.normal(size=s) + 1j * _rng.normal(size=s) for s in ((6, 3), (3, 3), (6,)))
G, Q = B + B.conj().T, A.conj().T @ A

AFFINE = [
    lambda lib, Z: A @ Z @ B - 1j,
    lambda lib, Z: sp.csr_array(A) @ Z.H + A,
    lambda lib, Z: lib.multiply(B, lib.conj(Z)) / (2 - 1j),
    lambda lib, Z: lib.hstack([lib.diag(Z), lib.real(Z[0]), 1j * lib.imag(Z[:, 1])]),
    lambda lib, Z: lib.kron(B[:2], Z) * 1j,
    lambda lib, Z: lib.convolve(b, Z[1]) + lib.trace(Z),
    lambda lib, Z: lib.convolve(b.real, Z[1]),
    lambda lib, Z: lib.cumsum(Z, 1) - lib.sum(Z, axis=0, keepdims=True),
    lambda lib, Z: lib.vdot(B, Z) + lib.vdot(Z, G),
]


@pytest.mark.parametrize("write", AFFINE)
def test_affine_expressions_lower_to_their_values(write):
    Z, theirs = im.Variable((3, 3), complex=True), cp.Variable((3, 3), complex=True)
    theirs.value = point = B.T**2
    expected = write(cp, theirs).value
    copied = im.Variable(np.shape(expected), complex=True)
    im.Problem(im.Minimize(0), [point == Z, copied == write(im, Z)]).solve(tol=1e-9)
    assert_allclose(copied.value, expected, atol=1e-6)
    assert_allclose(write(im, Z).value, expected, atol=1e-6)


MODELS = {
    "lasso": lambda lib, z: (3 * lib.norm1(z), []),
    "norms": lambda lib, z: (lib.norm(z, 3) + lib.norm(z), [lib.norm_inf(z) <= 0.3]),
    "equality": lambda lib, z: (0, [B[:2] @ z == 1j, lib.imag(z[0]) >= 0]),
    "quad_form": lambda lib, z: (lib.quad_form(z, Q.real), [lib.quad_form(z, Q) <= 1]),
    "quad_over_lin": lambda lib, z: (lib.quad_over_lin(z, lib.real(z[0]) + 1), []),
}


@pytest.mark.parametrize("name", MODELS)
def test_models_agree_with_cvxpy_natively_and_through_the_bridge(name):
    found = []
    for lib, solver in ((cp, "CLARABEL"), (im, None), (cp, "IADMM")):
        z = lib.Variable(3, complex=True)
        cost, rules = MODELS[name](lib, z)
        problem = lib.Problem(lib.Minimize(lib.sum_squares(A @ z - b) + cost), rules)
        value = problem.solve(solver, **({} if solver == "CLARABEL" else {"tol": 1e-8}))
        found.append(np.hstack([value, z.value, *(np.ravel(c.dual_value) for c in rules)]))
    assert_allclose(found[1:], [found[0]] * 2, atol=1e-3)


@pytest.mark.parametrize("lib", [im, cp])
def test_the_nearest_semidefinite_matrix_and_its_dual(lib):
    Z = lib.Variable((3, 3), hermitian=True)
    cone, (values, V) = Z >> 0, np.linalg.eigh(G)
    lib.Problem(lib.Minimize(0.5 * lib.sum_squares(Z - G)), [cone]).solve("IADMM", tol=1e-8)
    assert_allclose(Z.value, V * np.maximum(values, 0) @ V.conj().T, atol=1e-4)
    assert_allclose(cone.dual_value, V * np.maximum(-values, 0) @ V.conj().T, atol=1e-4)


def test_a_density_matrix_has_a_real_trace():
    rho = im.Variable((3, 3), complex=True, PSD=True)
    problem = im.Problem(
        im.Minimize(im.real(im.trace(G @ rho))), [im.trace(rho) >= 1, im.trace(rho) <= 1]
    )
    assert problem.solve() == pytest.approx(np.linalg.eigvalsh(G)[0], 1e-5)


def test_rounding_in_an_imaginary_part_is_no_equation():
    U, d = np.linalg.qr(B)[0], im.Variable(3)
    traces = [im.trace(U @ M @ U.conj().T @ (U @ im.diag(d) @ U.conj().T)) for M in (G, Q, G @ G)]
    wanted = [M.diagonal().real @ [1, 2, 3] for M in (G, Q, G @ G)]
    problem = im.Problem(im.Minimize(0), [im.hstack(traces) == np.array(wanted) + 1e-16j])
    problem.solve()
    assert_allclose(d.value, [1, 2, 3], 1e-4)
    small = im.Variable(complex=True)
    im.Problem(im.Minimize(0), [small == 1 + 1e-4j]).solve(tol=1e-9)
    assert small.value.imag == pytest.approx(1e-4, 1e-4)


@pytest.mark.parametrize("matrix", [np.eye(2), np.array([[1, 1j], [1, -1j]]) / 2**0.5])
@pytest.mark.parametrize(
    "kind", [im.Constant, lambda M: im.Parameter((2, 2), complex=True, value=M)]
)
def test_equations_in_small_units_count(matrix, kind, either_path):
    d, z = np.array([1e8 + 1e8j, 1e-8 + 1e-8j]), im.Variable(2, complex=True)
    problem = im.Problem(im.Minimize(im.norm(z)), [kind(d[:, None] * matrix) @ z == d.real])
    assert problem.solve() == pytest.approx(1, 1e-5)


def test_a_part_in_small_units_counts(either_path):
    x = im.Variable(2)
    im.Problem(im.Minimize(im.norm(x)), [np.array([1e8, 1e-8j]) @ x == 1e8 + 2e-8j]).solve()
    assert_allclose(x.value, [1, 2], 1e-5)


def test_entries_that_cancel_are_no_equations():
    U, N = np.linalg.qr(B)[0], im.Variable((3, 3), hermitian=True)
    M = U.conj().T @ N @ U
    rules = [M - im.diag(im.diag(M)) == 0, im.real(im.diag(M)) == [1, 2, 3]]
    im.Problem(im.Minimize(0), rules).solve()
    assert_allclose(N.value, U * [1, 2, 3] @ U.conj().T, atol=1e-4)


def test_an_operator_acts_on_both_parts():
    z = im.Variable(3, complex=True, value=B[0])
    assert_allclose((aslinearoperator(A.real) @ z).value, A.real @ B[0])


def test_products_with_the_conjugate_transpose_are_quadratic_forms():
    z = im.Variable(3, complex=True, value=b[:3])
    assert (z.H @ z).is_convex() and (z.H @ Q @ z).is_convex()
    assert (z.H @ Q @ z).value == pytest.approx(np.linalg.norm(A @ b[:3]) ** 2)
    assert not (z @ z).is_dcp() and not im.multiply(z, z).is_dcp()
    assert not im.real(1j * im.abs(z)).is_dcp()


def test_parameters_are_followed_and_models_can_be_copied():
    z, M, c = (
        im.Variable(3, complex=True),
        im.Parameter((6, 3), complex=True),
        im.Parameter(imag=True),
    )
    P = im.Parameter((3, 3), hermitian=True, PSD=True)
    problem = im.Problem(im.Minimize(im.sum_squares(M @ z - c * b) + im.quad_form(z, P)))
    for M.value, c.value, P.value in ((A, 1j, Q), (A.real, -2j, Q.real), (A.conj(), 1j, 2 * Q)):
        problem.solve(tol=1e-9)
        H = M.value.conj().T
        assert_allclose(z.value, np.linalg.solve(H @ M.value + P.value, H @ b * c.value), atol=1e-6)
    assert problem.variables()[0] is z and len(problem.variables()) == 1
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert twin.solve() == pytest.approx(problem.value, 1e-5)


def test_a_second_order_cone_of_complex_entries():
    z = im.Variable(6, complex=True)
    cone = im.SOC(1.0, z)
    im.Problem(im.Minimize(im.sum_squares(z - b)), [cone]).solve(tol=1e-9)
    assert_allclose(z.value, b / np.linalg.norm(b), atol=1e-5)
    assert_allclose(cone.dual_value[1].ravel(), 2 * (z.value - b), atol=1e-4)


PATTERN = np.array([[1, 0, 1], [0, 0, 1], [1, 1, 0]])


@pytest.mark.parametrize("lib", [im, cp])
@pytest.mark.parametrize(
    ("attributes", "nearest"),
    [
        ({"imag": True}, 1j * B.imag),
        ({"hermitian": True}, G / 2),
        ({"diag": True}, np.diag(B.real.diagonal())),
        ({"sparsity": np.nonzero(PATTERN)}, PATTERN * B.real),
        ({"sparsity": np.nonzero(PATTERN), "nonneg": True}, PATTERN * B.real.clip(0)),
    ],
)
@pytest.mark.filterwarnings("ignore:Reading from a sparse")
def test_the_projection_on_a_structure(lib, attributes, nearest):
    X = lib.Variable((3, 3), **attributes)
    lib.Problem(lib.Minimize(lib.sum_squares(X - B))).solve("IADMM", tol=1e-9)
    assert sp.issparse(X.value) == ("diag" in attributes)
    assert_allclose(X.value.toarray() if "diag" in attributes else X.value, nearest, atol=1e-6)
    if "sparsity" in attributes:
        assert X.value_sparse.nnz == PATTERN.sum()


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda z: z >= 0, "no order"),
        (lambda z: im.Minimize(z[0]), "must be real"),
        (lambda z: im.exp(z), "exp takes real"),
        (lambda z: im.quad_form(z, B), "symmetric"),
        (lambda z: im.Variable(3, complex=True, nonneg=True), "neither a sign"),
        (lambda z: im.Variable(3, hermitian=True), "square"),
        (lambda z: im.Variable((2, 2), sparsity=[(0, 5), (0, 1)]), "indices for each axis"),
        (lambda z: im.Variable((3, 3), diag=True, value=G.real), "diagonal"),
        (lambda z: im.Parameter(3, value=b[:3]), "must be real"),
        (lambda z: im.Parameter((3, 3), hermitian=True, value=B), "hermitian"),
        (lambda z: im.Problem(im.Minimize(im.norm(z - np.nan * 1j))).solve(), "NaN"),
    ],
)
def test_bad_input_is_named(write, words):
    with pytest.raises(ValueError, match=words):
        write(im.Variable(3, complex=True))
