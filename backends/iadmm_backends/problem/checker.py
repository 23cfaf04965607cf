"""The optimality check, which is in `optimality.pyx`, on Python's points and arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from iadmm_backends.core.arrays import Vector, worst
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.optimality import OptimalityCheck
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

_NEARLY_TIGHT = 30  # tolerances


@dataclass(slots=True)
class Residuals:
    point: Point
    """With multipliers that are true subgradients."""
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    error: float
    """The largest of the three. At most `tol` is needed for optimal."""
    tight_error: float
    """A stricter figure, which Newton steps go on to meet while they make progress."""
    gap_is_bound: bool = False
    gap_scale: float = 1.0
    hidden_slope: float = 0.0
    hidden_violation: float = 0.0
    hidden_gap: float = 0.0
    """Above 1, each is a doubt that the relative figures cannot lift: a gentle slope may go on for
    long, or a far origin may make a violation or the gap look small."""
    open_slope: float = 0.0
    """The dual residual behind `hidden_slope`."""

    @property
    def doubt(self) -> float:
        return worst(self.hidden_slope, self.hidden_violation, self.hidden_gap)

    def rank(self, tol: float) -> tuple[int, float]:
        """Lower is better."""
        if self.tight_error <= tol:
            return 0, self.doubt
        if self.error <= tol and self.tight_error <= _NEARLY_TIGHT * tol and self.doubt <= 1:
            return 0, 1.0 + self.tight_error  # a further digit is not worth a doubt
        return (1, self.tight_error) if self.error <= tol else (2, self.error)


class Products(NamedTuple):
    """`Ax` and `A'y`, where a reduction has already worked them out from the data."""

    Ax: Vector | None = None
    Aty: Vector | None = None


NO_PRODUCTS = Products()


class Checker:
    def __init__(self, problem: Composite, scales: ResidualScales, tol: float) -> None:
        self.problem, self.scales, self.tol = problem, scales, tol

    @cached_property
    def check(self) -> OptimalityCheck:
        return OptimalityCheck(self.problem, self.scales, self.tol)

    @cached_property
    def lowest(self) -> float:
        """A lower bound on the objective without its constant."""
        return self.check.lowest

    def __call__(
        self, point: Point, known: Products = NO_PRODUCTS, move: Vector | None = None
    ) -> Residuals:
        """The multipliers may balance the quadratic's gradient at `x + move`, not at `x`."""
        v, w, y, figures = self.check.figures(point, *known, move)
        u = v if point.interior else point.u
        return Residuals(Point(point.x, w, u, y, point.interior), **figures)

    def runaway(self, x: Vector, move: Vector | None = None) -> Vector | None:
        """A direction in which the objective still falls far out, if `x` or the `move` is one."""
        for direction in (x, move):
            if direction is not None and self.check.falls_far_out(x, direction):
                return direction
        return None
