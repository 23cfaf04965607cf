"""Solves instances in turn on a private copy of a problem, so that the user's is never touched."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from iadmm_backends.problem.options import Options
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.leaves import Parameter
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.stacked_forms import NotStackable
from iadmm_model.many.instances import Instances
from iadmm_model.many.result import Records
from iadmm_model.many.together import solve_together

# A group's data is worked out before it is known how far one call gets, so groups start small.
_FIRST_GROUP, _GROWTH = 16, 8
_MOST_ENTRIES, _ARRAYS = 500_000, 12  # in a group's data; and its arrays as long as the variables
_SMALL_MEMBER = 2e4  # entries of a matrix, beside whose products an instance's Python calls count

Tick = Callable[[int], bool]
"""Hears how many more instances are done. A true result stops the work."""


@dataclass(frozen=True)
class Job:
    options: Options
    warm_start: bool
    differentiated: tuple[int, ...] | None = None
    """The places of the Parameters in which derivatives are wanted."""
    stacks: bool = True
    """Whether instances may be solved together."""


class Worker:
    def __init__(self, problem: Any) -> None:
        """It takes the `Problem` over."""
        self.problem, self.parameters = problem, problem.parameters()
        self.variables, self.constraints = problem.variables(), problem.constraints

    @staticmethod
    def for_copy_of(problem: Any) -> Worker:
        """The copy shares the constants, which may be large."""
        shared = {id(node): node for node in problem._nodes() if isinstance(node, Constant)}
        for p in problem.parameters():
            shared |= {id(value): value for value in p.arrays()}
        return Worker(copy.deepcopy(problem, shared))

    def run(self, instances: Instances, job: Job, tick: Tick = lambda count: False) -> Records:
        records = Records(instances.index)
        for k, value in instances.fixed.items():
            self.parameters[k].adopt(value)
        row, group = 0, _FIRST_GROUP
        stacks = job.warm_start and job.stacks and len(instances) >= _FIRST_GROUP
        while row < len(instances):
            done = 0
            if stacks and row and self.problem._model.components[0].solver.is_hot:
                try:
                    done, group = self._together(instances, row, group, job, records)
                except NotStackable:
                    stacks = False
            if not done:
                self._solve(instances, row, job, records, stacks and not row)
            row += done or 1
            if tick(done or 1):
                break
        return records

    def _together(
        self, instances: Instances, row: int, group: int, job: Job, records: Records
    ) -> tuple[int, int]:
        """How many of the next instances one call solved, and how many to try next time."""
        model = self.problem._model
        entries = model.slopes.size * _ARRAYS + sum(
            self.parameters[k].size for k in instances.varying
        )
        group = max(min(group, _MOST_ENTRIES // entries), 1)
        values = {
            self.parameters[k]: own[row : row + group] for k, own in instances.varying.items()
        }
        done = solve_together(self, values, job.options, self._wanted(job), records, row)
        return done, max(_GROWTH * done, _FIRST_GROUP)

    def _wanted(self, job: Job) -> list[Parameter] | None:
        places = job.differentiated
        return None if places is None else [self.parameters[k] for k in places]

    def _solve(
        self, instances: Instances, row: int, job: Job, records: Records, leads: bool
    ) -> None:
        problem, index = self.problem, int(instances.index[row])
        for k, values in instances.varying.items():
            self.parameters[k].adopt(values[row], copies=True)
        try:
            if leads:
                model = problem._lowered(job.options.tol, reduces=job.differentiated is None)
                if model.helpers and _is_small_and_piecewise(model):
                    # Instances that are solved together must have columns for all their variables.
                    model = problem._lowered(job.options.tol, reduces=False)
                model.expect_many()
            value, message = problem._solve(job.options, job.warm_start, False, self._wanted(job))
        except Exception as error:
            error.add_note(f"This was in instance {index} of solve_many.")
            raise
        stats = problem.solver_stats
        records.status[row], records.value[row] = problem.status, value
        records.steps[row] = stats.num_iters + stats.newton_iters
        found = [x.compute() for x in self.variables] + [c.dual_value for c in self.constraints]
        for place, entry in enumerate(found):
            records.put(row, place, entry)
        if message and index < min(records.messages, default=index + 1):
            records.messages = {index: message}
        if problem._derivative:
            records.derivatives[index] = self, problem._derivative


def _is_small_and_piecewise(model: Model) -> bool:
    problem = model.components[0].composite
    return problem.is_piecewise and problem.A.cost <= _SMALL_MEMBER
