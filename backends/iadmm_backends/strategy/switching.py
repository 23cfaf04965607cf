"""While a method runs: which of its points are worth the check's time, and when to leave it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

from iadmm_backends.core.arrays import TINY
from iadmm_backends.core.step_log import FIGURES, StepLog

_TEST_EVERY = 25  # steps of IADMM, at least, or a tenth of those taken
_STALLED_BELOW = 0.1  # the fall of the error's logarithm, were the last rate kept for as long again
_AT_ROUNDING, _NEAR_ROUNDING = 1e-14, 1e-12
_STEPS_A_CHECK = 4  # in time, between two checks that the method's own error has not asked for
_NEARLY = 10.0  # times the error that is wanted: about twice the steps will reach it
_RATE_ESTIMATES = 8  # estimates of IADMM's rate, while the count of its steps doubles
_PATIENCE_WHEN_OPTIMAL = 6
_PRICE_EVERY = 6  # Newton steps
_HOPELESS, _STEPS_AFTER_HOPELESS = 1e8, 2  # a miss that the next Newton steps will not make good


class SwitchingRule(ABC):
    is_tight = True
    """Whether these steps are to meet the tight tolerance, where the criteria have one."""
    test_below: float
    test_at: float = math.inf
    """A point is checked if the method's error is this low, or at this step."""

    def wants_test(self, log: StepLog) -> bool:
        return log.error <= self.test_below or log.count >= self.test_at

    def set_pause(self, log: StepLog, is_acceptable: bool) -> None:
        log.test_below = self.test_below
        log.pause_at = int(
            min(self.test_at, max(self._next_decision(log.count), log.count + 1), 2**62)
        )

    @abstractmethod
    def _next_decision(self, count: int) -> float:
        """The step at which `leaves` may next have a new answer."""

    @abstractmethod
    def leaves(self, log: StepLog, excess: float | None, is_acceptable: bool) -> bool:
        """`excess` is the checked error over the tolerance, if this step was tested.
        `is_acceptable` says that some point is within the tolerance already."""


class OpeningRule(SwitchingRule):
    """Leaves after so many steps, for a finish that the user has named."""

    test_below = -1.0

    def __init__(self, steps: int) -> None:
        self.steps = steps

    def _next_decision(self, count: int) -> float:
        return self.steps

    def leaves(self, log: StepLog, excess: float | None, is_acceptable: bool) -> bool:
        return log.count >= self.steps


class FirstOrderRule(SwitchingRule):
    """After the `fewest` steps, it leaves when IADMM has stalled or, where `finish()` of its steps
    buy a Newton finish, when its rate says that it would take longer than that.

    An optimality check costs as much as `check` steps. So where those are many, the first one waits
    for `spare` times the accuracy, which it will then seldom refuse.
    """

    typical: float = math.inf
    """The steps in which it often ends all at once, whatever its rate. If a finish costs more,
    IADMM gets as much time as that."""
    most: float = math.inf

    def __init__(
        self,
        tol: float,
        fewest: int,
        finish: Callable[[], float] | None,
        check: float,
        spare: float = 1.0,
        is_tight: bool = True,
    ) -> None:
        self.fewest, self.is_tight, self._find_finish = fewest, is_tight, finish
        self.finish: float | None = None
        """It may be expensive to know, and is asked for only when due."""
        self.between_tests = max(_TEST_EVERY, int(_STEPS_A_CHECK * check))
        self.test_below = max(tol / min(max(check * check, 1.0), spare), min(tol, _NEAR_ROUNDING))
        self.test_at = self.between_tests

    def _next_decision(self, count: int) -> float:
        if count < self.fewest:
            return self.fewest
        return min(count + max(count, self.between_tests) // _RATE_ESTIMATES, self.most)

    def leaves(self, log: StepLog, excess: float | None, is_acceptable: bool) -> bool:
        k, error = log.count, log.error
        if excess is not None:  # the check's figure is taken to fall as the method's own does
            self.test_below = error / min(max(excess, 1.5), 1e3)
            self.test_at = k + max(self.between_tests, k // 10)
            if error < _AT_ROUNDING and self._find_finish:
                return True
        if not self.fewest <= k < self.most:
            return k >= self.most
        errors = log.figures[:, FIGURES.index("error")]  # a jump may raise them for a while
        earlier, lowest = errors[k // 4 : k // 2 + 1].min(), errors[k // 2 :].min()
        rate = math.log((earlier + TINY) / (lowest + TINY)) / (k - k // 2)
        if not self._find_finish:
            return rate * k < _STALLED_BELOW or error < _AT_ROUNDING
        self.finish = finish = self.finish or self._find_finish()
        remaining = math.inf
        if rate > 0 and self.test_below:
            remaining = math.log(lowest / self.test_below + TINY) / rate
        least = min(finish, 3 * self.typical) if finish > self.typical else 0.0
        return k > 1.5 * finish or (remaining > finish and k > max(least, 0.1 * finish))


class LinearisedRule(SwitchingRule):
    """The method estimates the check's own figure, so a test is seldom in vain. After the `fewest`
    steps it leaves when it has stalled, or has taken as many as the `finish` is worth."""

    is_tight = False  # a further digit would take several times the steps

    def __init__(self, tol: float, fewest: int, finish: Callable[[], float]) -> None:
        self.fewest, self.finish = fewest, cache(finish)
        self.test_below, self.test_at = tol, fewest // 2

    def _next_decision(self, count: int) -> float:
        return count + max(count // _RATE_ESTIMATES, _TEST_EVERY)

    def leaves(self, log: StepLog, excess: float | None, is_acceptable: bool) -> bool:
        k, errors = log.count, log.figures[:, FIGURES.index("error")]
        if excess is not None:
            self.test_at = 2 * k
            if log.error <= self.test_below:
                self.test_below = log.error / min(max(1.1 * excess, 1.3), 10.0) - TINY
        lowest = errors.min()
        if k < self.fewest:
            return is_acceptable and lowest < _AT_ROUNDING
        stalled = lowest >= math.exp(-_STALLED_BELOW) * errors[: k // 4 + 1].min()
        is_near = lowest < _NEARLY * self.test_below
        return stalled or lowest < _AT_ROUNDING or (not is_near and k > self.finish())


class NewtonRule(SwitchingRule):
    """Leaves after `most_steps`, or after `patience` steps without progress."""

    budget: Callable[[], float] | None = None
    """All the steps that the next method's price justifies. It is asked for from `most_steps` on,
    and again every few steps, since these may grow more expensive."""

    def __init__(self, test_below: float, most_steps: float, patience: int) -> None:
        self.test_below, self.most_steps, self.patience = test_below, most_steps, patience
        self._untested_until = 0

    def wants_test(self, log: StepLog) -> bool:
        return log.count > self._untested_until and super().wants_test(log)

    def set_pause(self, log: StepLog, is_acceptable: bool) -> None:
        super().set_pause(log, is_acceptable)
        log.patience = _PATIENCE_WHEN_OPTIMAL if is_acceptable else self.patience

    def _next_decision(self, count: int) -> float:
        return self.most_steps

    def leaves(self, log: StepLog, excess: float | None, is_acceptable: bool) -> bool:
        if excess is not None and excess > _HOPELESS:
            self._untested_until = log.count + _STEPS_AFTER_HOPELESS
        if log.count >= self.most_steps and self.budget and not is_acceptable:
            self.most_steps = min(self.budget(), log.count + _PRICE_EVERY)
        patience = _PATIENCE_WHEN_OPTIMAL if is_acceptable else self.patience
        return log.count >= self.most_steps or log.idle >= patience
