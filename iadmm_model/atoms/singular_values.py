"""Norms of the singular values of a matrix."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import singular_values as prox
from iadmm_backends.functions.oracle import Oracle
from iadmm_model.atoms.atom import Atom
from iadmm_model.expressions.complex import embedded
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import NONNEG


class OfSingularValues(Atom):
    """Of a matrix, or of each in a stack."""

    function: Any
    share: float
    """Of its value at the real form of a complex matrix, which has each singular value twice."""
    own_sign, is_spectral = NONNEG, True

    def __init__(self, A: Expression) -> None:
        self.width = A.shape[-2] * A.shape[-1]
        super().__init__(A.shape[:-2], (A,))

    def merge_key(self) -> tuple[Any, ...]:
        return *super().merge_key(), self.operand.shape[-2:]

    def oracle(self, groups: int, *settings: Any) -> Oracle:
        return self.function(groups, self.operand.shape[-2:])


class NormNuc(OfSingularValues):
    title, function, share = "normNuc", prox.NuclearNorm, 0.5


class SigmaMax(OfSingularValues):
    title, function, share = "sigma_max", prox.SpectralNorm, 1.0


def of_matrices(kind: type[OfSingularValues], A: Expression) -> Expression:
    """Of the real or complex matrices in the last two axes."""
    return Alias(kind.title, (A,), kind.share * kind(embedded(A))) if A.is_complex() else kind(A)


def _of_matrix(kind: type[OfSingularValues], A: Any) -> Expression:
    if (A := as_expression(A)).ndim != 2 or not A.size:
        raise ValueError(f"{kind.title} needs a matrix, and {A} has shape {A.shape}")
    return of_matrices(kind, A)


def normNuc(A: Any) -> Expression:
    """The nuclear norm: the sum of the singular values.

    Parameters
    ----------
    A : Expression or array_like
        A real or complex matrix.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.normNuc(np.diag([3, -4])).value.round(3))
    7.0
    """
    return _of_matrix(NormNuc, A)


def sigma_max(A: Any) -> Expression:
    """The spectral norm: the largest singular value.

    Parameters
    ----------
    A : Expression or array_like
        A real or complex matrix.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.sigma_max(np.diag([3, -4])).value.round(3))
    4.0
    """
    return _of_matrix(SigmaMax, A)
