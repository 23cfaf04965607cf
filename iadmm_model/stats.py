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
    """One step of a solve, as a callback and `SolverStats.history` see it.

    A figure that was not measured at a step is NaN.

    Attributes
    ----------
    kind : str
        "iadmm" or "newton". With integers, "node".
    method : str
        That of the step's phase.
    iteration, seconds : int, float
        The count from 1, and the time so far.
    primal_residual, dual_residual : float
        The method's own relative residuals, which steer the penalty. In linearised steps,
        `dual_residual` is the estimated gap.
    error : float
        The method's estimate of the figure that must fall to `tol`.
    objective, gap : float
        Present where the stop was tested. With integers, those of the incumbent.
    beta, interval : float, (float, float)
        The penalty, and the interval that it was chosen from.
    sigma : float
        PPPM's proximal weight.
    event : str
        "start", "restart", "extrapolation", "outer" (PPPM) or "finish" where a run begins,
        "incumbent" at a node that improved it, and else "".
    x : ndarray or None
        All the unknowns as one vector. `value` reads it for you.
    y, z, multiplier : ndarray or None
        IADMM's iterate, in your units. None within a working set or a compression, and in
        linearised steps.
    component : int
        Which independent part of the model is being solved.
    bound, open_nodes : float, int
        With integers, the proved bound, and the nodes that are left.

    Notes
    -----
    A callback always gets the points. The history keeps them for problems of up to 1,000 variables
    and rows together, until it holds a million entries.

    Examples
    --------
    >>> x, seen = im.Variable(2), []
    >>> problem = im.Problem(im.Minimize(im.sum_squares(x)), [x[0] + x[1] >= 2])
    >>> _ = problem.solve(finish=False, callback=seen.append)
    >>> print(seen[0].iteration, seen[0].kind, seen[-1].value(x).round(2))
    1 iadmm [1. 1.]
    """

    bound = math.nan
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

    def value(self, expression: Expression) -> Any:
        """The value of a variable, or of any expression, at this step.

        Parameters
        ----------
        expression : Expression
            A function of the problem's variables.

        Returns
        -------
        ndarray, float or None
            None if the step kept no point, or if a variable belongs to another component.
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
    """What a solve did, as `Problem.solver_stats` holds it.

    Attributes
    ----------
    phases : list
        What ran, in order. Each has a `method`, its `iterations` and its `seconds`. The last one
        gave the answer.
    solver_name : str
        The method of the split: "IADMM", "PPPM", or "IADMM+PPPM" if independent parts needed both.
        The `phases` say which methods took the steps. A linear model with integers also names
        scipy's `milp` here.
    num_iters, newton_iters : int
        The steps of IADMM, including those inside PPPM, and those of the Newton finish.
    setup_time, solve_time : float
        The seconds to lower the model or follow its Parameters, and to solve it.
    gap, primal_residual, dual_residual : float
        Relative, at the point that was returned. Each is the worst of the independent parts.
    gap_is_bound : bool
        Whether the gap is proved, and not an estimate.
    bound, nodes : float or None, int
        With integers, the proved bound and the nodes searched. The optimum lies between the bound
        and `Problem.value`. The bound is infinite before anything is proved.
    message : str
        Why the status is not "optimal", or that the infimum is not attained.
    conflicts : list
        If infeasible, the constraints, variables' bounds and atoms' domains that conflict.
    runaways : list of Variable
        If unbounded, or if the infimum is not attained, the variables that run away.
    history : list of Step
        Every step.

    Examples
    --------
    >>> x = im.Variable(2)
    >>> problem = im.Problem(im.Minimize(im.sum_squares(x)), [x[0] + x[1] >= 2])
    >>> _ = problem.solve(finish=False)
    >>> stats = problem.solver_stats
    >>> print([phase.method for phase in stats.phases], stats.gap <= 1e-6)
    ['iadmm'] True
    """

    solver_name: str
    num_iters: int
    newton_iters: int
    setup_time: float
    solve_time: float
    gap: float
    primal_residual: float
    dual_residual: float
    message: str = ""
    conflicts: list[Any] = field(default_factory=list)
    runaways: list[Expression] = field(default_factory=list)
    runs: list[tuple[History, Spans]] = field(default_factory=list, repr=False)
    gap_is_bound: bool = False
    bound: float | None = None
    nodes: int = 0
    helpers: Helpers = field(default_factory=dict, repr=False)

    def __repr__(self) -> str:
        """The phases come first, since the `solver_name` does not say what ended the solve."""
        names = ["phases", *(own.name for own in fields(self) if own.repr)]
        return f"SolverStats({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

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
