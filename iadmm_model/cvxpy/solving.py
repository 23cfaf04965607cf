"""Solves the translated problem, and writes the results back."""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from iadmm_backends.problem.options import Options
from iadmm_model import errors
from iadmm_model.cvxpy import modes
from iadmm_model.cvxpy.cones import save_dual
from iadmm_model.cvxpy.translation import Translation, translated

_translations: weakref.WeakKeyDictionary[cp.Problem, Translation] = weakref.WeakKeyDictionary()


def solve(
    problem: cp.Problem,
    *args: Any,
    algorithm: str = "auto",
    gp: bool = False,
    qcp: bool = False,
    **options: Any,
) -> Any:
    """Takes the options of our `Problem.solve`. CVXPY keeps `method`, so that is `algorithm`."""
    if gp and qcp:
        raise ValueError("at most one of gp and qcp can be True")
    if gp:
        return modes.geometric(problem, lambda p: solve(p, *args, algorithm=algorithm, **options))
    if qcp and not problem.is_dcp():
        with _as_cvxpy_errors():
            return modes.quasiconvex(problem, {"method": algorithm, **options})
    if (shared := modes.bisecting.get()) is not None:
        return modes.feasibility(problem, _quiet_status, shared)
    if not problem.variables() and np.isinf(problem.objective.value or 0.0):
        return modes.cvxpy_solve(problem)  # which only evaluates it
    start = time.perf_counter()

    def run(translation: Translation) -> Any:
        translating = time.perf_counter() - start
        before = translation.problem.solver_stats
        try:
            value = translation.problem.solve(*args, method=algorithm, **options)
        except KeyboardInterrupt:
            if translation.problem.solver_stats is not before:  # a search keeps its incumbent
                _write_back(problem, translation, translating)
            raise
        _write_back(problem, translation, translating)
        return value

    return _on_translation(problem, run)


def _quiet_status(problem: cp.Problem, options: Options) -> str:
    def run(translation: Translation) -> None:
        translation.problem._solve(options, False, False)
        _write_back(problem, translation, 0.0)

    _on_translation(problem, run)
    return problem.status


def _write_back(problem: cp.Problem, translation: Translation, translating: float) -> None:
    """`problem.unpack` would evaluate the objective again, which takes passes over the data and is
    NaN where a point lies a rounding error outside an atom's domain."""
    ours, values, duals = translation.problem, {}, {}
    for variable, x in translation.variables:
        if (value := x.value) is not None:
            values[variable.id] = value if sp.issparse(value) else np.array(value)
        variable.save_value(values.get(variable.id))
    for constraint, c in translation.constraints.items():
        if (dual := save_dual(constraint, c.dual_value)) is not None:
            duals[constraint.id] = dual
    stats = ours.solver_stats
    assert stats is not None
    attributes = {
        cp.settings.SETUP_TIME: translating + stats.setup_time,
        cp.settings.SOLVE_TIME: stats.solve_time,
        cp.settings.NUM_ITERS: stats.num_iters,
        cp.settings.EXTRA_STATS: stats,
    }
    problem._status, problem._value = ours.status, ours.value
    problem._solution = Solution(ours.status, ours.value, values, duals, attributes)
    problem._solver_stats = SolverStats.from_dict(attributes, stats.solver_name)
    problem._compilation_time = attributes[cp.settings.SETUP_TIME]


def explain(problem: cp.Problem, *, algorithm: str = "auto", **options: Any) -> Any:
    """The split that `problem.solve(solver="IADMM")` would use for a CVXPY problem, and why.

    Parameters
    ----------
    problem : cvxpy.Problem
        A DCP problem.
    algorithm : {"auto", "iadmm", "pppm"}, default "auto"
        The `method` of `Problem.solve`, since CVXPY keeps that word for itself.
    **options : optional
        The other keywords of `Problem.explain`.

    Returns
    -------
    Explanation
        Print it, or let a notebook typeset it.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import iadmm_model.cvxpy
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + cp.norm1(x)))
    >>> print(iadmm_model.cvxpy.explain(problem).method, round(problem.solve(solver="IADMM"), 3))
    IADMM 1.5
    """
    options = {"method": algorithm, **options}
    return _on_translation(problem, lambda translation: translation.problem.explain(**options))


def _on_translation(problem: cp.Problem, action: Callable[[Translation], Any]) -> Any:
    """The translation is kept for as long as CVXPY's arrays and the Parameters' signs hold."""
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"expected a cvxpy.Problem, not {type(problem).__name__}")
    with _as_cvxpy_errors():
        kept = _translations.get(problem)
        if kept and kept.has_same_arrays() and kept.read_values():
            return action(kept)
        translation = translated(problem)
        translation.read_values()
        if translation.problem.is_dcp():  # or else other values may give it the signs that it needs
            _translations[problem] = translation
        return action(translation)


@contextmanager
def _as_cvxpy_errors() -> Iterator[None]:
    """An existing script catches CVXPY's classes."""
    try:
        yield
    except errors.DCPError as error:
        raise cp.error.DCPError(str(error)) from None
    except errors.ParameterError as error:
        raise cp.error.ParameterError(str(error)) from None
    except (errors.UnsupportedError, errors.SolverError) as error:
        raise cp.error.SolverError(f"IADMM cannot solve this problem: {error}") from error
