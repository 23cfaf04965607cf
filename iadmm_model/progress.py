"""What `verbose=True` prints: the split, a paced table of steps, and a summary."""

from __future__ import annotations

import math
import time
from bisect import bisect_right

from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import Step
from iadmm_model.explanation import Explanation
from iadmm_model.lowering.model import Model
from iadmm_model.stats import SolverStats
from iadmm_model.stats import Step as SeenStep

_HEADER = (
    f"{'step':>7}  {'method':18}{'objective':>15}{'primal':>10}{'dual':>10}{'gap':>10}"
    f"{'beta':>10}{'seconds':>9}{'gap/tol':>10}{'left':>8}  event"
)
_SEARCH_HEADER = (
    f"{'nodes':>8}{'open':>8}{'incumbent':>15}{'bound':>15}{'gap':>10}{'seconds':>9}  event"
)
_EVENTS = {
    "start": "IADMM starts",
    "outer": "PPPM outer step",
    "restart": "restart",
    "extrapolation": "extrapolation",
    "finish": "Newton finish",
}
_GROWTH = 1.5  # of the count of steps, from one row to the next
_WAIT = 20  # steps
_LONGEST_SILENCE = 2.0  # seconds
_FEWEST_TO_FORECAST = 6  # steps of one method
_MOST_EVENTS = 5  # of one kind, that get a row out of turn


class Outlook:
    """How far the method that is running has to go, from its own steps so far."""

    def __init__(self, tol: float) -> None:
        self._tol, self._gap = tol, math.nan
        self._lows: list[tuple[int, float, float]] = []
        """The count of steps, the seconds and the error, at each new low."""
        self._count, self._seconds, self._is_newton = 0, 0.0, False

    def add(self, step: Step) -> None:
        if step.event in ("start", "finish"):
            self._lows, self._count, self._is_newton = [], 0, step.kind == "newton"
        self._count, self._seconds, self._gap = self._count + 1, step.seconds, step.gap
        if 0 < step.error < (self._lows[-1][2] if self._lows else math.inf):
            self._lows.append((self._count, step.seconds, step.error))

    def excess(self) -> str:
        """The gap over the tolerance. A tilde marks the method's own estimate."""
        if not math.isnan(self._gap):
            return f"{self._gap / self._tol:.2g}"
        return f"~{self._lows[-1][2] / self._tol:.2g}" if self._lows else ""

    def time_left(self) -> str:
        """The later half of the steps sets the pace. The error of Newton steps is taken to fall by
        a constant factor, and that of IADMM as a power of their count."""
        if self._count < _FEWEST_TO_FORECAST or len(self._lows) < 2:
            return ""
        count, seconds, error = self._lows[-1]
        middle = max(bisect_right(self._lows, (count // 2, math.inf)) - 1, 0)
        then, earlier, higher = self._lows[middle]
        if error <= self._tol or self._gap <= self._tol:
            return ""
        repeats = math.log(error / self._tol) / max(math.log(higher / error), 1e-12)
        if self._is_newton:
            steps = repeats * (count - then)
        else:
            steps = count * math.expm1(min(repeats * math.log(count / then), 50.0))
        left = steps * (seconds - earlier) / (count - then) - (self._seconds - seconds)
        return _duration(left) if left > 0 else ""


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else "hours"


class Progress:
    def __init__(self, model: Model, options: Options) -> None:
        self._callback, self._outlook = options.callback, Outlook(options.tol)
        self._due, self._printed_at = 1.0, time.perf_counter()
        self._events = dict.fromkeys(_EVENTS, 0)
        self._unprinted: Step | None = None
        print(f"{Explanation(model, options).summary()}\n\n{_HEADER}", flush=True)

    def step(self, step: Step) -> object:
        self._unprinted = step
        self._outlook.add(step)
        is_news = False
        if step.event in self._events:
            self._events[step.event] += 1
            is_news = self._events[step.event] <= _MOST_EVENTS
        silence = time.perf_counter() - self._printed_at
        # Later rows wait a little for a step at which the gap was measured.
        waits = math.isnan(step.gap) and _WAIT < step.iteration < 1.2 * self._due + _WAIT
        if is_news or (step.iteration >= self._due and not waits) or silence >= _LONGEST_SILENCE:
            self._print(step)
        return self._callback and self._callback(step)

    def _print(self, step: Step) -> None:
        errors = (step.primal_residual, step.dual_residual, step.gap, step.beta)
        figures = _cell(step.objective, 15, ".7g") + "".join(_cell(x, 10, ".1e") for x in errors)
        event = _EVENTS.get(step.event, step.event)
        row = f"{step.iteration:7}  {step.method:18}{figures}{step.seconds:9.3f}"
        row += f"{self._outlook.excess():>10}{self._outlook.time_left():>8}  {event}"
        print(row.rstrip(), flush=True)
        self._due, self._printed_at = _GROWTH * step.iteration, time.perf_counter()
        self._unprinted = None

    def close(self, status: str, value: float, stats: SolverStats) -> None:
        if self._unprinted:
            self._print(self._unprinted)
        print(f"\nResult: {status}, objective {value:.10g}")
        if not math.isnan(stats.gap):
            print(
                f"  gap {stats.gap:.1e}, primal residual {stats.primal_residual:.1e}, "
                f"dual residual {stats.dual_residual:.1e}"
            )
        _print_phases(stats)
        print(
            f"  {stats.num_iters} IADMM and {stats.newton_iters} Newton steps in "
            f"{stats.solve_time:.3g} s, after {stats.setup_time:.3g} s of setup",
            flush=True,
        )


class SearchProgress:
    """The table of branch and bound: a row for each new incumbent, and for ever fewer nodes."""

    def __init__(self, summary: str, options: Options) -> None:
        self._callback, self._due, self._printed_at = options.callback, 1.0, time.perf_counter()
        self._unprinted: SeenStep | None = None
        print(f"{summary}\n\n{_SEARCH_HEADER}", flush=True)

    def step(self, step: Step) -> object:
        assert isinstance(step, SeenStep)
        self._unprinted, silence = step, time.perf_counter() - self._printed_at
        if step.event or step.iteration >= self._due or silence >= _LONGEST_SILENCE:
            self._print(step)
        return self._callback and self._callback(step)

    def _print(self, step: SeenStep) -> None:
        figures = (step.objective, 15, ".7g"), (step.bound, 15, ".7g"), (step.gap, 10, ".1e")
        cells = "".join(
            _cell(x if math.isfinite(x) else math.nan, w, form) for x, w, form in figures
        )
        row = f"{step.iteration:8}{step.open_nodes:8}{cells}{step.seconds:9.3f}  {step.event}"
        print(row.rstrip(), flush=True)
        self._due, self._printed_at = _GROWTH * step.iteration, time.perf_counter()
        self._unprinted = None

    def close(self, status: str, value: float, stats: SolverStats) -> None:
        if self._unprinted:
            self._print(self._unprinted)
        print(f"\nResult: {status}, objective {value:.10g}")
        print(f"  bound {stats.bound:.10g}, gap {stats.gap:.1e}")
        _print_phases(stats)
        print(
            f"  {stats.nodes} node{'s' * (stats.nodes != 1)} in {stats.solve_time:.3g} s, after "
            f"{stats.setup_time:.3g} s of setup",
            flush=True,
        )


def _print_phases(stats: SolverStats) -> None:
    for method, steps, seconds in stats.phases:
        print(f"  {method}: {steps} step{'s' * (steps != 1)} in {seconds:.3g} s")


def _cell(value: float, width: int, form: str) -> str:
    """A figure that was not measured at this step is left blank."""
    return ("" if math.isnan(value) else format(value, form)).rjust(width)
