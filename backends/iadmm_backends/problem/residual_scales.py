"""The scales that the check measures by."""

from __future__ import annotations

from dataclasses import dataclass, replace

from iadmm_backends.core.arrays import EPSILON, Index, Vector

ROUNDING = 8 * EPSILON
"""Of the terms of a sum: what their rounding leaves in it."""
FLOOR = 1e-3
"""Of a modest right-hand side: the least scale of a relative residual."""
FAR = 1e3
"""In equilibrated units: over a longer way, a slope as small as rounding may add up."""
SLIGHT = 1e-3
"""In the user's units: a violation that rounding may excuse, however large the point."""
BALANCED = 1e-12
"""Of a column's terms: a smaller dual residual hides nothing that the data could express."""
SAME_SUBGRADIENT = 1e-13
"""Two subgradients are the same when they differ by this share of their group's largest entry."""
NEGLIGIBLE = 1e-7
"""A modulus or a weight, in equilibrated units. A smaller one would freeze IADMM's penalty, and
gives a bound on the gap that rounding cannot meet."""


@dataclass(frozen=True)
class ResidualScales:
    """What the check needs beyond the equilibrated problem."""

    small: float
    """The size of a modest right-hand side."""
    moduli: Vector
    """The quadratic's Hessian is at least this diagonal."""
    column_units: Vector
    row_units: Vector
    cost_unit: float
    """What 1 in the user's units is, in each variable, in each row and in the objective. Scales
    that come from the data grow with a far origin or an idle number, and these do not."""

    def restricted(self, columns: Index) -> ResidualScales:
        return replace(self, moduli=self.moduli[columns], column_units=self.column_units[columns])
