"""A model, and the way to solve it."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import OPTIMAL, USER_LIMIT
from iadmm_model import compatibility
from iadmm_model.atoms.finite_set import FiniteSet
from iadmm_model.derivatives.covariance import covariance
from iadmm_model.derivatives.solution import Derivative, checked
from iadmm_model.errors import (
    DerivativeWarning,
    LimitWarning,
    SolverError,
    StatusWarning,
    UnsupportedError,
)
from iadmm_model.explanation import Explanation, explain
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Parameter, Variable
from iadmm_model.expressions.objective import Objective
from iadmm_model.expressions.traits import FIXED, OWNED, UNLABELLED
from iadmm_model.expressions.traversal import postorder
from iadmm_model.integers.account import search_section
from iadmm_model.integers.mixed import discrete_of
from iadmm_model.integers.run import IntegerRun
from iadmm_model.introspection import SizeMetrics, is_polyhedron
from iadmm_model.labels.links import Links, Values
from iadmm_model.labels.passing import by_position
from iadmm_model.lowering.forms import BadData
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.prox_side import ProxSide
from iadmm_model.lowering.vouching import require_global_optimum, require_signs
from iadmm_model.many.batch import solve_many
from iadmm_model.many.result import Solutions
from iadmm_model.many.worker import Worker
from iadmm_model.messages.bad_data import bad_data_error
from iadmm_model.messages.dcp import require_dcp
from iadmm_model.notices import warn
from iadmm_model.passes.pipeline import Rewritten
from iadmm_model.progress import Progress, SearchProgress
from iadmm_model.solving import Run
from iadmm_model.stats import SolverStats
from iadmm_model.support import Supports


class Problem:
    """An objective and constraints. Only the values of its Parameters can change afterwards."""

    _derivative: Derivative | None = None
    _links: Links | None = None
    _has_integers = False
    _labels: Values | None = None
    """Those of the Parameters' values that were last found to agree with the rest."""
    _workers: list[Worker] | None = None
    """The copies that `solve_many` works on, kept with their factors for its next call."""

    def __init__(self, objective: Objective, constraints: Iterable[Any] | None = None) -> None:
        if not isinstance(objective, Objective):
            raise TypeError("the objective must be Minimize(...) or Maximize(...)")
        if isinstance(constraints, Constraint):
            raise TypeError("the constraints must be given as a list")
        self._objective = objective
        given = () if constraints is None else constraints
        self._constraints = [c if isinstance(c, Constraint) else _truth(c) for c in given]
        self.status: str | None = None
        self.value: float | None = None
        self.solver_stats: SolverStats | None = None
        self._model: Model | None = None
        self._sides: list[ProxSide] = []
        self._told_of_solver = False

    @property
    def objective(self) -> Objective:
        return self._objective

    @property
    def constraints(self) -> list[Constraint]:
        return list(self._constraints)

    def is_dcp(self, dpp: bool = False) -> bool:
        return self._objective.is_dcp() and all(c.is_dcp() for c in self._constraints)

    def is_dpp(self, context: str = "dcp") -> bool:
        """Parameters may enter a model in any way, so this is `is_dcp`."""
        return self.is_dcp()

    def is_lp(self) -> bool:
        return self.is_qp() and self._objective.expr.is_pwl()

    def is_qp(self) -> bool:
        is_plain = self.is_dcp() and is_polyhedron(self.variables(), self._constraints)
        return is_plain and self._objective.expr.is_qpwa()

    def is_mixed_integer(self) -> bool:
        """Whether it has an integer or a boolean variable, or a `FiniteSet`."""
        has_sets = any(isinstance(c, FiniteSet) for c in self._constraints)
        return has_sets or any(x.discrete for x in self.variables())

    @property
    def size_metrics(self) -> SizeMetrics:
        return SizeMetrics(self._nodes(), self._constraints)

    @property
    def compilation_time(self) -> float | None:
        return self.solver_stats.setup_time if self.solver_stats else None

    def constants(self) -> list[Constant]:
        return [node for node in self._nodes() if isinstance(node, Constant)]

    @cached_property
    def _rewritten(self) -> Rewritten:
        require_dcp(self._objective, self._constraints)
        return Rewritten(self._objective, self._constraints)

    def _roots(self) -> list[Expression]:
        return [self._objective.expr, *(a for c in self._constraints for a in c.args)]

    def _nodes(self) -> list[Expression]:
        return postorder(self._roots())

    def variables(self) -> list[Variable]:
        return [node for node in self._nodes() if isinstance(node, Variable)]

    def parameters(self) -> list[Parameter]:
        nodes = self._nodes()
        bounds = [b for x in nodes if isinstance(x, Variable) for b in x.bounds if b is not None]
        exponents = [c.alpha for c in self._constraints if hasattr(c, "alpha")]  # of power cones
        found = dict.fromkeys(nodes + postorder(bounds + exponents))
        return [node for node in found if isinstance(node, Parameter)]

    @property
    def var_dict(self) -> dict[str, Variable]:
        return {x.name(): x for x in self.variables()}

    @property
    def param_dict(self) -> dict[str, Parameter]:
        return {p.name(): p for p in self.parameters()}

    def _keep_matrices(self) -> None:
        """A model with Parameters is likely to be solved often, so it copies what it borrowed."""
        roots = self._roots()
        if not all(root.traits & FIXED for root in roots):
            for node in postorder(roots, lambda node: bool(node.traits & OWNED)):
                if isinstance(node, Constant):
                    node.keep()

    @cached_property
    def _is_labelled(self) -> bool:
        return not all(root.traits & UNLABELLED for root in self._roots())

    def _check_labels(self, solves: Iterable[Values]) -> Values | None:
        """For the labels of the Parameters' values in each of some solves. Returns the last."""
        before = self._labels
        for values in solves:
            if values or self._is_labelled:
                self._links = self._links or Links(self._objective.expr, self._constraints)
                self._links.check(values, before)
                before = values
        return before

    def _lowered(self, tol: float = Options.tol, reduces: bool = True) -> Model:
        """The lowered model at the Parameters' present values."""
        model, self._model = self._model, None  # an error or an interrupt leaves nothing half done
        if model and (model.lowering.decomposed or model.helpers) and not reduces:
            model = None
        if model:
            try:
                model.refresh(tol)
            except BadData:
                model = None  # the new values may just need other terms
        if not model:
            rewritten = self._rewritten
            self._keep_matrices()
            try:
                with by_position():
                    model = Model(rewritten.objective.expr, rewritten.constraints, tol, reduces)
            except BadData as error:
                raise bad_data_error(error.args[0], rewritten.constraints) from None
            self._has_integers = any(map(discrete_of, model.lowering.unknowns))
        self._model = model
        values = {p: p.value_labels for p in model.lowering.forms.parameters if p.value_labels}
        self._labels = self._check_labels([values])
        return model

    def solve(
        self,
        solver: Any = None,
        *,
        warm_start: bool = True,
        verbose: bool = False,
        requires_grad: bool = False,
        **keywords: Any,
    ) -> float:
        """Solve, set `status` and the variables' and duals' values, and return the objective.

        Args:
            solver: accepted for CVXPY's sake. Any but "IADMM" warns, and is not used.
            warm_start: start from the last solve, or else from values assigned to variables.
            verbose: print a table of progress.
            requires_grad: keep what `backward` and `derivative` need.
            method: "auto", "iadmm" or "pppm".
            route: "auto", "primal" or "dual". The dual needs a smooth loss, or it is an error.
            tol: the relative gap and residuals that count as optimal; 1e-6.
            max_iter, time_limit: stop with "user_limit", a warning and the best point so far.
                With integers, `max_iter` counts the nodes of branch and bound.
            callback: called with each step, or each node; a true result stops the solve.
            penalty: "adaptive", "fixed", "accelerated" or "heuristic".
            beta0: the first penalty.
            restarts: False leaves the adaptive rule as in the paper, with no jumps.
            finish, working_set: with both False, only IADMM or PPPM runs.
        """
        if isinstance(solver, str) and solver.upper() == compatibility.IADMM:
            solver = None
        options = compatibility.options_from(keywords, solver is not None)
        if solver is not None and not self._told_of_solver:
            self._told_of_solver = True
            warn(compatibility.solver_notice(solver, keywords))
        wanted = self.parameters() if requires_grad else None
        value, message = self._solve(options, warm_start, verbose, wanted)
        if message:
            warn(message, LimitWarning if self.status == USER_LIMIT else StatusWarning)
        return value

    def solve_many(
        self,
        values: Mapping[Parameter, Any],
        *,
        warm_start: bool = True,
        verbose: bool = False,
        workers: int | None = None,
        client: Any = None,
        **keywords: Any,
    ) -> Solutions:
        """One solve for each index of the values' leading axis. This problem stays as it is.

        Args:
            values: for each Parameter that varies, an array or a list of its values.
            warm_start: start a member from the solution of a close one.
            verbose: show a progress bar.
            workers: how many threads; by default one for each core, where they pay.
            client: a Dask client, whose workers then solve the members.
            keywords: those of `solve` but `callback`. Limits hold for each member.
        """
        options = compatibility.options_from(keywords, False)
        found = solve_many(self, values, options, warm_start, verbose, workers, client)
        if message := found.summary():
            warn(message, LimitWarning if (found.status == USER_LIMIT).any() else StatusWarning)
        return found

    def backward(self) -> None:
        """Set each Parameter's `gradient`, from the variables' gradients of some function.

        A variable whose `gradient` is None counts as having ones.
        """
        derivative = self._solved_derivative("backward")
        given = {x: 1.0 if x.gradient is None else x.gradient for x in self.variables()}
        found, message = derivative.backward(
            {x: checked(x, g, "gradient") for x, g in given.items()}
        )
        for parameter, gradient in found.items():
            parameter.gradient = gradient
        if message:
            warn(message, DerivativeWarning)

    def derivative(self) -> None:
        """Set each variable's `delta` to its change, to first order, for the Parameters' `delta`.

        A Parameter whose `delta` is None does not change.
        """
        derivative = self._solved_derivative("derivative")
        given = {p: checked(p, p.delta, "delta") for p in self.parameters() if p.delta is not None}
        found, message = derivative.forward(given, self.variables())
        for x, delta in found.items():
            x.delta = delta
        if message:
            warn(message, DerivativeWarning)

    def covariance(self, expression: Expression) -> Any:
        """`J Z (Z'HZ)^-1 Z' J'`: for a log-likelihood, the covariance of the estimate.

        `H` is the Hessian of the Lagrangian at the solution, the columns of `Z` span the directions
        that active constraints and kinks leave free, and `J` is the Jacobian of `expression`. The
        objective must be the whole log-likelihood, or minus it, and not its mean. A penalty adds
        its curvature to `H`, and the result is no inference after selection.

        Args:
            expression: a variable, or any real expression of the problem's variables.

        Returns:
            A matrix with a row and a column for each entry, counted row by row. It is a DataFrame
            if the expression has labels, and a number for a scalar.

        Raises:
            SolverError: the status is not "optimal".
            UnsupportedError: there is no curvature, or the solution is not unique or not attained.

        Example:
            >>> mean, y = im.Variable(), np.array([1.0, 2.0, 4.0, 5.0])
            >>> problem = im.Problem(im.Minimize(0.5 * im.sum_squares(y - mean)))
            >>> _ = problem.solve()
            >>> print(round(problem.covariance(mean), 6))
            0.25
        """
        if not isinstance(expression, Expression):
            raise TypeError(f"covariance needs a variable or an expression, not {expression!r}")
        if self.is_mixed_integer():
            raise UnsupportedError("a model with integers has no multipliers, and so no covariance")
        if self.status is None or self.solver_stats is None:
            raise ValueError("covariance() needs a solution, and this model has not been solved")
        if self.status != OPTIMAL:
            raise SolverError(
                f"covariance() needs an optimal solution, and the status is {self.status}"
            )
        if self.solver_stats.runaways:
            raise UnsupportedError(f"there is no covariance. {self.solver_stats.message}")
        model, solved = self._model, [id(side.problem) for side in self._sides]
        if not model or solved != [id(component.composite) for component in model.components]:
            raise ValueError("this model is a copy or has changed; solve it again for a covariance")
        if model.lowering.decomposed:
            raise UnsupportedError(
                "covariance() needs whole semidefinite cones, and this solve has split one into "
                "cliques; solve(requires_grad=True) keeps them whole"
            )
        found, message = covariance(model, self._sides, expression)
        if message:
            warn(message, DerivativeWarning)
        return found

    def _solved_derivative(self, name: str) -> Derivative:
        if self.status not in (None, OPTIMAL):
            raise SolverError(
                f"{name}() needs an optimal solution, and the status is {self.status}"
            )
        if self._derivative is None:
            raise ValueError(f"{name}() needs the last solve to be solve(requires_grad=True)")
        return self._derivative

    def _solve(
        self,
        options: Options,
        warm_start: bool,
        verbose: bool,
        differentiated: list[Parameter] | None = None,
    ) -> tuple[float, str]:
        """The objective, and what the user should be told of the outcome. It does not warn."""
        started = time.perf_counter()
        # Cliques leave a solution unique only up to their shares and completions, and a helper
        # variable needs columns of its own for its derivative.
        model = self._lowered(options.tol, reduces=differentiated is None)
        if self._has_integers and differentiated is not None:
            raise UnsupportedError(
                "a model with integers has no derivatives, since its solution jumps; put "
                "Parameters with the values that were found in place of the integers"
            )
        progress: Progress | SearchProgress | None = None
        if verbose:
            if self._has_integers:
                progress = SearchProgress(self._explained(model, options).summary(), options)
            else:
                progress = Progress(model, options)
            options = replace(options, callback=progress.step)
        setup_time = time.perf_counter() - started
        run = (
            IntegerRun(model, options, warm_start, self._rewritten.restore)
            if self._has_integers
            else Run(model, options, warm_start)
        )
        if run.status == OPTIMAL:
            require_global_optimum(model, run.shares, options.tol)
        stats = run.stats(self._rewritten.constraints, setup_time)
        run.save(self._rewritten.constraints)
        if run.status == OPTIMAL:
            self.status = self.value = None  # what is left if the values refute a sign
            require_signs(model, options.tol)
        value = self._rewritten.restore(run.value())
        self.status, self.value, self.solver_stats = run.status, value, stats
        self._sides = run.sides
        self._derivative = None
        if differentiated is not None and run.status == OPTIMAL:
            self._derivative = Derivative(model, run.shares, differentiated)
        if progress:
            progress.close(run.status, value, stats)
        if run.is_interrupted:
            raise KeyboardInterrupt
        return value, stats.message

    def support(self, term: Expression) -> Any:
        """For a norm in the solved model, a boolean mask of the entries or groups of its argument
        that are not zero. For a sum of norms, their masks in a row. A term with `coords` in it gets
        its mask as a Series or a DataFrame."""
        if self.status not in (OPTIMAL, USER_LIMIT):
            outcome = "has not been solved" if self.status is None else f"is {self.status}"
            raise ValueError(f"support needs a solution, and this model {outcome}")
        if self.value in (np.inf, -np.inf) and self._has_integers:
            raise ValueError("support needs a solution, and the search has found none")
        if not self._sides:
            raise ValueError("a copy of a model must be solved again before it has a support")
        return Supports(self._nodes(), self._sides).of(term)

    def explain(self, **keywords: Any) -> Explanation:
        """The split and the method that `solve` would use with these keywords, and why."""
        return self._explained(self._lowered(), compatibility.options_from(keywords, False))

    def _explained(self, model: Model, options: Options) -> Explanation:
        search = search_section(model, options) if self._has_integers else None
        return explain(self._objective, self._constraints, model, options, search)

    def __add__(self, other: Any) -> Problem:
        if isinstance(other, int) and other == 0:
            return self
        if not isinstance(other, Problem):
            return NotImplemented
        constraints = dict.fromkeys(self._constraints + other._constraints)
        return Problem(self._objective + other._objective, constraints)

    __radd__ = __add__

    def __getstate__(self) -> dict[str, Any]:
        return {
            **self.__dict__,
            "_model": None,
            "_links": None,
            "_labels": None,
            "_sides": [],
            "_derivative": None,
            "_workers": None,
        }

    def __str__(self) -> str:
        lines = "\n           ".join(map(str, self._constraints))
        return f"{self._objective}\nsubject to {lines}" if lines else str(self._objective)

    def __repr__(self) -> str:
        return f"<problem: {self._objective}, with {len(self._constraints)} constraints>"


def _truth(value: Any) -> Constraint:
    """A comparison of plain numbers, which Python has already decided."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"expected a constraint, such as x >= 0, and got {value!r}")
    return Constant(0.0 if value else 1.0) <= 0.0
