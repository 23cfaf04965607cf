"""Reads certificates and limits back into the user's own terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from iadmm_backends.core.arrays import largest
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import Solution
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.labels import entry_text
from iadmm_model.expressions.leaves import Stored, Variable
from iadmm_model.lowering.component import Component
from iadmm_model.messages.conflicts import NEGLIGIBLE, forcing
from iadmm_model.messages.conflicts import conflicts as conflicts

_LISTED = 8
_CAUSES = {
    "asymptote": "A likely cause: the constraints are met ever more nearly as {name} runs away, "
    "but perhaps by no point at all. A bound on the variables would settle it.",
    "cancellation": "The cause: the objective is a small difference of large, independent parts, "
    "which rounding hides. Solve each part as a problem of its own.",
    "collinear": "A likely cause: the column of {name} is nearly a combination of the others, as "
    "timestamps are of an intercept. Centre this column, or scale it to a modest range.",
    "constant": "A likely cause: the objective's constant cancels the rest of it, and rounding "
    "hides the difference. Leave the constant out, or write a square without multiplying it out.",
    "origin": "A likely cause: {name} is very large, so that rounding hides the details. Count it "
    "from a nearby origin, or in units that grow with it.",
    "spread": "A likely cause: some numbers in the model are huge beside the rest. Write a "
    "forbidden choice as a constraint, and leave out a limit that is never reached.",
}


def runaways(component: Component, solution: Solution, declared: Any) -> list[Expression]:
    """The variables that move along a ray on which the objective improves without end."""
    assert solution.ray is not None
    spans = component.columns.spans
    moves = {x: largest(solution.ray[span]) for x, span in spans.items() if declared(x)}
    least = NEGLIGIBLE * max(moves.values(), default=0.0)
    return [x.whole if isinstance(x, Stored) else x for x, move in moves.items() if move > least]


def infeasible(sources: Sequence[Any], constraints: Sequence[Constraint]) -> str:
    message = f"The problem is infeasible. No point satisfies {_named(sources, constraints)}."
    if not (face := getattr(sources, "face", None)):
        return message
    return (
        f"{message} The conflict shows on the face of the semidefinite cones that is forced by "
        f"{_named(face, constraints)}."
    )


def on_a_face(component: Component, solution: Solution, constraints: Sequence[Constraint]) -> str:
    """For an optimum that was proved on a face; otherwise empty."""
    if not (face := forcing(component, solution)):
        return ""
    return (
        "The model has no interior: all its points lie on the face of the semidefinite cones that "
        f"is forced by {_named(face, constraints)}. The optimum is proved on that face. The dual "
        "values are those of the face, so a dual matrix need not be semidefinite off it."
    )


def _named(sources: Sequence[Any], constraints: Sequence[Constraint]) -> str:
    numbers = {constraint: k for k, constraint in enumerate(constraints)}

    def name(source: Any) -> str:
        if isinstance(source, Constraint):
            return f"constraint {numbers[source]} ({source})"
        return f"the {'bounds' if isinstance(source, Variable) else 'domain'} of {source}"

    pairs = zip(sources[:_LISTED], getattr(sources, "entries", [""] * _LISTED), strict=False)
    return _listed([name(source) + f" at {at}" * bool(at) for source, at in pairs], len(sources))


def unbounded(variables: Sequence[Expression]) -> str:
    names = _listed([str(x) for x in variables[:_LISTED]], len(variables))
    return (
        f"The problem is unbounded. The objective improves without end as {names} "
        f"run{'s' * (len(variables) == 1)} away; a bound or a penalty may be missing."
    )


def unattained(variables: Sequence[Expression]) -> str:
    names = _listed([str(x) for x in variables[:_LISTED]], len(variables))
    return (
        f"The infimum seems not to be attained: the objective keeps improving as {names} "
        f"run{'s' * (len(variables) == 1)} away, so the size of the values means nothing. A bound "
        "or a small penalty would give a solution. In a classifier, the data may be separable."
    )


def cause(component: Component, solution: Solution, declared: Any) -> str:
    """What is likely to have stopped a solve, and the rewrite that helps; empty if not known."""
    if not solution.cause or solution.ray is not None:
        return ""
    kind, column = solution.cause
    x, span = next((x, s) for x, s in component.columns.spans.items() if s.start <= column < s.stop)
    place = entry_text(x.shape, x.labels, column - span.start) if x.shape and declared(x) else ""
    return _CAUSES[kind].format(name=f"{x}{place}")


def user_limit(solution: Solution, options: Options, likely: str = "") -> str:
    cause, advice = {
        "max_iter": (f"at max_iter={options.max_iter}", "Raise max_iter"),
        "time_limit": (f"at time_limit={options.time_limit}", "Raise time_limit"),
        "callback": ("at the callback's request", "Solve again to go on from this point"),
    }.get(
        solution.reason,
        ("when it made no more progress", "Check that the optimum is attained, rescale the data"),
    )
    finish = "" if options.finish else ", allow finish=True"
    return (
        f"The solve stopped {cause}, short of tol={options.tol:g}. Its best point has a relative "
        f"gap of {solution.gap:.1e}, a primal residual of {solution.primal_residual:.1e} and a "
        f"dual residual of {solution.dual_residual:.1e}. {advice}{finish}, or loosen tol."
        f" {likely}"
    ).strip()


def _listed(names: list[str], count: int) -> str:
    if count > len(names):
        names = [*names, f"{count - len(names)} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
