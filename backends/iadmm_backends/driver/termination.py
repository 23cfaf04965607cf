"""What a run is after, and the best point that it has reached."""

from __future__ import annotations

import math
from collections.abc import Callable

from iadmm_backends.problem.checker import NO_PRODUCTS, Checker, Products, Residuals
from iadmm_backends.problem.point import Point

_DOUBTFUL_PASSES = 4  # checks with a doubt, which a further step often lifts for less
_LIFTING = 0.7  # of the least doubt so far


class Criteria:
    """The stop at `tol`. With `tight`, it is on the stricter `tight_error`."""

    def __init__(self, tol: float, tight: bool) -> None:
        self.tol, self.tight = tol, tight
        self.test_below = 3 * tol
        """The estimate from which a Newton step is worth a test."""
        self.is_eased = False
        """Whether the present steps need only meet `tol`, at a point that leaves no doubt."""
        self.met = False
        self.rules_out: Callable[[Residuals], bool] | None = None
        """Whether a point shows that there is no optimum. The run is then `futile`, and ends."""
        self.futile = False
        self.best: Residuals | None = None
        self.last: Residuals | None = None
        self._passes, self._least_doubt = 0, math.inf

    def for_part(self, rough: float = 0.0) -> Criteria:
        """The criteria for a reduced problem whose solution is to meet these."""
        return RoughCriteria(rough) if rough else Criteria(0.5 * self.tol, self.tight)

    def error(self, residuals: Residuals) -> float:
        if self.tight and self.is_eased and residuals.hidden_slope <= 1:
            return max(residuals.error, self.tol * residuals.hidden_violation)
        return residuals.tight_error if self.tight else residuals.error

    def excess(self, residuals: Residuals) -> float:
        """By what factor a point misses: in its error or, once that passes, in its doubt."""
        factor = self.error(residuals) / self.tol
        return max(factor, 2 * residuals.doubt) if factor <= 1 and self.tight else factor

    def test(
        self, checker: Checker, point: Point, estimate: float, known: Products = NO_PRODUCTS
    ) -> Residuals:
        residuals = checker(point, known)
        self.offer(residuals)
        return residuals

    def offer(self, residuals: Residuals) -> None:
        self.last = residuals
        self.futile = self.futile or bool(self.rules_out and self.rules_out(residuals))
        eased = self.is_eased and self.error(residuals) <= self.tol
        if self.best is None or eased or residuals.rank(self.tol) < self.best.rank(self.tol):
            self.best = residuals
        if self.error(residuals) <= self.tol:
            # An expensive repair is worth more steps, for as long as they lift the doubt.
            lifts = residuals.doubt < _LIFTING * self._least_doubt
            self._passes = 1 if lifts else self._passes + 1
            self._least_doubt = min(self._least_doubt, residuals.doubt)
            self.met = not self.tight or self.reached.doubt <= 1 or self._passes > _DOUBTFUL_PASSES

    def settle(self) -> None:
        """No more steps of this kind will come: a point that has passed must do."""
        self.met = self.met or self._passes > 0

    @property
    def reached(self) -> Residuals:
        """The best point. Every run offers at least one."""
        assert self.best is not None
        return self.best

    @property
    def is_acceptable(self) -> bool:
        """Whether a run that makes no more progress may end."""
        return self.best is not None and self.best.error <= self.tol


class RoughCriteria(Criteria):
    """A start for more work, and never an answer: the method's own estimate is enough."""

    def __init__(self, tol: float) -> None:
        super().__init__(tol, tight=False)
        self.test_below = tol

    def for_part(self, rough: float = 0.0) -> Criteria:
        return RoughCriteria(max(rough, self.tol))

    def test(
        self, checker: Checker, point: Point, estimate: float, known: Products = NO_PRODUCTS
    ) -> Residuals:
        error = estimate if estimate >= 0 else math.inf
        residuals = Residuals(point, math.nan, math.nan, error, error, error, error)
        self.offer(residuals)
        return residuals


class Question(Criteria):
    """Met by the first point that `settles` it, however far from optimal."""

    def __init__(self, settles: Callable[[Residuals], bool]) -> None:
        super().__init__(1e-11, tight=False)
        self.settles, self.test_below = settles, 1e-2

    def offer(self, residuals: Residuals) -> None:
        super().offer(residuals)
        self.met = self.settles(residuals) or self.met
