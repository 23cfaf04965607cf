"""The derivative of one node in one argument, and its adjoint."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from iadmm_backends.core.arrays import EPSILON, largest
from iadmm_backends.operators.operator import Operator
from iadmm_model.atoms.cumsum import Cumsum
from iadmm_model.atoms.quad_form import Root
from iadmm_model.derivatives.jacobians import jacobian
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.complex import Conj, Part
from iadmm_model.expressions.data import Shape, dense, require_memory
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import MatMul, Multiply
from iadmm_model.expressions.sums import Sum
from iadmm_model.lowering.affine import has_rule, of_argument

_NOISE = 1e-9  # of the terms of a sum: what rounding may leave where they cancel


class Map(NamedTuple):
    """A linear map from arrays of an argument's shape to those of the node's."""

    forward: Callable[[Any], Any]
    adjoint: Callable[[Any], Any]


def of_sum(weight: float, own: Shape, shape: Shape) -> Map:
    return Map(lambda d: np.broadcast_to(weight * d, shape), lambda g: weight * _folded(g, own))


def of_product(node: Expression, k: int, other: Any) -> Map:
    """In the factor `k`, where the other one has this value."""

    def forward(d: Any) -> Any:
        return dense(node.compute(other, d) if k else node.compute(d, other))

    def adjoint(g: Any) -> Any:
        return np.conj(transposed(np.conj(g))) if node.is_complex() else transposed(g)

    def transposed(g: Any) -> Any:
        if isinstance(node, Multiply):
            return _folded(g * _entries(other), node.args[k].shape)
        require_memory(node.args[k].shape, f"The gradient of {node.args[k]}")
        if node.args[1 - k].ndim == 1:
            return np.multiply.outer(other, g) if k else np.multiply.outer(g, other)
        return dense(node.compute(other.T, g) if k else node.compute(g, other.T))

    return Map(forward, adjoint)


def is_product(node: Expression) -> bool:
    return isinstance(node, Multiply) or type(node) is MatMul


def is_linear(node: Expression) -> bool:
    """In each argument. Any other node that Parameters reach is a constant, and has a `Local`."""
    return has_rule(node) or is_product(node) or isinstance(node, Sum | Conj | Part | Cumsum)


def of_node(node: Expression, k: int) -> Map:
    """For a linear node that is no sum or product."""
    if isinstance(node, Conj):
        return Map(np.conj, np.conj)
    if isinstance(node, Part):
        return Map(np.real, lambda g: g) if node.title == "real" else Map(np.imag, lambda g: 1j * g)
    if isinstance(node, Cumsum):
        return Map(node.compute, lambda g: np.flip(node.compute(np.flip(g))))
    return _rearranged(node, k)


class Local:
    """A nonlinear node at the `values` of its arguments, of which those that are `moving` have
    these `moves`. On a kink, it holds the side to which they lead."""

    def __init__(
        self, node: Expression, values: Sequence[Any], moves: Sequence[Any], moving: list[int]
    ) -> None:
        self._node, self._values, self._moves = node, values, moves
        self._matrices, self._steep = {}, {}
        value = node.compute(*values)
        is_infinite = np.isinf(value).ravel() if isinstance(value, np.ndarray | float) else None
        for k in moving:
            J = jacobian(node, k, values, moves).tocoo()
            if is_infinite is not None:  # such as a missing bound, which stays so
                J.data = np.where(is_infinite[J.row], 0.0, J.data)
            steep = ~np.isfinite(J.data)
            self._steep[k], J.data = (J.row[steep], J.col[steep]), np.where(steep, 0.0, J.data)
            self._matrices[k] = J
        self.is_steep = any(rows.size for rows, _ in self._steep.values())
        """Whether a slope is infinite, so that not even a factor of zero is sure to cancel it."""

    def _times(self, moves: Sequence[Any]) -> Any:
        total = sum(np.ravel(J @ np.ravel(moves[k])) for k, J in self._matrices.items())
        return np.array(total if self._node.is_complex() else np.real(total))

    def change(self, strict: bool) -> Any:
        """If `strict`, it is NaN where an entry moves on an infinite slope."""
        total = self._times(self._moves)
        for k, (rows, columns) in self._steep.items() if strict else ():
            total[rows[np.ravel(self._moves[k])[columns] != 0]] = np.nan
        return total.reshape(self._node.shape)

    def adjoint(self, k: int, g: Any) -> Any:
        (rows, columns), g = self._steep[k], np.ravel(g)
        found = np.ravel(self._matrices[k].conj().T @ g)
        found[columns[g[rows] != 0]] = np.nan
        return found

    @cached_property
    def kinks(self) -> Any:
        """The entries whose change is another on the opposite side."""
        moves, matrices = self._moves, self._matrices
        back = [-d if k in matrices else d for k, d in enumerate(moves)]
        other = Local(self._node, self._values, back, list(matrices))
        size = sum(np.ravel(abs(J) @ np.abs(np.ravel(moves[k]))) for k, J in matrices.items())
        return np.abs(self._times(moves) - other._times(moves)) > _NOISE * size

    def is_doubtful(self, g: Any) -> bool:
        """Whether a function with the gradient `g` in this node may have none in its arguments."""
        return self.is_steep or bool(np.ravel(g)[self.kinks].any())


class LocalRoot:
    """The same for a `Root`. Only `R'R` reaches the solution, so any change of `R` that gives its
    change will do. None gives a rise in rank."""

    is_steep = False

    def __init__(self, node: Root, P: Any, move: Any) -> None:
        R, self._node, self._move = dense(node.compute(P)), node, symmetrised(move)
        lengths = np.linalg.norm(R, axis=0)
        self._units = units = np.where(lengths > 0, lengths, 1.0)
        inverse = np.linalg.pinv(R / units, np.sqrt(len(R) * EPSILON))
        self._null = np.eye(len(R)) - inverse @ (R / units)
        self._inverse = inverse / units[:, None]
        self._right = node.factor * (np.eye(len(R)) - 0.5 * self._inverse @ R)
        self.kinks = np.array(self._null.trace() > 0.5)

    def change(self, strict: bool) -> Any:
        move = self._move / np.outer(self._units, self._units)
        if (
            strict
            and self.kinks
            and largest(self._null @ move @ self._null) > _NOISE * largest(move)
        ):
            raise UnsupportedError(
                f"this delta raises the rank of {self._node.args[0]}, for which a derivative of "
                "quad_form needs a positive definite matrix"
            )
        return self._inverse.T @ self._move @ self._right

    def adjoint(self, k: int, g: Any) -> Any:
        return symmetrised(self._inverse @ g @ self._right.T)

    def is_doubtful(self, g: Any) -> bool:
        return bool(self.kinks and np.any(g))


def local(
    node: Expression, values: Sequence[Any], moves: Sequence[Any], moving: list[int]
) -> Local | LocalRoot:
    if isinstance(node, Root):
        return LocalRoot(node, values[0], moves[0])
    return Local(node, values, moves, moving)


def symmetrised(matrix: Any) -> Any:
    return 0.5 * (matrix + matrix.T)


def _rearranged(node: Expression, k: int) -> Map:
    own, linear = node.args[k], of_argument(node, k)
    return Map(
        partial(_by_parts, linear.times, node.shape),
        partial(_by_parts, partial(linear.transposed_times, width=own.size), own.shape),
    )


def _by_parts(real_map: Callable[[Any], Any], shape: Shape, array: Any) -> Any:
    result = real_map(np.ravel(np.real(array)))
    if np.iscomplexobj(array):
        result = result + 1j * real_map(np.ravel(np.imag(array)))
    return result.reshape(shape)


def _entries(value: Any) -> Any:
    if not isinstance(value, Operator):
        return dense(value)
    require_memory(value.shape, "The derivative of a matrix-free operator")
    return value.matmat(np.eye(value.shape[1]))


def _folded(g: Any, shape: Shape) -> Any:
    """The adjoint of broadcasting from `shape`."""
    if np.shape(g) == shape:
        return g
    padded = (1,) * (np.ndim(g) - len(shape)) + shape
    return np.sum(g, tuple(k for k, n in enumerate(padded) if n == 1)).reshape(shape)
