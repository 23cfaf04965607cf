"""What `explain()` and the messages say of a search."""

from __future__ import annotations

import math
from collections.abc import Sequence

from iadmm_backends.problem.options import Options
from iadmm_model.explanation.notation import Line, Section, line
from iadmm_model.integers import perspective
from iadmm_model.integers.budget import Budget
from iadmm_model.integers.driver import IntegerSolution
from iadmm_model.integers.linear import linear_program
from iadmm_model.integers.milp import Milp
from iadmm_model.integers.mixed import Mixed, has_integers
from iadmm_model.integers.projection import Subset
from iadmm_model.lowering.model import Model


def search_section(model: Model, options: Options) -> Section:
    """Of the part with the most integers."""
    parts = [Mixed.of(component) for component in model.components if has_integers(component)]
    count = sum(mixed.integers.size for mixed in parts)
    booleans = sum(int(((m.bounds[0] == 0) & (m.bounds[1] == 1)).sum()) for m in parts)
    lines = [line("integers", f"{count:,}, of which {booleans:,} can only be 0 or 1.")]
    if parts:
        lines += _method(max(parts, key=lambda mixed: mixed.integers.size), options)
    proof = (
        "The best integer point is optimal once it is within the tolerance of a bound that is "
        "proved at every open node. Its integers are exact, and the other variables are solved "
        "again with them fixed."
    )
    below = "The rest of this account is about the convex problem without integrality."
    return Section("Branch and bound", [*lines, line("proof", proof), line("relaxation", below)])


def _method(mixed: Mixed, options: Options) -> list[Line]:
    if program := linear_program(mixed):
        text = "The model is piecewise linear, so scipy.optimize.milp (HiGHS) searches it."
        if not Milp(program.tightened(), mixed.problem.columns, Budget(options)).is_trusted(None):
            text += (
                " A big-M may be too large for its tolerances. If so, it only proposes a point, "
                "and our own search gives the proof."
            )
        return [line("search", text)]
    text = (
        "Each node bounds some integers, propagates that through the linear constraints, and "
        "solves the convex problem that is left. Pseudo-costs choose the branch."
    )
    lines, switches = [line("search", text)], perspective.switches_of(mixed)
    if Subset.of(mixed):
        text = (
            "Booleans switch off variables with a square in the objective, under at most one "
            "budget. With the perspectives of those squares, each node is a few LASSO solves."
        )
        lines.append(line("switches", text))
    elif count := perspective.with_squares(mixed.problem, switches)[1].columns.size:
        text = (
            f"Booleans switch off {count:,} variable{'s' * (count != 1)} with a square in the "
            "objective. The perspectives of those squares are used if they raise the bound enough."
        )
        lines.append(line("switches", text))
    return lines


def infeasible(variables: Sequence[object]) -> str:
    names = ", ".join(map(str, variables))
    choice = f"the integers in {names}" if names else "values from the finite sets"
    return f"The problem is infeasible. No choice of {choice} satisfies all the constraints."


def user_limit(solution: IntegerSolution, options: Options) -> str:
    cause, advice = {
        "max_iter": (f"at max_iter={options.max_iter} nodes", "Raise max_iter"),
        "time_limit": (f"at time_limit={options.time_limit}", "Raise time_limit"),
        "callback": ("at the callback's request", "Solve again to search from this point"),
        "interrupt": ("at an interrupt", "Solve again to search from this point"),
    }.get(
        solution.reason,
        ("since some nodes did not solve", "Bound the variables, rescale the data"),
    )
    outcome = (
        f"Its best integer point has a relative gap of {solution.gap:.1e} to the proved bound."
        if solution.objective < math.inf
        else "It has found no integer point, so the variables have no values."
    )
    opening = f"The search stopped {cause}, short of tol={options.tol:g}."
    return f"{opening} {outcome} {advice}, or loosen tol."
