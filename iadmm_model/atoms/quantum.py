"""Relative entropies of matrices, by the semidefinite approximation of Fawzi, Saunderson and
Parrilo: `k` square roots bring the logarithm's argument near 1, and a quadrature of `m` nodes
makes it rational there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from iadmm_model.atoms.atom import Terms
from iadmm_model.atoms.convolve import kron
from iadmm_model.atoms.eigenvalues import von_neumann_entr
from iadmm_model.atoms.implicit import Implicit
from iadmm_model.atoms.semidefinite import require_semidefinite
from iadmm_model.expressions.complex import conj, real
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import bmat
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import REAL
from iadmm_model.expressions.triangles import partial_trace, square_matrix

_ROUNDING = 1e-6  # of the largest eigenvalue: a smaller one counts as zero, as in a solution


class QuantumRelEntr(Implicit):
    title = "quantum_rel_entr"

    def __init__(self, X: Expression, Y: Expression, m: int, k: int) -> None:
        self.m, self.k = m, k
        Expression.__init__(self, (), (X, Y))
        self.traits |= REAL

    def family(self) -> tuple[Any, ...]:
        return type(self), self.m, self.k

    def compute(self, *values: Any) -> Any:
        (p, U), (q, V) = (np.linalg.eigh(dense(M) + dense(M).conj().T) for M in values)
        p, q = p / 2, q / 2
        shares, noise = p @ np.abs(U.conj().T @ V) ** 2, _ROUNDING * abs(p[-1])
        if p[0] < -noise or q[0] < -_ROUNDING * q[-1] or (shares[q <= 0] > noise).any():
            return np.float64(np.inf)
        return p[p > 0] @ np.log(p[p > 0]) - shares[q > 0] @ np.log(q[q > 0])

    def add_definition(self, model: Terms) -> None:
        """The entropy is `-e' A^(1/2) log(A^(-1/2) B A^(-1/2)) A^(1/2) e`, where `A` and `B` are
        `X` and `Y'` as Kronecker factors, and `e` holds the identity's entries."""
        X, Y = (0.5 * (M + M.H) for M in self.args)
        identity = np.eye(X.shape[0])
        A, mean, e = kron(X, identity), kron(identity, conj(Y)), identity.ravel()
        kind = "symmetric" if X.is_real() and Y.is_real() else "hermitian"
        for _ in range(self.k):  # each is below the geometric mean of `A` and the last
            last, mean = mean, model.variable(A.shape, **{kind: True})
            require_semidefinite(model, bmat([[last, mean], [mean, A]]))
        nodes, weights = np.polynomial.legendre.leggauss(self.m)
        terms, column = model.variable((self.m,)), (A @ e)[:, None]
        for j, t in enumerate((nodes + 1) / 2):
            corner = (real(e @ A @ e) - t * terms[j])[None, None]
            require_semidefinite(model, bmat([[A + t * (mean - A), column], [column.H, corner]]))
        model.inequality(-(2.0**self.k * weights / 2) @ terms - self)


def quantum_rel_entr(X: Any, Y: Any, quad_approx: Sequence[int] = (8, 3)) -> Expression:
    """The quantum relative entropy, `trace(X (log(X) - log(Y)))`.

    Parameters
    ----------
    X, Y : Expression or array_like
        Symmetric or Hermitian matrices of one order `n`. The domain is where both are positive
        semidefinite.
    quad_approx : (int, int), default (8, 3)
        The quadrature nodes and the square roots with which a solve approximates the logarithm, by
        cones of order up to `2 n^2`. The default is good to about 1e-6 while the eigenvalues of `X`
        and `Y` are within a factor of 1e6. A fixed, positive definite `Y` needs no approximation.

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
    if Y.is_constant() and not Y.parameters() and (logarithm := _logarithm(Y)) is not None:
        return Alias(
            "quantum_rel_entr",
            (X, Y),
            -von_neumann_entr(X) - real(X.flatten("C") @ logarithm.ravel("F")),
        )
    return QuantumRelEntr(X, Y, m, k)


def _logarithm(Y: Expression) -> Any:
    value = dense(Y.value)
    values, V = np.linalg.eigh(0.5 * (value + value.conj().T))
    return V * np.log(values) @ V.conj().T if values[0] > 0 else None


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
