"""`scipy.optimize.milp` as one more way to bound a node. Its cuts and its simplex method close a
linear problem at the root. Its point is only a proposal, which the search checks as any other."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Vector
from iadmm_backends.problem.history import Phase
from iadmm_backends.problem.results import INFEASIBLE, OPTIMAL, USER_LIMIT
from iadmm_model.integers.budget import Budget
from iadmm_model.integers.linear import LinearProgram
from iadmm_model.integers.mixed import Bounds
from iadmm_model.integers.relaxations import Relaxed

METHOD, NAME = "milp", "scipy.optimize.milp (HiGHS)"

# HiGHS takes an error of 1e-6 in an integer, a row or the objective for none.
_TRUSTED_BIG_M = 1e5  # over the other terms of its row, of which that error is then a tenth
_TRUSTED_SIZE = 1e-3  # of the continuous variables
_WIDEST_ROW = 1e9  # the ratio of coefficients at which it drops the smaller ones
_LEAST_COST, _LEAST_OBJECTIVE = 1e-2, 1e1  # up to which the objective is scaled
_LARGEST_COST = 1e12
_NOISE = 1e-9  # of the largest continuous variable

# It takes no callback and hears no interrupt, so it runs for a while, and then again for longer.
_FIRST_SECONDS, _FIRST_NODES, _GROWTH = 60.0, 1, 8
_POLL = 0.2  # seconds, since a wait without an end hears no Ctrl-C on Windows


class Milp:
    def __init__(self, program: LinearProgram, width: int, budget: Budget) -> None:
        self.program, self._width, self._budget = program, width, budget
        self._seconds = _FIRST_SECONDS
        self._nodes = _FIRST_NODES if budget.options.callback else math.inf
        costs = np.abs(program.c[program.c != 0])
        self._most = _LARGEST_COST / costs.max(initial=1e-200)
        self._factor = 1.0
        self._scale_up(_LEAST_COST / costs.min(initial=math.inf))

    def _scale_up(self, factor: float) -> bool:
        if factor <= 1 or self._factor * factor > self._most:
            return factor <= 1
        self._factor *= 2.0 ** math.ceil(math.log2(factor))
        return True

    def solve(self, bounds: Bounds) -> Relaxed:
        result, program = self._run(bounds), self.program
        x = None if result.x is None else result.x[: self._width]
        is_limited = result.status == 1 or "limit" in result.message.lower()
        if not (self.is_trusted(result.x) and (result.status in (0, 2) or is_limited)):
            return Relaxed(USER_LIMIT, x=x, is_doubtful=True)
        if result.status == 2:
            return Relaxed(INFEASIBLE, math.inf)
        bound = result.mip_dual_bound
        bound = -math.inf if bound is None or math.isnan(bound) else bound
        bound = bound / self._factor + program.constant
        if is_limited:
            self._seconds, self._nodes = _GROWTH * self._seconds, _GROWTH * self._nodes
            return Relaxed(USER_LIMIT, bound, x, is_partial=True)
        size = min(abs(result.fun), abs(result.fun + self._factor * program.constant))
        wanted = _LEAST_OBJECTIVE * min(1e-6 / self._budget.options.tol, 1e4)
        if _NOISE * self._factor * np.abs(program.c * result.x).sum() < size < wanted:
            can_scale = self._scale_up(2 * wanted / size)
            return Relaxed(USER_LIMIT, x=x, is_partial=can_scale, is_doubtful=not can_scale)
        return Relaxed(OPTIMAL, bound, x)

    def is_trusted(self, x: Vector | None) -> bool:
        """Whether the tolerances of HiGHS are small beside the continuous variables at `x`."""
        rows = self.program.rows
        sizes, is_whole = np.abs(rows.values), rows.is_integer[rows.columns]
        spread = rows.extremes(np.maximum, sizes, 0.0) / rows.extremes(np.minimum, sizes, np.inf)
        if spread.max(initial=0.0) > _WIDEST_ROW:
            return False
        big = rows.extremes(np.maximum, sizes * is_whole, 0.0)
        unit = 1.0
        if x is not None:
            values = np.abs(x[np.unique(rows.columns[~is_whole & (big[rows.sides] > 0)])])
            if (values := values[values > _NOISE * values.max(initial=0.0)]).size:
                unit = min(float(np.median(values)), max(values.min(), 1.0))
        # In a difference, as of two starting times, large values say nothing of what matters.
        rises, falls = (rows.totals(~is_whole & (side * rows.values > 0)) > 0 for side in (1, -1))
        units = np.where(rises & falls, min(unit, 1.0), unit)[rows.sides]
        small = rows.extremes(np.minimum, np.where(is_whole, sizes, units * sizes), np.inf)
        return unit >= _TRUSTED_SIZE and bool((big <= _TRUSTED_BIG_M * small).all())

    def _run(self, bounds: Bounds) -> Any:
        import scipy.optimize as optimize

        program, budget, rows = self.program, self._budget, self.program.rows
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[rows.is_integer], upper[rows.is_integer] = bounds
        largest = np.zeros(rows.lower.size)
        largest[rows.origins] = rows.extremes(np.maximum, np.abs(rows.values), 0.0)
        up = 1.0 / np.where((largest > 0) & (largest < 1), largest, 1.0)
        constraints = (sp.diags_array(up) @ rows.A, up * rows.lower, up * rows.upper)
        options = {
            "mip_rel_gap": 0.0 if program.constant else 0.5 * budget.options.tol,
            "time_limit": min(self._seconds, budget.seconds_left),
            "node_limit": int(min(self._nodes, budget.nodes_left + 1, 2**31 - 1)),
        }
        started = time.perf_counter()
        result = _interruptibly(
            lambda: optimize.milp(
                self._factor * program.c,
                integrality=rows.is_integer,
                bounds=optimize.Bounds(lower, upper),
                constraints=optimize.LinearConstraint(*constraints) if up.size else None,
                options=options,
            )
        )
        nodes = max(int(result.mip_node_count or 0), 1)
        budget.nodes += nodes - 1
        budget.methods.add(NAME)
        budget.record(Phase(METHOD, nodes, time.perf_counter() - started))
        return result


def _interruptibly(call: Callable[[], Any]) -> Any:
    """In a thread, so that Ctrl-C returns at once. The call then runs out in the background."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(_POLL)
    return future.result()
