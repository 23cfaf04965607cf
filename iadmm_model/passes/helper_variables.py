"""Finds the variables that only name an expression, and so hide the function that it is in.

| written | defines |
| --- | --- |
| `r == A @ x - b`, where at most two terms read the entries of `r` | `r = A @ x - b` |
| `f(x) <= t`, where only the objective reads `t`, and rises with it | `t = f(x)` |
| `e <= t` and `-e <= t`, or `e <= t` and `0 <= t`, likewise | `t = abs(e)`, or `t = pos(e)` |
| `e == u - v`, for such variables `u, v >= 0` | `u = pos(e)` and `v = neg(e)` |
| such variables, of which the rest reads only `u - v` | the same, for a new variable `e` |

Only the expressions are read, so a definition holds for all values of the Parameters.
`lowering/substitution.py` has the way back.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.atom import Atom
from iadmm_model.atoms.finite_set import FiniteSet
from iadmm_model.atoms.pos import Neg, Pos
from iadmm_model.atoms.quad_form import QuadForm
from iadmm_model.atoms.quantile_loss import Pinball
from iadmm_model.atoms.semidefinite import PSD
from iadmm_model.expressions.comparisons import Comparison, Inequality
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.products import MatMul, Multiply
from iadmm_model.expressions.reductions import Total
from iadmm_model.expressions.selection import Concatenate, Reshape, Select, Transpose, broadcast_to
from iadmm_model.expressions.sums import Sum, scale
from iadmm_model.expressions.traits import AFFINE, CONSTANT, NONNEG, NONPOS, REAL, sign_of_product
from iadmm_model.expressions.traversal import postorder, same

FEWEST_ENTRIES = 30
"""Of a definition. With fewer, every route is fast, and the search would cost more."""
_MOST_SUMMANDS, _MOST_USES = 24, 8  # that are followed, so that sharing cannot blow the search up
_MOST_COPIES = 2  # of a definition's rows, in place of those rows and a column for each
_BY_ENTRY = (Sum, Multiply, Select, Reshape, Transpose)

Summands = list[tuple[float, Expression]]


class Definition(NamedTuple):
    """Some variables as expressions of others, in place of the constraints that said so."""

    values: dict[Variable, Expression]
    duals: dict[Constraint, tuple[float, ...]]
    """Each is the sum of these multiples of the Lagrangian's gradient in each variable, and lastly
    of the subgradient of the `kinks` at their operand."""
    operand: Expression | None = None
    """An affine expression whose variables must stay in the model."""
    kinks: tuple[Atom, ...] = ()
    is_epigraph: bool = True
    """Whether it holds only at an optimum. It then also meets the variables' own bounds."""
    limits: tuple[tuple[bool, Expression], ...] = ()
    """Of the variable of an equation: whether each is an upper bound, and its constant."""
    differences: tuple[tuple[Expression, Expression], ...] = ()
    """The nodes that subtract its two variables, each with what it stands for."""


class _Row(NamedTuple):
    """`factor * variable + sum(rest)` is zero or at most zero. A declared bound has no source."""

    source: Comparison | None
    factor: float
    rest: Summands


class _Use(NamedTuple):
    """A path to a node from the objective, a constraint or an atom, through affine nodes."""

    owner: object
    is_by_entry: bool
    """Whether the owner reads no more rows than the node has, and never mixes them."""
    path: tuple[tuple[Expression, int], ...] = ()
    """From the objective: the products on the way, whose signs cost a pass over their data."""
    sign: int = NONNEG


class _Operand(Sum):
    """It is like no other expression, so its term never shares its rows or their multipliers."""

    def matches(self, other: Sum) -> bool:
        return False

    def format(self, depth: int) -> str:
        return self.args[0].text(depth + 1)


def definitions(objective: Expression, constraints: Sequence[Constraint]) -> list[Definition]:
    rows: dict[Variable, list[_Row]] = {}
    for constraint in dict.fromkeys(constraints):
        if isinstance(constraint, Comparison) and _is_large(constraint):
            for x, row in _rows(constraint):
                rows.setdefault(x, []).append(row)
    floored = _floored(objective, rows)
    rows = {x: own for x, own in rows.items() if any(_varies(row.rest) for row in own)}
    uses = _uses(objective, constraints) if rows or floored else None
    if not uses:
        return []
    for x, own in rows.items():  # a scalar may also have a plain bound
        for c in dict.fromkeys(use.owner for use in uses[x]):
            if isinstance(c, Comparison) and not _is_large(c):
                own += [row for other, row in _rows(c) if other is x]
    found = _Search(objective, rows, uses).found
    pairs = {node for node in uses if _subtracts(node) and all(x in floored for x in node.args)}
    if pairs and (uses := _uses(objective, constraints, pairs)):
        found[:0] = _differences(objective, floored, uses)
    return found


def _floored(objective: Expression, rows: dict[Variable, list[_Row]]) -> dict[Any, _Row]:
    """The variables of the objective's linear part whose one row is `x >= 0`, if there are two."""
    nodes = postorder([objective], lambda x: x.is_nonlinear or x.is_constant())
    found = {}
    for x in nodes:
        if type(x) is Variable and x.size >= FEWEST_ENTRIES and not x.layout:
            own = rows.get(x, []) + _declared(x)
            if len(own) == 1 and _is_floor(own[0]):
                found[x] = own[0]
    return found if len(found) > 1 else {}


def _subtracts(node: Expression) -> bool:
    is_difference = type(node) is Sum and node.weights == (1.0, -1.0)
    return is_difference and node.args[0].shape == node.args[1].shape


def _differences(
    objective: Expression, floors: dict[Any, _Row], uses: dict[Expression, list[_Use]]
) -> Iterator[Definition]:
    """The multiplier of `u >= 0` is the gradient in `u` of all other terms."""

    def owners(x: Expression) -> set[Any]:
        ends = (objective, floors[x].source)
        return {use.owner for use in uses[x] if all(use.owner is not end for end in ends)}

    for u in floors:
        nodes = list(owners(u))
        if not (nodes and all(isinstance(node, Sum) and node.args[0] is u for node in nodes)):
            continue
        v = nodes[0].args[1]
        rises = (_slope(uses[x], objective) > 0 for x in (u, v))
        is_pair = v is not u and all(node.args[1] is v for node in nodes)
        if is_pair and owners(v) == set(nodes) and all(rises):
            e = Variable(u.shape, f"({u} - {v})")
            duals = _duals([floors[u], floors[v]], [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0)])
            same_as = tuple((node, e) for node in nodes)
            yield Definition({u: Pos(e), v: Neg(e)}, duals, e, differences=same_as)


def _slope(uses: list[_Use], objective: Expression) -> float:
    """1 if the objective rises with a node of these uses or ignores it, -1 if it falls, or 0."""
    signs = NONNEG | NONPOS if len(uses) <= _MOST_USES else 0
    for use in uses:
        if use.owner is objective:
            slopes = (node.monotonicity(k) for node, k in use.path)
            signs &= reduce(sign_of_product, slopes, use.sign)
    return 1.0 if signs & NONNEG else -1.0 if signs else 0.0


class _Search:
    def __init__(
        self,
        objective: Expression,
        rows: dict[Variable, list[_Row]],
        uses: dict[Expression, list[_Use]],
    ) -> None:
        self._objective, self._rows, self._uses = objective, rows, uses
        self._defined: set[Expression] = set()
        self._read: set[Expression] = set()
        """The variables on the right of the equations that were taken."""
        self._taken: set[Constraint] = set()
        self.found: list[Definition] = []
        for rule in (self._split, self._equation, self._epigraph):
            for x in rows:
                found = None if x in self._defined else rule(x)
                if found and self._taken.isdisjoint(found.duals):
                    self.found.append(found)
                    self._defined.update(found.values)
                    self._taken.update(found.duals)
                    if not found.is_epigraph:
                        self._read.update(found.values[x].variables())

    def _equation(self, x: Variable) -> Definition | None:
        """Equations are never chained, since a recursion would fill its matrix."""
        uses = self._uses[x]
        row = self._first_equation(x)
        if not (row and _varies(row.rest)) or x in self._read:
            return None
        others = [use for use in uses if use.owner is not self._objective]
        others = [use for use in others if use.owner is not row.source]
        bounds = {own.source for own in self._rows[x] if not _varies(own.rest)}
        is_bounded = bool(bounds or _declared(x))
        copies = sum(use.owner not in bounds for use in others) + is_bounded
        if len(uses) > _MOST_USES or copies > _MOST_COPIES:
            return None
        value = _total(row.rest, -1.0 / row.factor, x)
        chained = (own is x or self._is_equated(own) for own in value.variables())
        if not all(use.is_by_entry for use in others) or any(chained):
            return None
        duals = _duals([row], [(-1.0 if row.factor > 0 else 1.0, 0.0)])
        return Definition({x: value}, duals, value, (), False, self._limits(x))

    def _limits(self, x: Variable) -> tuple[tuple[bool, Expression], ...]:
        """Its bounds and the domains of its atoms, which a variable's value meets exactly."""
        atoms = (use.owner for use in self._uses[x] if isinstance(use.owner, Atom))
        domains = (
            c for f in atoms if f.args[0] is x for c in f.domain if isinstance(c, Inequality)
        )
        rows = [
            *self._rows[x],
            *_declared(x),
            *(row for c in domains for y, row in _rows(c) if y is x),
        ]
        return tuple(
            (row.factor > 0, _total(row.rest or [(0.0, Constant(0.0))], -1.0 / row.factor, x))
            for row in rows
            if _is_bound(row) and not _varies(row.rest)
        )

    def _first_equation(self, x: Variable) -> _Row | None:
        return next((row for row in self._rows[x] if not _is_bound(row)), None)

    def _is_equated(self, x: Variable) -> bool:
        return x in self._defined and any(x in d.values and not d.is_epigraph for d in self.found)

    def _epigraph(self, t: Variable) -> Definition | None:
        """With `s t >= a` and `s t >= b`, the multipliers add up to `s` times the slope in `t`."""
        rows, s = self._rows[t] + _declared(t), self._direction(t)
        if not s or not all(s * row.factor < 0 and _is_bound(row) for row in rows):
            return None
        rows.sort(key=lambda row: not _varies(row.rest))
        a, *others = rows
        lowest = _total(a.rest, 1.0 / abs(a.factor), t)
        atoms = (f for f in postorder([lowest], Expression.is_constant) if isinstance(f, Atom))
        if len(others) > 1 or not all(isinstance(f, QuadForm) or f.has_oracle for f in atoms):
            return None
        if not others or (not lowest.is_affine() and not others[0].rest and lowest.is_nonneg()):
            duals = _duals([a, *others], [(s, 0.0), (0.0, 0.0)])
            return Definition({t: _times(s, lowest)}, duals, lowest if lowest.is_affine() else None)
        return _two_sided(t, s, a, others[0]) if lowest.is_affine() else None

    def _split(self, u: Variable) -> Definition | None:
        """`a u + b v = e`, for `a > 0 > b`. Its multiplier is minus the subgradient at `e`."""
        row = self._first_equation(u)
        if not (row and row.factor > 0 and (floor := self._floor(u))):
            return None
        for b, v in row.rest:
            is_free = isinstance(v, Variable) and v in self._rows and v not in self._defined
            if isinstance(v, Variable) and is_free and b < 0 and (other := self._floor(v)):
                rest, a = [pair for pair in row.rest if pair[1] is not v], row.factor
                if not _varies(rest):
                    return None
                e = _Operand(u.shape, (_total(rest, -1.0, u),), (1.0,))
                kinks = Pos(e), Neg(e)
                weights = [(0.0, 0.0, -a), (1.0, 0.0, -a), (0.0, 1.0, -b)]
                duals = _duals([row, floor, other], [*weights])
                values = {u: _times(1.0 / a, kinks[0]), v: _times(-1.0 / b, kinks[1])}
                return Definition(values, duals, e, kinks)
        return None

    def _floor(self, x: Variable) -> _Row | None:
        """`x >= 0`, if one equation and an objective that rises with `x` are all else on it."""
        rows = self._rows[x] + _declared(x)
        floors = list(filter(_is_floor, rows))
        is_plain = len(rows) == 2 and len(floors) == 1 and self._direction(x, 1.0) > 0
        return floors[0] if is_plain else None

    def _direction(self, x: Variable, if_unused: float = 0.0) -> float:
        """1 if the objective rises with `x` and -1 if it falls, where only its rows use it else."""
        uses = self._uses[x]
        others = sum(use.owner is not self._objective for use in uses)
        if others != len(self._rows[x]):
            return 0.0
        return if_unused if others == len(uses) else _slope(uses, self._objective)


def _two_sided(t: Variable, s: float, a: _Row, b: _Row) -> Definition | None:
    """`max(a, b) = max(e, ratio e) + level`, where `b` varies as `ratio <= 0` times `a`."""
    first, second = (_merged(row.rest, 1.0 / abs(row.factor)) for row in (a, b))
    weight, node = next((pair for pair in first if not pair[1].is_constant()), (0.0, t))
    ratio = next((w / weight for w, other in second if weight and same(other, node)), 0.0)
    left = _merged([*second, *((-ratio * w, x) for w, x in first)], 1.0)
    if not weight or ratio > 0 or _varies(left):
        return None
    share = 1.0 / (1.0 - ratio)
    operand = _total([*first, *((-share * w, x) for w, x in left)], 1.0, t)
    e = _Operand(t.shape, (operand,), (1.0,))
    kink = Abs(e) if ratio == -1 else Pinball(e, Constant(share)) if ratio else Pos(e)
    value = _times(1.0 - ratio, kink) if isinstance(kink, Pinball) else kink
    value = value + _total(left, share, t) if left else value
    duals = _duals([a, b], [(-ratio * s * share, share), (s * share, -share)])
    return Definition({t: _times(s, value)}, duals, e, (kink,))


def _duals(
    rows: list[_Row], weights: list[tuple[float, ...]]
) -> dict[Constraint, tuple[float, ...]]:
    """From the weights for a variable with the factor 1."""
    return {
        row.source: tuple(w / abs(row.factor) for w in own)
        for row, own in zip(rows, weights, strict=False)
        if row.source is not None
    }


def _is_large(constraint: Comparison) -> bool:
    """A scalar is, if it bounds a function of many entries."""
    if math.prod(constraint.shape) >= FEWEST_ENTRIES:
        return True
    if constraint.expr.traits & AFFINE == AFFINE:
        return False
    atoms = (node for _, node in _summands(constraint.expr) if isinstance(node, Atom))
    return any(atom.args[0].size >= FEWEST_ENTRIES for atom in atoms)


def _rows(constraint: Comparison) -> Iterator[tuple[Variable, _Row]]:
    summands = _summands(constraint.expr) if constraint.expr.traits & REAL else []
    for k, (factor, x) in enumerate(summands):
        if type(x) is Variable and x.shape == constraint.shape and not x.layout:
            rest = summands[:k] + summands[k + 1 :]
            if 0 < abs(factor) < math.inf and all(node is not x for _, node in rest):
                yield x, _Row(constraint, factor, rest)


def _declared(x: Variable) -> list[_Row]:
    lower, upper = x.bounds
    rows = [_Row(None, -1.0, [])] * bool(x.sign_bits & NONNEG)
    rows += [_Row(None, 1.0, [])] * bool(x.sign_bits & NONPOS)
    rows += [] if lower is None else [_Row(None, -1.0, _summands(lower))]
    return rows + ([] if upper is None else [_Row(None, 1.0, _summands(-upper))])


def _is_bound(row: _Row) -> bool:
    return row.source is None or isinstance(row.source, Inequality)


def _is_floor(row: _Row) -> bool:
    return _is_bound(row) and row.factor < 0 and not row.rest


def _varies(summands: Summands) -> bool:
    return not all(node.traits & CONSTANT for _, node in summands)


def _summands(x: Expression) -> Summands:
    """Without a plain zero."""
    found: Summands = []
    stack, budget = [(1.0, x)], _MOST_SUMMANDS
    while stack:
        weight, node = stack.pop()
        if type(node) is Sum and (budget := budget - 1) >= 0:
            stack += [(weight * w, a) for w, a in zip(node.weights, node.args, strict=True)][::-1]
        elif not (type(node) is Constant and not node.shape and node.data == 0):
            found.append((weight, node))
    return found


def _merged(summands: Summands, factor: float) -> Summands:
    """A multiple of the sum, with each expression once. Only an exact zero is left out."""
    found: Summands = []
    for weight, node in summands:
        k = next((k for k, (_, other) in enumerate(found) if same(node, other)), len(found))
        found[k : k + 1] = [(factor * weight + sum(w for w, _ in found[k : k + 1]), node)]
    return [pair for pair in found if pair[0]]


def _times(factor: float, x: Expression) -> Expression:
    return x if factor == 1 else scale(factor, x)


def _total(summands: Summands, factor: float, like: Variable) -> Expression:
    (weight, first), *others = summands
    total = _times(factor * weight, first)
    for weight, node in others:
        part = _times(abs(factor * weight), node)
        total = total - part if factor * weight < 0 else total + part
    return broadcast_to(total, like.shape)


def _uses(
    objective: Expression,
    constraints: Sequence[Constraint],
    ends: Container[Expression] = frozenset(),
) -> dict[Expression, list[_Use]] | None:
    """Those of each node, up to just over `_MOST_USES`. None for a model with integers or a
    spectral function, whose routes read the variables as they were written."""
    uses: dict[Expression, list[_Use]] = {objective: [_Use(objective, True)]}
    for c in dict.fromkeys(constraints):
        if isinstance(c, FiniteSet | PSD):
            return None
        for root in (c.expr,) if isinstance(c, Comparison) else c.args:
            uses.setdefault(root, []).append(_Use(c, isinstance(c, Comparison)))
    for node in reversed(postorder(uses, Expression.is_constant)):
        if any(getattr(node, trait, None) for trait in ("discrete", "definite", "is_spectral")):
            return None
        for k, arg in enumerate(node.args):
            if not arg.traits & CONSTANT and len(own := uses.setdefault(arg, [])) <= _MOST_USES:
                own += (
                    [_Use(node, False)] if node in ends else _passed(node, k, uses[node], objective)
                )
    return uses


def _passed(node: Expression, k: int, uses: list[_Use], objective: Expression) -> list[_Use]:
    """The uses of argument `k` through this node."""
    if isinstance(node, Atom):
        is_plain = node.has_oracle and node.own_curvature != AFFINE
        return [_Use(node, is_plain)]
    is_by_entry = (
        isinstance(node, Concatenate)
        or (isinstance(node, _BY_ENTRY) and node.size <= node.args[k].size)
        or (isinstance(node, Total | MatMul) and node.size == 1)
    )
    passed = []
    for use in uses[: _MOST_USES + 1]:
        if use.owner is not objective:
            passed.append(use if is_by_entry else use._replace(is_by_entry=False))
        elif isinstance(node, MatMul | Multiply):
            passed.append(use._replace(path=(*use.path, (node, k))))
        else:
            passed.append(use._replace(sign=sign_of_product(use.sign, node.monotonicity(k))))
    return passed
