"""The exact Jacobian of each type of node in one argument, and the chain rule over expressions.

An atom with an oracle needs no rule here. Entries are counted row by row. On a kink, the Jacobian
is the one that holds just beyond it along the arguments' `moves`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_model.atoms.atom import Atom, Summed
from iadmm_model.atoms.box import Box
from iadmm_model.atoms.convolve import Toeplitz
from iadmm_model.atoms.cummax import Cummax
from iadmm_model.atoms.cumsum import Cumsum
from iadmm_model.atoms.huber import ScaledHuber
from iadmm_model.atoms.matrix_frac import MatrixFrac
from iadmm_model.atoms.perspective import Perspective
from iadmm_model.atoms.pnorm import PNorm
from iadmm_model.atoms.power import Power
from iadmm_model.atoms.quad_form import QuadForm, Vouched
from iadmm_model.atoms.quantum import OnSupport, QuantumRelEntr
from iadmm_model.derivatives.settings import by_group, diagonal, rates
from iadmm_model.derivatives.subgradients import off_apex, subgradient
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.data import dense, require_memory
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.products import Product, Reciprocal
from iadmm_model.expressions.sums import Sum
from iadmm_model.expressions.traversal import evaluate, postorder
from iadmm_model.lowering.affine import has_rule, of_argument
from iadmm_model.lowering.forms import Forms
from iadmm_model.lowering.gradients import as_sparse

Values = Sequence[Any]
ByNode = Mapping[Expression, Any]


@singledispatch
def jacobian(node: Expression, k: int, values: Values, moves: Values) -> Any:
    """A sparse matrix, with an entry that is not finite where there is no slope. For a real
    function of complex numbers, the change is the real part of the product."""
    if not has_rule(node):
        raise UnsupportedError(f"{node} has no derivative in {node.args[k]}")
    return as_sparse(of_argument(node, k), node.args[k].size)


def no_move(node: Expression) -> Any:
    return np.broadcast_to(0.0, node.shape)


def chained(root: Expression, given: ByNode, moves: ByNode) -> dict[Expression, Any] | None:
    """The Jacobians of `root` in the leaves that have `moves`. None outside its domain."""
    values, ahead, local = dict(given), dict(moves), {}
    for node in postorder([root], given.__contains__):
        arguments = [values[arg] for arg in node.args]
        values[node] = node.compute(*arguments)
        if values[node] is None:
            return None
        if moving := [k for k, arg in enumerate(node.args) if arg in ahead]:
            if node.is_complex():
                raise UnsupportedError(f"{root} holds complex numbers, so it has no gradient here")
            if not np.isfinite(dense(values[node])).all():
                return None
            own = [ahead.get(arg, no_move(arg)) for arg in node.args]
            local[node] = [(node.args[k], jacobian(node, k, arguments, own)) for k in moving]
            change = sum(J @ np.ravel(ahead[arg]) for arg, J in local[node])
            ahead[node] = np.nan_to_num(change).reshape(node.shape)
    found = {root: sp.eye_array(root.size, format="csr")}
    for node in reversed(local):
        for arg, J in local[node]:
            through = found[node] @ J
            found[arg] = found[arg] + through if arg in found else through
    return {x: found.get(x, sp.csr_array((root.size, x.size))) for x in moves}


@operation
def grad(root: Expression) -> dict[Variable, Any]:
    variables = root.variables()
    if any(node.is_complex() for node in postorder([root])):
        raise UnsupportedError(f"{root} holds complex numbers, so it has no gradient here")
    with np.errstate(all="ignore"):
        found = chained(root, {}, {x: no_move(x) for x in variables})
    return {x: _by_columns(found[x], root, x) if found else None for x in variables}


def _by_columns(slope: Any, root: Expression, x: Expression) -> Any:
    if not np.isfinite(slope.data).all():
        return None
    matrix = sp.csc_array(slope[root.positions.ravel("F")][:, x.positions.ravel("F")].T)
    return matrix[0, 0] if matrix.shape == (1, 1) else matrix


def _row(entries: Any) -> Any:
    return sp.csr_array(np.reshape(entries, (1, -1)))


def _picking(places: Any, size: int) -> Any:
    places = np.ravel(places)
    return sp.csr_array(
        (np.ones(places.size), places, np.arange(places.size + 1)), (places.size, size)
    )


def _matrix(affine: Expression, x: Variable) -> Any:
    return as_sparse(Forms().of(affine).linear, x.size)


@jacobian.register
def _sum(node: Sum, k: int, values: Values, moves: Values) -> Any:
    x = node.args[k]
    return node.weights[k] * _picking(np.broadcast_to(x.positions, node.shape), x.size)


@jacobian.register
def _product(node: Product, k: int, values: Values, moves: Values) -> Any:
    x, other = Variable(node.args[k].shape), Constant(values[1 - k])
    return _matrix(type(node)(node.shape, *((other, x) if k else (x, other))), x)


@jacobian.register
def _reciprocal(node: Reciprocal, k: int, values: Values, moves: Values) -> Any:
    return diagonal(-1.0 / dense(values[0]) ** 2)


@jacobian.register
def _vouched(node: Vouched, k: int, values: Values, moves: Values) -> Any:
    same = _picking(node.positions, node.size)
    return same if node.is_complex() else 0.5 * (same + _picking(node.positions.T, node.size))


@jacobian.register
def _toeplitz(node: Toeplitz, k: int, values: Values, moves: Values) -> Any:
    require_memory(node.shape, "The derivative of a convolution in its kernel")
    a, b, i, j = np.indices((*node.taps, *node.grid)).reshape(4, -1)
    outputs = (a + i) * (node.grid[1] + node.taps[1] - 1) + b + j
    places = outputs * node.shape[1] + i * node.grid[1] + j, a * node.taps[1] + b
    return sp.csr_array((np.ones(a.size), places), (node.size, node.args[0].size))


@jacobian.register
def _of_oracle(node: Atom, k: int, values: Values, moves: Values) -> Any:
    if not node.has_oracle:
        return jacobian.dispatch(Expression)(node, k, values, moves)
    if not node.size * node.width:
        return sp.csr_array((node.size, node.args[k].size))
    count = len(node.args) - len(node.settings)
    inputs = [Variable(arg.shape) for arg in node.args[:count]]
    operand = node.rebuilt((*inputs, *node.settings)).operand  # type: ignore[attr-defined]
    given, moved = (dict(zip(inputs, map(dense, own), strict=False)) for own in (values, moves))
    v, d = (np.array(evaluate(postorder([operand]), own), float).ravel() for own in (given, moved))
    settings = [dense(value) for value in values[count:]]
    if k >= count:
        sums = by_group(np.full(v.size, node.orientation), node.width)
        return sums @ rates(node, k - count, settings, np.asarray(moves[k]), v, d).value
    g = node.orientation * subgradient(node.oracle(node.size, *settings), v, d)
    forms = Forms()
    linear = forms.of(operand).linear
    return by_group(g, node.width) @ as_sparse(linear, forms.width)[:, forms.columns[inputs[k]]]


@jacobian.register
def _summed(node: Summed, k: int, values: Values, moves: Values) -> Any:
    return _row(np.ones(node.width))


@jacobian.register
def _power(node: Power, k: int, values: Values, moves: Values) -> Any:
    """A whole power of a constant has values below zero too, which the oracle lacks."""
    x, p = dense(values[0]), node.p
    return diagonal(p * (np.sign(x) * np.abs(x) ** (p - 1) if node.whole_line else x ** (p - 1)))


@jacobian.register
def _box(node: Box, k: int, values: Values, moves: Values) -> Any:
    return sp.csr_array((1, node.args[k].size))


@jacobian.register
def _pnorm(node: PNorm, k: int, values: Values, moves: Values) -> Any:
    x = node.args[0]
    places = node.arranged(x.positions).reshape(node.size, node.width)
    rows = off_apex(np.ravel(dense(values[0]))[places], np.ravel(moves[0])[places])
    point = np.empty(x.size)
    point[places] = rows
    norms = np.reshape(node.compute(point.reshape(x.shape)), (-1, 1))
    ratios = rows / (np.where(norms > 0, norms, 1.0) if node.p > 1 else norms)
    g = np.copysign(np.abs(ratios) ** (node.p - 1), ratios)
    return by_group(g.ravel(), node.width) @ _picking(places, x.size)


@jacobian.register
def _cumsum(node: Cumsum, k: int, values: Values, moves: Values) -> Any:
    places = np.moveaxis(node.positions, node.axis, -1)
    require_memory((node.size, places.shape[-1]), f"The gradient of {node}")
    rows, columns = (places[..., own].ravel() for own in np.tril_indices(places.shape[-1]))
    return sp.csr_array((np.ones(rows.size), (rows, columns)), (node.size, node.size))


@jacobian.register
def _cummax(node: Cummax, k: int, values: Values, moves: Values) -> Any:
    order = np.lexsort((np.ravel(moves[0]), np.ravel(dense(values[0]))))
    leaders = np.maximum.accumulate(order.argsort().reshape(node.shape), node.axis)
    return _picking(order[leaders], node.size)


@jacobian.register
def _scaled_huber(node: ScaledHuber, k: int, values: Values, moves: Values) -> Any:
    x, M, t = np.ravel(dense(values[0])), values[1].item(), values[2].item()
    ratio = np.clip(x / t, -M, M)
    if not k:
        return diagonal(2.0 * ratio)
    return _row(2.0 * np.maximum(np.abs(x) - M * t, 0.0) if k == 1 else -(ratio**2)).T.tocsr()


@jacobian.register
def _quad_form(node: QuadForm, k: int, values: Values, moves: Values) -> Any:
    x, P = dense(values[0]), values[1]
    return _row(np.outer(x, x) if k else P @ x + P.T @ x)


@jacobian.register
def _matrix_frac(node: MatrixFrac, k: int, values: Values, moves: Values) -> Any:
    X, P = map(dense, values)
    solved = np.linalg.solve(0.5 * (P + P.T), X.reshape(len(P), -1))
    return _row(-solved @ solved.T if k else 2.0 * solved)


@jacobian.register
def _quantum_rel_entr(node: QuantumRelEntr, k: int, values: Values, moves: Values) -> Any:
    X, Y = (0.5 * (dense(M) + dense(M).conj().T) for M in values)
    (p, U), (q, V) = np.linalg.eigh(X), np.linalg.eigh(Y)
    if not k:
        return _row((U * (np.log(p) + 1.0) @ U.conj().T - V * np.log(q) @ V.conj().T).conj())
    return _row(-(V @ (_log_quotients(q) * (V.conj().T @ X @ V)) @ V.conj().T).conj())


@jacobian.register
def _on_support(node: OnSupport, k: int, values: Values, moves: Values) -> Any:
    """For a definite matrix, and a move that keeps it Hermitian."""
    q, V = np.linalg.eigh(dense(values[0]))
    basis, factors = np.kron(V, V.conj()), _log_quotients(q) * (not node.is_kernel)
    return sp.csr_array(basis * factors.ravel() @ basis.conj().T)


def _log_quotients(q: Any) -> Any:
    """The derivative of a matrix's logarithm, in its eigenvectors (Daleckii and Krein)."""
    excess = q[:, None] / q - 1.0
    return np.where(excess == 0, 1.0, np.log1p(excess) / excess) / q


@jacobian.register
def _perspective(node: Perspective, k: int, values: Values, moves: Values) -> Any:
    s, leaves = values[0], node.args[1:]
    given, ahead = (dict(zip(leaves, own[1:], strict=True)) for own in (values, moves))
    scaled = [x for x in leaves if not x.is_constant()]
    given |= {x: dense(given[x]) / s for x in scaled}
    ahead = {x: d for x, d in ahead.items() if x is node.args[k] or np.any(d)} | {
        x: (ahead[x] - given[x] * moves[0]) / s for x in scaled
    }
    if not (s > 0 and (found := chained(node.f, given, ahead)) is not None):
        return _row(np.full(node.args[k].size, np.nan))
    if k:
        return found[node.args[k]] * (s if node.args[k].is_constant() else 1.0)
    value = np.ravel(evaluate(postorder([node.f]), given))
    return _row(value - sum(found[x] @ np.ravel(given[x]) for x in scaled))
