"""What a solve did."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from iadmm_backends.problem import results
from iadmm_backends.problem.history import History, Phase, merged
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Stored
from iadmm_model.expressions.traversal import evaluate, postorder, substituted

_FIELDS = [entry.name for entry in fields(results.Step)]

Spans = dict[Expression, slice]
Helpers = Mapping[Any, Expression]


class Step(results.Step):
    """One step of a solve, as a callback and the history see it."""

    bound = math.nan
    """After a node of branch and bound: the proved bound. The `objective` is the incumbent's."""
    open_nodes = 0

    def __init__(
        self,
        step: results.Step,
        spans: Spans,
        component: int,
        before: int,
        helpers: Helpers | None = None,
    ) -> None:
        super().__init__(*[getattr(step, name) for name in _FIELDS])
        self.iteration += before
        self._helpers = helpers
        self.component, self._spans = component, spans
        """Which independent part of the model this step belongs to."""

    def value(self, expression: Expression) -> Any:
        """The value of a variable, or of any expression, at this step.

        It is None if the step kept no point, or if a variable belongs to another component.
        """
        if self.x is None:
            return None
        expression = substituted(expression, self._helpers) if self._helpers else expression
        given = dict.fromkeys(expression.variables())
        for x in given.keys() & self._spans.keys():
            given[x] = self.x[self._spans[x]].reshape(x.shape).copy()[()]
        for x, span in self._spans.items():
            if isinstance(x, Stored) and x.whole in given:
                given[x.whole] = x.expanded(self.x[span])
        return evaluate(postorder([expression]), given)


@dataclass
class SolverStats:
    """The gap and the residuals are relative, and the worst of the independent components."""

    solver_name: str
    """The split's method, "IADMM" or "PPPM", or "IADMM+PPPM" for independent components. The
    `phases` say which methods took the steps. A linear model with integers also names scipy's
    `milp` here."""
    num_iters: int
    """The steps of IADMM, including those inside PPPM."""
    newton_iters: int
    setup_time: float
    """The seconds that it took to lower the model, or to follow its Parameters."""
    solve_time: float
    gap: float
    primal_residual: float
    dual_residual: float
    message: str = ""
    """Why the status is not optimal, or that the infimum is not attained."""
    conflicts: list[Any] = field(default_factory=list)
    """If infeasible: the constraints, variables' bounds and atoms' domains that conflict."""
    runaways: list[Expression] = field(default_factory=list)
    """If unbounded, or if the infimum is not attained: the variables that run away."""
    runs: list[tuple[History, Spans]] = field(default_factory=list, repr=False)
    gap_is_bound: bool = False
    """Whether the gap is proved, and not an estimate."""
    bound: float | None = None
    """With integers: no feasible point has a better objective than this, so the optimum lies
    between it and `problem.value`. It is infinite before anything is proved."""
    nodes: int = 0
    """With integers: the nodes of branch and bound that were searched."""
    helpers: Helpers = field(default_factory=dict, repr=False)

    @property
    def phases(self) -> list[Phase]:
        """What ran, in order. Each has a `method`, its `iterations` and its `seconds`."""
        return merged(phase for run, _ in self.runs for phase in run.phases)

    @cached_property
    def history(self) -> list[Step]:
        steps: list[Step] = []
        for component, (run, spans) in enumerate(self.runs):
            before = len(steps)
            steps += [Step(step, spans, component, before, self.helpers) for step in run]
        return steps
