"""`x' P x`, for a semidefinite matrix `P`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import EPSILON
from iadmm_backends.operators.operator import Operator
from iadmm_model.atoms.atom import Atom, Reader, Terms
from iadmm_model.atoms.square import Square
from iadmm_model.expressions import data, definiteness
from iadmm_model.expressions.alignment import squared
from iadmm_model.expressions.complex import conj, embedded, imag, real
from iadmm_model.expressions.constants import Constant, as_expression, as_matrix
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.definiteness import is_symmetric
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.leaves import Parameter
from iadmm_model.expressions.products import MatMul, Multiply
from iadmm_model.expressions.selection import Diagonal, hstack, reshaped
from iadmm_model.expressions.sums import Alias, Sum, call_text, times
from iadmm_model.expressions.traits import (
    FIXED,
    NONNEG,
    NONPOS,
    UNKNOWN,
    ZERO,
    sign_of_number,
    sign_of_product,
)
from iadmm_model.expressions.traversal import postorder

_ROOTED = 500  # rows up to which a square root of P is cheaper than a new variable


class QuadForm(Atom):
    title = "quad_form"

    def __init__(self, x: Expression, P: Expression, sign: int) -> None:
        # The bits of a sign are those of the curvature that it gives.
        self.own_curvature = self.own_sign = NONNEG if sign == ZERO else sign
        self.is_vouched = _is_vouched(P)
        super().__init__((), (x, P))

    def compute(self, *values: Any) -> Any:
        x = dense(values[0])
        return np.float64(x @ (values[1] @ x))

    def monotonicity(self, k: int) -> int:
        x, P = self.args
        return sign_of_product(x.sign_bits, P.sign_bits)

    def add_cost(self, model: Terms) -> bool:
        x, P = self.args
        matrix = model.value(P)
        if P.traits & FIXED and definiteness.is_diagonal(matrix) and not self.is_in_doubt(matrix):
            # An entry of the wrong sign is a rounding error that the tests have let through.
            entries = self.orientation * np.maximum(self.orientation * matrix.diagonal(), 0.0)
            model.cost(self, Square(x), entries)
        elif model.picks_entries(x):
            model.quadratic(self, x, P)
        elif x.size <= _ROOTED and not isinstance(matrix, Operator):
            model.cost(self, self._squares(), np.full(x.size, self.orientation))
        else:
            copy = model.variable(x.shape)
            model.equality(x - copy)
            model.quadratic(self, copy, P)
        return True

    def is_in_doubt(self, matrix: Any) -> bool:
        """Whether this value of `P` is slightly indefinite. A worse one is an error."""
        if not self.is_vouched:
            return False
        upright = matrix if self.orientation > 0 else times(-1.0, matrix)
        return definiteness.is_slightly_indefinite(upright, str(self.args[1]))

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        whole = self._squares().total()
        assert isinstance(whole, Atom)
        return whole.add_bound(model, level)

    def _squares(self) -> Square:
        x, P = self.args
        return Square(MatMul(x.shape, Root(P, self.orientation), x))


class Root(Expression):
    """A square matrix `R` with `R'R = sign * P`."""

    def __init__(self, P: Expression, sign: float) -> None:
        self.factor, self.is_vouched = sign, _is_vouched(P)
        super().__init__(P.shape, (P,))

    def compute(self, *values: Any) -> Any:
        P, name = values[0], str(self.args[0])
        is_tested = self.is_vouched and not isinstance(P, Operator)
        if is_tested and definiteness.is_slightly_indefinite(self.factor * P, name):
            raise definiteness.may_matter(name)
        return definiteness.any_root(P, self.factor, name)

    def sign_from(self, *signs: int) -> int:
        return UNKNOWN

    def format(self, depth: int) -> str:
        return call_text("root", self.args, depth)


class Vouched(Expression):
    """A constant matrix that the DCP rules take to be positive semidefinite. A solve tests it."""

    def compute(self, *values: Any) -> Any:
        P = values[0]
        if data.is_complex(P):  # checked where `quad_form` has made it real
            return P
        if not isinstance(P, Operator):
            precision = getattr(self.args[0], "precision", EPSILON)
            P = definiteness.symmetric(P, precision, f"the matrix of {self}")
        return P

    def format(self, depth: int) -> str:
        return call_text("psd_wrap", self.args, depth)


def psd_wrap(P: Any) -> Expression:
    """Declare a matrix positive semidefinite, so that `quad_form` overlooks its rounding errors.

    A solve still tests it, and refuses a matrix that is plainly indefinite.

    Parameters
    ----------
    P : array_like or Parameter
        A constant square matrix.

    Returns
    -------
    Expression
        `P`, which the DCP rules take to be positive semidefinite.

    Examples
    --------
    >>> P = im.Parameter((2, 2))
    >>> im.quad_form(im.Variable(2), im.psd_wrap(P)).curvature
    'CONVEX'
    """
    P = as_matrix(P)
    if P.ndim != 2 or P.shape[0] != P.shape[1] or not P.is_constant():
        raise ValueError(f"psd_wrap needs a constant square matrix, and {P} is not one")
    return Vouched(P.shape, (squared(P),))


def quad_form(x: Any, P: Any, assume_PSD: bool = False) -> Expression:
    """The quadratic form `x' P x`, with no factor 1/2. It may be written `x @ P @ x`.

    Parameters
    ----------
    x : Expression or array_like
        A real or complex vector.
    P : array_like, sparse matrix or Expression
        Symmetric or Hermitian, and semidefinite. Declare a Parameter `PSD` or `NSD`. If `x` is
        constant, `P` may hold variables, and the result is affine in it.
    assume_PSD : bool, default False
        Apply `psd_wrap` to `P`.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative if `P` is positive semidefinite, and concave and
        nonpositive if it is negative semidefinite. It is monotone only if the entries of `P` have
        one sign, and those of `x` too.

    Examples
    --------
    >>> print(im.quad_form([1, 2], np.array([[2, 1], [1, 2]])).value)
    14.0
    """
    x, P = as_expression(x), as_matrix(P)
    if not x.is_vector() or (P.shape != (x.size, x.size) and not P.size == x.size == 1):
        raise ValueError(
            f"quad_form needs a vector and a square matrix of its size, "
            f"and has {x}, of shape {x.shape}, and {P}, of shape {P.shape}"
        )
    x, P = reshaped(x, (x.size,)), squared(reshaped(P, (x.size, x.size)))
    if not P.is_constant():
        return Alias("quad_form", (x, P), real(MatMul((), conj(x), P @ x)))
    if x.is_complex() or P.is_complex():
        return Alias("quad_form", (x, P), _hermitian_form(x, P, assume_PSD))
    P = psd_wrap(P) if assume_PSD else P
    sign = _declared(P)
    # Data in single precision is repaired here, whether or not it is vouched for.
    if P.traits & FIXED and (not sign or _precision(P) > EPSILON):
        value, name = P.value, f"the matrix of quad_form({x}, {P})"
        if not (sign and isinstance(value, Operator)):
            found, checked = definiteness.definiteness(value, _precision(P), name)
            if not sign or found == sign:
                if checked is not value or not isinstance(P, Constant):
                    P = Constant(checked, str(P)).labelled(P.labels)
                sign = found
    return QuadForm(x, P, sign)


def _hermitian_form(x: Expression, P: Expression, assume_PSD: bool) -> Expression:
    """`x.H @ P @ x` in the parts of `x`."""
    if P.is_real():
        return quad_form(real(x), P, assume_PSD) + quad_form(imag(x), P, assume_PSD)
    sign = NONNEG if assume_PSD else _declared(P)
    while isinstance(P, Vouched):
        P = P.args[0]
    parts, matrix = hstack([real(x), imag(x)]), embedded(P)
    if sign == NONPOS:
        return -quad_form(parts, -matrix, True)
    return quad_form(parts, matrix, bool(sign))


@operation
def bilinear_form(x: Expression, P: Expression) -> Expression:
    """`x @ P @ x`, where `P` need not be symmetric if all is real."""
    P = squared(P)
    if x.is_complex() or P.is_complex():
        return quad_form(x, P)
    if isinstance(P, Constant) and not isinstance(P.data, Operator) and not is_symmetric(P.data):
        P = P.with_data(0.5 * (P.data + P.data.T), str(P))
    return quad_form(x, P)


def _is_vouched(P: Expression) -> bool:
    return any(isinstance(node, Vouched) for node in postorder([P]))


def _precision(P: Expression) -> float:
    return max(getattr(node, "precision", EPSILON) for node in postorder([P]))


def _declared(P: Expression) -> int:
    """The sign of `x'Px` that follows from declarations, through sums and scalar factors."""
    if isinstance(P, Constant):
        return UNKNOWN
    signs: dict[Expression, int] = {}
    for node in postorder([P]):
        signs[node] = _declared_node(node, [signs[arg] for arg in node.args], not P.traits & FIXED)
    return signs[P]


def _declared_node(node: Expression, signs: Sequence[int], tests: bool) -> int:
    if isinstance(node, Vouched):
        return NONNEG
    if node.size == 1:
        return node.sign_bits if tests else UNKNOWN
    if isinstance(node, Parameter):
        return node.definite
    if isinstance(node, Constant) and tests and node.ndim == 2 and len(set(node.shape)) == 1:
        value = data.embedded(node.data) if node.is_complex() else node.data
        if not isinstance(value, Operator) and is_symmetric(value):
            return definiteness.definiteness(value, EPSILON, str(node))[0]
    if isinstance(node, Sum):
        sign = NONNEG | NONPOS
        for part, weight in zip(signs, node.weights, strict=True):
            sign &= sign_of_product(part, sign_of_number(weight))
        return sign
    if isinstance(node, Multiply):
        return (
            sign_of_product(*signs) if len({a.shape for a in node.args if a.size > 1}) == 1 else 0
        )
    return node.args[0].sign_bits if isinstance(node, Diagonal) and not node.k else UNKNOWN
