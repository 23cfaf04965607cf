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
    """An objective and constraints. Only the values of its Parameters can change afterwards.

    The sum of two problems has the sum of their objectives, and the constraints of both.

    Parameters
    ----------
    objective : Minimize or Maximize
        What to optimise.
    constraints : iterable of Constraint, optional
        What must hold.

    Attributes
    ----------
    status : str or None
        After a solve, "optimal", "infeasible", "unbounded" or "user_limit". They are also named
        `im.OPTIMAL`, `im.INFEASIBLE`, `im.UNBOUNDED` and `im.USER_LIMIT`.
    value : float or None
        What the last solve returned.
    solver_stats : SolverStats or None
        What the last solve did.
    objective, constraints : as given
        The constraints are in a new list.
    var_dict, param_dict : dict
        The Variables and the Parameters, by name.
    size_metrics : object
        Counts of the model as written: `num_scalar_variables`, `num_scalar_data`,
        `num_scalar_eq_constr`, `num_scalar_leq_constr`, `max_data_dimension` and
        `max_big_small_squared`.
    compilation_time : float or None
        The same as `solver_stats.setup_time`.

    Examples
    --------
    >>> x = im.Variable(2)
    >>> problem = im.Problem(im.Minimize(im.sum_squares(x)), [im.sum(x) == 1])
    >>> print(round(problem.solve(), 3), problem.status, x.value.round(3))
    0.5 optimal [0.5 0.5]
    """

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
        """Whether the DCP rules show that the problem is convex. `dpp` has no effect."""
        return self._objective.is_dcp() and all(c.is_dcp() for c in self._constraints)

    def is_dpp(self, context: str = "dcp") -> bool:
        """The same as `is_dcp`, since Parameters may enter in any way. `context` is unused."""
        return self.is_dcp()

    def is_lp(self) -> bool:
        """Whether it is convex, with a piecewise linear objective and constraints."""
        return self.is_qp() and self._objective.expr.is_pwl()

    def is_qp(self) -> bool:
        """Whether it is convex, with a piecewise quadratic objective over a polyhedron."""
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
        """The Constants in it."""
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
        """The Variables in it."""
        return [node for node in self._nodes() if isinstance(node, Variable)]

    def parameters(self) -> list[Parameter]:
        """The Parameters in it, with those in the variables' bounds."""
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
        """Solve the problem, and set `status`, `solver_stats`, and the values and dual values.

        Parameters
        ----------
        solver : str, optional
            Accepted as in CVXPY. Any but "IADMM" warns, and neither it nor its options are used.
        warm_start : bool, default True
            Start from the last solve, or else from values assigned to variables.
        verbose : bool, default False
            Print the split, the progress and a summary.
        requires_grad : bool, default False
            Keep what `backward` and `derivative` need.
        tol : float, default 1e-6
            The relative gap and residuals that count as optimal.
        max_iter : int, default 100_000
            A limit on IADMM and Newton steps together. With integers, it counts nodes.
        time_limit : float, optional
            A limit in seconds.
        callback : callable, optional
            Called with each `Step`, or with integers after each node. A true result stops the
            solve.
        method : {"auto", "iadmm", "pppm"}, default "auto"
            The method of the split.
        route : {"auto", "primal", "dual"}, default "auto"
            The problem to split. Where there is no dual split, "dual" raises a `ValueError` that
            says why.
        penalty : {"adaptive", "fixed", "accelerated", "heuristic"}, default "adaptive"
            The rule for IADMM's penalty. "adaptive" balances the residuals within the interval that
            ensures convergence, "fixed" is classical ADMM, "accelerated" takes the top of the
            interval, and "heuristic" ignores it and may not converge.
        beta0 : float, optional
            The first penalty, in equilibrated units.
        restarts : bool, default True
            With False, the adaptive rule stays inside its interval, with no restarts or
            extrapolation.
        finish : bool or str, default True
            Allow Newton steps. "interior_point", "semismooth_newton", "projected_newton" or
            "active_set" makes that method take over, or raises a `ValueError` that says why it
            cannot.
        working_set : bool, default True
            Allow working sets and the compression of rows. With this and `finish` False, only IADMM
            or PPPM runs.

        Returns
        -------
        float
            The objective's value. For a minimisation it is `inf` if the problem is infeasible, and
            `-inf` if it is unbounded. At a limit, it is that of the best point so far.

        Raises
        ------
        DCPError
            The rules do not show that the problem is convex.
        ParameterError
            A Parameter has no value.

        Warns
        -----
        StatusWarning
            The status is not "optimal", or the infimum is not attained. At a limit, it is a
            `LimitWarning`.

        Examples
        --------
        >>> x = im.Variable(2)
        >>> budget = im.sum(x) <= 4
        >>> problem = im.Problem(im.Maximize(im.sum(im.log(x))), [budget])
        >>> value = problem.solve(tol=1e-8)
        >>> print(problem.status, x.value.round(3), budget.dual_value.round(3))
        optimal [2. 2.] 0.5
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
        """Solve once for each of many values of the Parameters. The problem itself stays as it is.

        Parameters
        ----------
        values : dict
            For each Parameter that varies, an array with a leading axis over the instances, or a
            list, which may hold sparse matrices. The other Parameters keep their `value`.
        warm_start : bool, default True
            Start an instance from the solution of a close one.
        verbose : bool, default False
            Show a progress bar.
        workers : int, optional
            The number of threads. By default one for each core, where they pay.
        client : distributed.Client, optional
            A Dask client, whose workers then solve the instances.
        **keywords : optional
            Those of `solve`, but for `solver`, `requires_grad` and `callback`. Limits hold for each
            instance.

        Returns
        -------
        Solutions
            The statuses, values and dual values, with a leading axis over the instances.

        Warns
        -----
        StatusWarning
            Once, if any instance is not optimal.

        Examples
        --------
        >>> x, floor = im.Variable(), im.Parameter()
        >>> problem = im.Problem(im.Minimize(im.square(x)), [x >= floor])
        >>> problem.solve_many({floor: [1, 2, 3]}).value.round(3)
        array([1., 4., 9.])
        """
        options = compatibility.options_from(keywords, False)
        found = solve_many(self, values, options, warm_start, verbose, workers, client)
        if message := found.summary():
            warn(message, LimitWarning if (found.status == USER_LIMIT).any() else StatusWarning)
        return found

    def backward(self) -> None:
        """Differentiate a function of the solution with respect to the Parameters.

        It reads that function's gradient from each variable's `gradient`, where None counts as
        ones, and sets each Parameter's `gradient`. Solve with `requires_grad=True` first.

        Raises
        ------
        SolverError
            The status is not "optimal".

        Warns
        -----
        DerivativeWarning
            The solution is not unique, or not differentiable.

        Examples
        --------
        >>> x, p = im.Variable(), im.Parameter(value=1.0)
        >>> problem = im.Problem(im.Minimize(im.square(x - 2 * p)))
        >>> _ = problem.solve(requires_grad=True)
        >>> x.gradient = 5.0
        >>> problem.backward()
        >>> print(np.round(p.gradient, 3))
        10.0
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
        """Find how the solution moves, to first order, when the Parameters move.

        It reads each Parameter's `delta`, where None counts as zero, and sets each variable's
        `delta`. Solve with `requires_grad=True` first.

        Raises
        ------
        SolverError
            The status is not "optimal".

        Warns
        -----
        DerivativeWarning
            The solution is not unique, or not differentiable.

        Examples
        --------
        >>> x, p = im.Variable(), im.Parameter(value=1.0)
        >>> problem = im.Problem(im.Minimize(im.square(x - 2 * p)))
        >>> _ = problem.solve(requires_grad=True)
        >>> p.delta = 0.1
        >>> problem.derivative()
        >>> print(np.round(x.delta, 3))
        0.2
        """
        derivative = self._solved_derivative("derivative")
        given = {p: checked(p, p.delta, "delta") for p in self.parameters() if p.delta is not None}
        found, message = derivative.forward(given, self.variables())
        for x, delta in found.items():
            x.delta = delta
        if message:
            warn(message, DerivativeWarning)

    def covariance(self, expression: Expression) -> Any:
        """The covariance of a maximum-likelihood estimate, from the curvature at the solution.

            J Z (Z' H Z)^-1 Z' J'

        `H` is the Hessian of the Lagrangian, the columns of `Z` span the directions that active
        constraints and kinks leave free, and `J` is the Jacobian of `expression`. The objective
        must be the whole log-likelihood, or minus it, and not its mean. A penalty adds its
        curvature to `H`, and the result is no inference after selection.

        Parameters
        ----------
        expression : Expression
            A variable, or any real expression of the problem's variables.

        Returns
        -------
        ndarray, DataFrame or float
            A row and a column for each entry, counted row by row. It is a DataFrame if the
            expression has labels, and a number for a scalar.

        Raises
        ------
        SolverError
            The status is not "optimal".
        UnsupportedError
            There is no curvature, or the solution is not unique or not attained.

        Examples
        --------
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
        callback = options.callback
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
        if not self._has_integers and (left := run.for_whole_cones()):
            whole = self._lowered(options.tol, reduces=False)
            again = Run(whole, replace(left, callback=callback), warm_start)
            again.seconds = run.seconds = run.seconds + again.seconds
            model, run = (model, run) if again.status == USER_LIMIT else (whole, again)
            self._model = model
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
        """Which entries or groups of a norm's argument are not zero at the solution.

        An argument such as `D @ x` is zero only to the tolerance, so a threshold miscounts. This
        asks the norm's prox instead.

            term, with any weight                      the mask has an entry for each
            norm1(e), abs(e), sorted_l1(e, weights)    entry of e
            tv(x)                                      difference, or pixel with two neighbours
            norm2, norm_inf, mixed_norm, group_norm    group
            a sum of those                             entry of their masks, in the order written

        Parameters
        ----------
        term : Expression
            A norm in the solved model.

        Returns
        -------
        ndarray of bool
            It is a Series or a DataFrame if the term has `coords` in it.

        Raises
        ------
        ValueError
            The term is not in the model, or the model has no solution.

        Notes
        -----
        For a norm that is not directly on variables, the first call solves on to 1e-10 in private,
        which may take as long as the solve did. Variables in a zero group are exactly zero, also
        where groups overlap, unless that would break the tolerance.

        Examples
        --------
        >>> x = im.Variable(7)
        >>> bends = im.norm1(im.diff(x, 2))
        >>> problem = im.Problem(im.Minimize(im.sum_squares(x - [0, 1, 2, 3, 2, 1, 0]) + bends))
        >>> _ = problem.solve()
        >>> print(problem.support(bends))
        [False False  True False False]
        """
        if self.status not in (OPTIMAL, USER_LIMIT):
            outcome = "has not been solved" if self.status is None else f"is {self.status}"
            raise ValueError(f"support needs a solution, and this model {outcome}")
        if self.value in (np.inf, -np.inf) and self._has_integers:
            raise ValueError("support needs a solution, and the search has found none")
        if not self._sides:
            raise ValueError("a copy of a model must be solved again before it has a support")
        return Supports(self._nodes(), self._sides).of(term)

    def explain(self, **keywords: Any) -> Explanation:
        """The split and the method that `solve` would use, and why. Nothing is solved.

        Parameters
        ----------
        **keywords : optional
            Those of `solve` that set the method, such as `method` and `route`.

        Returns
        -------
        Explanation
            Print it, or let a notebook typeset it.

        Examples
        --------
        >>> x = im.Variable(2)
        >>> im.Problem(im.Minimize(im.sum_squares(x - 1) + im.norm1(x))).explain().method
        'IADMM'
        """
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
