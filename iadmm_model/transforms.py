"""Atoms that are defined by a problem of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import USER_LIMIT
from iadmm_model.atoms.atom import Terms
from iadmm_model.atoms.implicit import Implicit
from iadmm_model.derivatives.jacobians import Values, jacobian
from iadmm_model.errors import SolverError, UnsupportedError
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.contractions import vdot
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Parameter, Variable
from iadmm_model.expressions.objective import Maximize
from iadmm_model.expressions.traits import UNLABELLED
from iadmm_model.labels.wiring import Wiring, broadcast, wiring
from iadmm_model.lowering.duality import ConicSet
from iadmm_model.messages.dcp import require_dcp
from iadmm_model.problem import Problem

_TOLERANCE = 1e-8  # of the solve behind a value, which an outer problem reports as its own


class Support(Implicit):
    title = "suppfunc"

    def __init__(
        self, y: Expression, x: Variable, constraints: list[Constraint], conic: ConicSet
    ) -> None:
        self.x, self.constraints, self.conic = x, constraints, conic
        super().__init__((), (y,))
        for part in (x, *(arg for rule in constraints for arg in rule.args)):
            self.traits &= part.traits | ~UNLABELLED

    def compute(self, *values: Any) -> Any:
        return np.float64(self.solved(dense(values[0]))[0].value)

    def solved(self, y: Any, differentiated: list[Parameter] | None = None) -> tuple[Problem, Any]:
        """The problem behind the value at `y`, and its maximiser."""
        problem = Problem(Maximize(vdot(y, self.x)), self.constraints)
        kept = [(x, x.compute(), x.is_assigned) for x in problem.variables()]
        _, message = problem._solve(
            Options(tol=_TOLERANCE), False, False, differentiated=differentiated
        )
        maximiser = self.x.compute()
        for x, before, was_assigned in kept:
            x.save(before)
            x.is_assigned = was_assigned
        if problem.status == USER_LIMIT:
            raise SolverError(f"{self} has no value. {message}")
        return problem, maximiser

    def matches(self, other: Any) -> bool:
        return self.conic is other.conic

    def add_definition(self, model: Terms) -> None:
        model.inequality(self.conic.support(model, self.args[0]) - self)


@wiring.register
def _meets_its_set(node: Support) -> Wiring:
    pair = node.args[0], node.x
    operands: tuple[Any, ...] = (*pair, *node.constraints)
    return Wiring(operands, consumed=broadcast(pair), aligns=False)


@jacobian.register
def _maximiser(node: Support, k: int, values: Values, moves: Values) -> Any:
    """It is the gradient if it is unique, and else one subgradient."""
    is_moved = bool(np.any(moves[0]))
    problem, maximiser = node.solved(dense(values[0]), [] if is_moved else None)
    if is_moved and problem._solved_derivative("derivative").forward({}, [])[1]:
        raise UnsupportedError(f"{node} has no derivative here, since its maximiser is not unique")
    return sp.csr_array(np.reshape(maximiser, (1, -1)))


def suppfunc(x: Variable, constraints: Iterable[Constraint]) -> Callable[[Any], Expression]:
    """The support function of a convex set, `y -> max(vdot(y, x))` over the `x` in the set.

    Parameters
    ----------
    x : Variable
        A real variable without structure, which stands for a point of the set.
    constraints : iterable of Constraint
        They define the set, which needs a point inside its curved constraints. They may hold no
        Parameters and no integers.

    Returns
    -------
    callable
        It takes an affine `y` of the size of `x`, and gives a convex scalar, whose `value` takes a
        solve.

    Examples
    --------
    >>> x = im.Variable(2)
    >>> worst_case = im.suppfunc(x, [im.norm(x) <= 1])
    >>> print(worst_case([3, 4]).value.round(3))
    5.0
    """
    rules = list(constraints)
    if not isinstance(x, Variable) or x.layout:
        raise ValueError(
            "suppfunc needs a real Variable without structure; use constraints for that"
        )
    whole = Problem(Maximize(0 * x.sum()), rules)
    require_dcp(whole.objective, rules)
    if whole.is_mixed_integer():
        raise UnsupportedError("the set of suppfunc may hold no integers")
    if parameters := whole.parameters():
        raise ValueError(f"the set of suppfunc may hold no Parameter, such as {parameters[0]}")
    conic = ConicSet(x, rules)

    def support(y: Any) -> Expression:
        y = as_expression(y)
        if y.size != x.size:
            raise ValueError(f"the set's points have shape {x.shape}, and {y} has shape {y.shape}")
        return Support(y if y.shape == x.shape else y.reshape(x.shape), x, rules, conic)

    return support
