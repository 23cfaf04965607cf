"""The primal and the dual split of a composite problem, and the way back from an iterate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.functions.conjugate import BareConjugate
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.separable import Separable
from iadmm_backends.methods.iadmm.steps import InterpretedStep, ProxStep, Step
from iadmm_backends.operators.convert import compact
from iadmm_backends.paper.split import Block, Iterate
from iadmm_backends.paper.subproblems.projecting import Projection
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point, exact_pair
from iadmm_backends.problem.residual_scales import ResidualScales

_SHORT_STEP = 0.01  # over the penalty: a prox that finds a subgradient and barely moves the point


@dataclass(frozen=True)
class SplitChoice:
    method: str
    """Either "IADMM" or "PPPM"."""
    route: str
    """Either "primal" or "dual"."""
    sigma_g: float
    """A lower bound on the strong convexity of `g`; zero for PPPM."""
    reason: str
    lost: dict[str, str] = field(default_factory=dict, kw_only=True, compare=False)
    """The other splits that were weighed, and why each lost."""
    lifted: bool = False
    """Whether `r` is in `f`, acting on a copy of `x`."""
    folds: bool = False
    """Whether the rows of squares belong to `g`."""
    linearised: bool = False
    """Whether the z-step is linearised, and the steps are compiled passes."""
    slacks: bool = field(default=False, kw_only=True)
    """Whether the variables outside the spectral functions are `y` itself: see `SlackRoute`."""
    projects: bool = field(default=False, kw_only=True)
    """Whether `y` is a copy of `x` that meets the equations: see `ProjectingRoute`."""


class Units(NamedTuple):
    """What 1 in each entry of an iterate is in the user's units."""

    y: Vector
    z: Vector
    multiplier: Vector


class Route(ABC):
    has_constraints = False
    """Whether `f` has kinks or bounds, on which a row may be active or idle."""

    def __init__(self, problem: Composite, choice: SplitChoice) -> None:
        self.problem, self.choice = problem, choice

    @abstractmethod
    def blocks(self) -> tuple[Block, Block, Vector]:
        """`f`, `g` and `b`."""

    @abstractmethod
    def y_step(self) -> Step: ...

    @cached_property
    def groups(self) -> Index:
        """For each row, the first of those that `f` ties it to."""
        raise NotImplementedError

    def take(self, problem: Composite) -> bool:
        """New values for the same split. False if they need a new route."""
        return False

    def recorded(self, m: int, n: int) -> tuple[int, int]:
        """The start and the length of what `x` reads, in the multiplier, `z` and `y`."""
        return m, n

    @abstractmethod
    def iterate(self, point: Point, beta: float) -> Iterate:
        """Where IADMM starts from this point."""

    @abstractmethod
    def point(self, iterate: Iterate) -> Point:
        """The candidate solution of an iterate, on the prox side."""

    @abstractmethod
    def x(self, iterate: Iterate) -> Vector:
        """The variables of an iterate, cheaply."""

    @abstractmethod
    def units(self, scales: ResidualScales) -> Units: ...

    def unscaled(self, iterate: Iterate, scales: ResidualScales, level: Vector) -> Units:
        """`y`, `z` and the multiplier in the user's units, with the rows' `level` put back."""
        y, z, multiplier = self.units(scales)
        return Units(y * iterate.y, z * iterate.z, multiplier * iterate.multiplier)


def make_route(problem: Composite, choice: SplitChoice) -> Route:
    if choice.projects:
        return ProjectingRoute(problem, choice)
    if choice.slacks:
        return SlackRoute(problem, choice)
    return (DualRoute if choice.route == "dual" else PrimalRoute)(problem, choice)


def _terms_on_x(problem: Composite, with_r: bool, modulus: float | None = None) -> Block:
    linear = problem.q - problem.ridge * problem.center
    return Block(problem.r if with_r else None, problem.P, problem.ridge, linear, modulus)


class PrimalRoute(Route):
    """`z = x` and `y = Ax + b`, with a copy of `x` below it when `r` is lifted: `-y + Az = -b`."""

    def __init__(self, problem: Composite, choice: SplitChoice) -> None:
        super().__init__(problem, choice)
        self.kept, self.rows = problem, np.arange(problem.rows)
        if choice.folds:
            self.kept, self.rows = problem.folded(), np.flatnonzero(~problem.square_rows)
        self.copied = (~problem.r.free).nonzero()[0] if choice.lifted else self.rows[:0]
        self.holds_r = not choice.lifted and not problem.r.free.all()
        self.has_constraints = bool(self.copied.size or self.kept.h.smoothness == np.inf)

    def take(self, problem: Composite) -> bool:
        if problem.r is not self.kept.r or problem.h is not self.kept.h or self.choice.folds:
            return False
        self.problem = self.kept = problem
        return True

    @cached_property
    def f(self) -> Separable:
        h, r, copied = self.kept.h, self.problem.r, self.copied
        return h.stacked(r if copied.size == r.size else r.take(copied)) if copied.size else h

    def blocks(self) -> tuple[Block, Block, Vector]:
        b = np.concatenate((-self.kept.b, np.zeros(self.copied.size)))
        return Block(self.f), _terms_on_x(self.kept, self.holds_r, self.choice.sigma_g), b

    def y_step(self) -> Step:
        return ProxStep(self.f.size, negated=True)

    @cached_property
    def groups(self) -> Index:
        first = np.arange(self.f.size)
        for index, oracle in self.f.others:
            first[index] = oracle.rows(index).min(axis=1).repeat(oracle.width)
        return first

    def iterate(self, point: Point, beta: float) -> Iterate:
        y = np.concatenate((point.u[self.rows], point.x[self.copied]))
        return Iterate(y, point.x, np.concatenate((point.y[self.rows], point.w[self.copied])), beta)

    def x(self, iterate: Iterate) -> Vector:
        return iterate.z

    def units(self, scales: ResidualScales) -> Units:
        y = np.concatenate((scales.row_units[self.rows], scales.column_units[self.copied]))
        return Units(1.0 / y, 1.0 / scales.column_units, y / scales.cost_unit)

    def unscaled(self, iterate: Iterate, scales: ResidualScales, level: Vector) -> Units:
        blocks = super().unscaled(iterate, scales, level)
        blocks.y[: self.rows.size] += level[self.rows]
        return blocks

    def point(self, iterate: Iterate) -> Point:
        problem, m = self.problem, self.rows.size
        assert iterate.y_multiplier is not None
        x, w = iterate.z.copy(), np.zeros(problem.columns)
        x[self.copied], w[self.copied] = iterate.y[m:], iterate.y_multiplier[m:]
        u, y = iterate.y[:m], iterate.y_multiplier[:m]
        if self.choice.folds:
            u = problem.A @ x + problem.b
            y = problem.square_slopes(u)
            u[self.rows], y[self.rows] = iterate.y[:m], iterate.y_multiplier[:m]
        if self.holds_r:
            w = -problem.quadratic(x)[1] - problem.A.rmatvec(y)
            # The step that holds a spectral function ends with its prox, which is expensive.
            if problem.r.others and not problem.r.decomposition_seconds:
                x, w = exact_pair(problem.r, x, w, _SHORT_STEP / iterate.beta)
        return Point(x, w, u, y)


class SlackRoute(PrimalRoute):
    """Each row is an equation with a piecewise variable of its own, as in `L + S == M`.

    That variable is then the row's `y`. The two proxes take turns, which needs about a third of the
    steps that they do side by side.
    """

    def __init__(self, problem: Composite, choice: SplitChoice) -> None:
        self.whole, self.others = problem, np.flatnonzero(~problem.r.in_base)
        own = np.flatnonzero(problem.r.in_base)
        rows, columns, values = problem.A.columns(own).nonzeros()
        order = rows.argsort()
        rest = problem.restricted(self.others)
        lengths = rest.A.row_norms(np.ones(rest.columns))
        self.lengths = lengths = np.where(lengths > 0, lengths, 1.0)
        self.slacks, self.slopes = own[columns[order]], values[order] / lengths
        table = problem.r.base.take(self.slacks)
        f = Block(table, None, 0.0, problem.q[self.slacks]).as_oracle(own.size)
        h = Separable.of(f.transformed(1.0, -1.0 / self.slopes))
        A, b = rest.A.scaled(1.0 / lengths, None), (problem.b - problem.h.base.lower) / lengths
        super().__init__(replace(rest, A=compact(A), b=b, h=h), choice)

    @staticmethod
    def applies(problem: Composite) -> bool:
        """The other variables must have one entry each too, so that their step is exact."""
        A, h, own = problem.A, problem.h, problem.r.in_base
        if problem.P or h.others or not (A.explicit and np.count_nonzero(own) == problem.rows > 0):
            return False
        if problem.ridge[own].any() or (h.base.lower != h.base.upper).any() or h.sloped.any():
            return False
        rows, columns, values = A.nonzeros()
        rows, columns = rows[values != 0], columns[values != 0]
        each = np.bincount(rows[own[columns]], minlength=problem.rows)
        return bool((each == 1).all() and np.bincount(columns).max() == 1 and values.all())

    def _spread(self, others: Vector, slacks: Vector) -> Vector:
        whole = np.empty(self.whole.columns)
        whole[self.others], whole[self.slacks] = others, slacks
        return whole

    def iterate(self, point: Point, beta: float) -> Iterate:
        y = -self.slopes * point.x[self.slacks]
        return Iterate(y, point.x[self.others], point.y * self.lengths, beta)

    def recorded(self, m: int, n: int) -> tuple[int, int]:
        return 0, 2 * m + n

    def x(self, iterate: Iterate) -> Vector:
        return self._spread(iterate.z, 0.0 - iterate.y / self.slopes)

    def units(self, scales: ResidualScales) -> Units:
        rows = scales.row_units / self.lengths
        return super().units(replace(scales.restricted(self.others), row_units=rows))

    def point(self, iterate: Iterate) -> Point:
        whole, inner = self.whole, super().point(iterate)
        x, w, u, y = inner.x, inner.w, inner.u, inner.y
        own = whole.r.base.take(self.slacks)
        slopes = -self.slopes * y - whole.q[self.slacks]
        # The prox puts back on a kink or a bound what the division has rounded off it.
        slacks = own.prox(slopes * _SHORT_STEP - u / self.slopes, _SHORT_STEP)
        x, w = self._spread(x, slacks), self._spread(w, slopes)
        return Point(x, w, whole.h.base.lower, y / self.lengths)


class ProjectingRoute(Route):
    """`z = x` and `-y + z = 0`, where `f` keeps `y` on the equations and `g` is all the rest."""

    @staticmethod
    def applies(problem: Composite) -> bool:
        """To a QP in standard form."""
        h = problem.h
        if not (problem.P and problem.rows and problem.is_piecewise and problem.A.explicit):
            return False
        return problem.r.is_indicator and h.is_indicator and (h.base.lower == h.base.upper).all()

    def y_step(self) -> Step:
        problem = self.problem
        self.projection = Projection(problem.A, problem.h.base.lower - problem.b)
        return InterpretedStep(self.projection)

    def blocks(self) -> tuple[Block, Block, Vector]:
        problem = self.problem
        g = replace(_terms_on_x(problem, False, self.choice.sigma_g), oracle=problem.r.base)
        return Block(), g, np.zeros(problem.columns)

    def iterate(self, point: Point, beta: float) -> Iterate:
        return Iterate(point.x, point.x, self.problem.A.rmatvec(point.y), beta)

    def x(self, iterate: Iterate) -> Vector:
        return iterate.z

    def units(self, scales: ResidualScales) -> Units:
        columns = scales.column_units
        return Units(1.0 / columns, 1.0 / columns, columns / scales.cost_unit)

    def point(self, iterate: Iterate) -> Point:
        """Of the last iterate."""
        problem, x, y = self.problem, iterate.z, self.projection.multiplier
        descent = -problem.quadratic(x)[1] - problem.A.rmatvec(y)
        return Point(x, problem.r.base.nearest_subgradient(x, descent), problem.h.base.lower, y)


class DualRoute(Route):
    """`min F*(y) + h*(z) - b'z` subject to `y + A'z = 0`, where `F` is all the terms on `x`.

    The multiplier of this constraint is minus `x`, and `z` is the multiplier of `h`.
    """

    def __init__(self, problem: Composite, choice: SplitChoice) -> None:
        super().__init__(problem, choice)
        self.quadratic = bool(problem.square_rows.all())

    @cached_property
    def F(self) -> Oracle:
        return _terms_on_x(self.problem, with_r=True).as_oracle(self.problem.columns)

    def y_step(self) -> Step:
        return ProxStep(self.problem.columns)

    def blocks(self) -> tuple[Block, Block, Vector]:
        problem, h, n = self.problem, self.problem.h.base, self.problem.columns
        if self.quadratic:
            g = Block(None, None, 1.0 / h.ridge, h.kink - h.left / h.ridge - problem.b)
        else:
            g = Block(BareConjugate(problem.h), None, 0.0, -problem.b, self.choice.sigma_g)
        return Block(BareConjugate(self.F)), g, np.zeros(n)

    def iterate(self, point: Point, beta: float) -> Iterate:
        return Iterate(point.w, point.y, -point.x, beta)

    def recorded(self, m: int, n: int) -> tuple[int, int]:
        return 0, m

    def x(self, iterate: Iterate) -> Vector:
        return -iterate.multiplier

    def units(self, scales: ResidualScales) -> Units:
        columns, cost = scales.column_units, scales.cost_unit
        return Units(columns / cost, scales.row_units / cost, 1.0 / columns)

    def point(self, iterate: Iterate) -> Point:
        problem = self.problem
        assert iterate.y_multiplier is not None
        # Moreau's identity rounds the zeros of `x` away; the prox of `F` itself restores them.
        x, s = exact_pair(self.F, -iterate.y_multiplier, iterate.y, iterate.beta)
        w = s - problem.q - problem.ridge * (x - problem.center)
        if self.quadratic:
            return Point(x, w, problem.h.base.witness(iterate.z, iterate.z), iterate.z)
        step = 1.0 / problem.h.smoothness
        return Point(x, w, *exact_pair(problem.h, problem.A @ x + problem.b, iterate.z, step))
