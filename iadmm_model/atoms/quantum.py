"""Relative entropies of matrices, by the semidefinite approximation of Fawzi, Saunderson and
Parrilo: `k` square roots bring the logarithm's argument near 1, and a quadrature of `m` nodes
makes it rational there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import EPSILON
from iadmm_model.atoms.atom import Terms
from iadmm_model.atoms.convolve import kron
from iadmm_model.atoms.eigenvalues import von_neumann_entr
from iadmm_model.atoms.implicit import Implicit
from iadmm_model.atoms.semidefinite import require_semidefinite
from iadmm_model.expressions.complex import conj, imag, real
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.reductions import trace
from iadmm_model.expressions.selection import bmat
from iadmm_model.expressions.sums import Alias, call_text
from iadmm_model.expressions.traits import REAL, UNKNOWN
from iadmm_model.expressions.triangles import partial_trace, square_matrix

_ROUNDING = 1e-6  # of the largest eigenvalue: a smaller one counts as zero, as in a solution


class QuantumRelEntr(Implicit):
    title = "quantum_rel_entr"

    def __init__(self, X: Expression, Y: Expression, m: int, k: int) -> None:
        self.m, self.k = m, k
        Expression.__init__(self, (), (X, Y))
        self.traits |= REAL

    def merge_key(self) -> tuple[Any, ...]:
        return type(self), self.m, self.k

    def compute(self, *values: Any) -> Any:
        (p, U), (q, V) = (np.linalg.eigh(dense(M) + dense(M).conj().T) for M in values)
        p, q = p / 2, q / 2
        shares, noise = p @ np.abs(U.conj().T @ V) ** 2, _ROUNDING * abs(p[-1])
        if p[0] < -noise or q[0] < -_ROUNDING * q[-1] or (shares[q <= 0] > noise).any():
            return np.float64(np.inf)
        return p[p > 0] @ np.log(p[p > 0]) - shares[q > 0] @ np.log(q[q > 0])

    def add_definition(self, model: Terms) -> None:
        X, Y = (0.5 * (M + M.H) for M in self.args)
        identity = np.eye(X.shape[0])
        if Y.is_constant():
            bound = _to_a_constant(model, X, Y)
        elif X.is_constant() and (X.parameters() or dense(X.value).any()):
            # D(X, Y) = D(X, cI) + trace(X (log(cI) - log(Y))), and `c` centres the quadrature.
            c = real(trace(X)) / X.shape[0]
            columns, weights = (identity, X) if X.parameters() else (_root(X), None)
            bound = self._log_ratio(model, Constant(identity), Y / c, columns, weights)
            bound = bound + QuantumRelEntr(X, c * identity, self.m, self.k)
        else:
            A, B = kron(X, identity), kron(identity, conj(Y))
            bound = self._log_ratio(model, A, B, identity.reshape(-1, 1), None)
        model.inequality(bound - self)

    def _log_ratio(
        self, model: Terms, A: Expression, B: Expression, E: Any, weights: Expression | None
    ) -> Expression:
        """A bound on the trace of `-E' A^(1/2) log(A^(-1/2) B A^(-1/2)) A^(1/2) E`, times the
        `weights` if there are any. For `A` and `B` that are `X` and `Y'` as Kronecker factors, and
        the identity's entries in `E`, that is the entropy."""
        is_real = all(M.is_real() for M in self.args)
        kind, mean = {"symmetric" if is_real else "hermitian": True}, B
        for _ in range(self.k):  # each is below the geometric mean of `A` and the last
            last, mean = mean, model.variable(A.shape, **kind)
            require_semidefinite(model, bmat([[last, mean], [mean, A]]))
        nodes, shares = np.polynomial.legendre.leggauss(self.m)
        columns, terms = A @ E, []
        for t, share in zip((nodes + 1) / 2, 2.0**self.k * shares / 2, strict=True):
            T = model.variable((E.shape[1],) * 2, **kind)
            corner = E.conj().T @ columns - t * T
            require_semidefinite(model, bmat([[A + t * (mean - A), columns], [columns.H, corner]]))
            terms.append(-share * real(trace(T if weights is None else weights @ T)))
        return sum(terms[1:], terms[0])


class OnSupport(Expression):
    """Of a constant semidefinite matrix: its logarithm on its range, and zero on its kernel. Or, if
    `is_kernel`, the projection on that."""

    own_curvature = UNKNOWN

    def __init__(self, Y: Expression, is_kernel: bool) -> None:
        self.is_kernel = is_kernel
        super().__init__(Y.shape, (Y,))

    def compute(self, *values: Any) -> Any:
        q, V, kernel = _support(values[0])
        return kernel @ kernel.conj().T if self.is_kernel else V * np.log(q) @ V.conj().T

    def matches(self, other: Any) -> bool:
        return self.is_kernel == other.is_kernel

    def format(self, depth: int) -> str:
        return call_text("kernel" if self.is_kernel else "logm", self.args, depth)


def _support(M: Any) -> tuple[Any, Any, Any]:
    """The positive eigenvalues, their eigenvectors, and the others."""
    values, V = np.linalg.eigh(0.5 * (dense(M) + dense(M).conj().T))
    if values[0] < -_ROUNDING * abs(values[-1]):
        raise ValueError(
            "a constant argument of quantum_rel_entr must be positive semidefinite, and has the "
            f"eigenvalue {values[0]:.3g}"
        )
    used = values > len(V) * EPSILON * values[-1]
    return values[used], V[:, used], V[:, ~used]


def _root(X: Expression) -> Any:
    values, V, _ = _support(X.value)
    return V * np.sqrt(values)


def _to_a_constant(model: Terms, X: Expression, Y: Expression) -> Expression:
    """The entropy itself, which is finite only if `X` vanishes on the kernel of `Y`."""
    kernel: Expression
    if Y.parameters():
        kernel, inner = OnSupport(Y, True), X
    else:
        _, V, kernel = _support(Y.value)
        kernel, inner = Constant(kernel.conj().T), V.conj().T @ X @ V
    rest = kernel @ X
    for part in (real(rest), imag(rest)) if rest.is_complex() else (rest,):
        model.equality(part)
    return _entropy(inner, X, OnSupport(Y, False))


def _entropy(inner: Expression, X: Expression, logarithm: Any) -> Expression:
    return -von_neumann_entr(inner) - real(X.flatten("C") @ logarithm.flatten("F"))


def quantum_rel_entr(X: Any, Y: Any, quad_approx: Sequence[int] = (8, 3)) -> Expression:
    """The quantum relative entropy, `trace(X (log(X) - log(Y)))`.

    Parameters
    ----------
    X, Y : Expression or array_like
        Symmetric or Hermitian matrices of one order `n`. The domain is where both are positive
        semidefinite.
    quad_approx : (int, int), default (8, 3)
        The quadrature nodes and the square roots with which a solve approximates the logarithm, by
        cones of order up to `2 n^2`, or `2 n` if `X` is constant. The default is good to about 1e-6
        while the eigenvalues of `X` and `Y` are within a factor of 1e6. A constant `Y` needs no
        approximation.

    Returns
    -------
    Expression
        A scalar. Convex in both arguments together, of any sign. Not monotone.

    Examples
    --------
    >>> print(im.quantum_rel_entr(np.diag([1, 0]), np.eye(2) / 2).value.round(3))  # log(2)
    0.693
    """
    X, Y = square_matrix("quantum_rel_entr", X), square_matrix("quantum_rel_entr", Y)
    m, k = quad_approx
    if X.shape != Y.shape or m < 1 or k < 0:
        raise ValueError(
            f"quantum_rel_entr needs matrices of one shape and a node, and has {X.shape}, "
            f"{Y.shape} and quad_approx={quad_approx}"
        )
    is_fixed = Y.is_constant() and not (Y.parameters() or X.is_constant())
    if is_fixed and not _support(Y.value)[2].size:
        return Alias("quantum_rel_entr", (X, Y), _entropy(X, X, OnSupport(Y, False)))
    return QuantumRelEntr(X, Y, m, k)


def quantum_cond_entr(
    rho: Any, dims: Sequence[int], sys: int = 0, quad_approx: Sequence[int] = (8, 3)
) -> Expression:
    """The conditional entropy of one part of a quantum state, given the other.

        von_neumann_entr(rho) - von_neumann_entr(partial_trace(rho, dims, sys))

    Parameters
    ----------
    rho : Expression or array_like
        A symmetric or Hermitian matrix. The domain is where it is positive semidefinite.
    dims : (int, int)
        The orders of the two systems, whose product is that of `rho`.
    sys : {0, 1}, default 0
        The system that is traced out.
    quad_approx : (int, int), default (8, 3)
        As in `quantum_rel_entr`.

    Returns
    -------
    Expression
        A scalar. Concave, of any sign. Not monotone.

    Examples
    --------
    >>> print(im.quantum_cond_entr(np.eye(4) / 4, (2, 2)).value.round(3))  # log(2)
    0.693
    """
    rho = square_matrix("quantum_cond_entr", rho)
    if len(dims) != 2 or sys not in (0, 1):
        raise ValueError(f"quantum_cond_entr needs two systems, and has dims={dims} and sys={sys}")
    factors = np.eye(dims[sys]), partial_trace(rho, dims, sys)
    marginal = kron(*(factors[::-1] if sys else factors))
    return Alias("quantum_cond_entr", (rho,), -quantum_rel_entr(rho, marginal, quad_approx))
