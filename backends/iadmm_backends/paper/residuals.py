"""Relative primal and dual residuals of an iterate, which steer the penalty."""

from __future__ import annotations

from collections.abc import Callable

from iadmm_backends.core.arrays import TINY, Vector, norm
from iadmm_backends.paper.split import Block, Iterate, Split

CANCELLED = 1e-2
"""The share of `|z|` that stands for the size of `Cz` where its terms cancel, as in `Cz = 0`."""

Residuals = Callable[[Split, Iterate, Iterate, Vector, Vector, Vector], tuple[float, float]]
"""From the split, the new iterate, the one before, `By`, `Cz` and `By + Cz - b`."""


def step_residuals(
    split: Split, new: Iterate, last: Iterate, By: Vector, Cz: Vector, violation: Vector
) -> tuple[float, float]:
    """Residuals that cost no product and no prox, and do not depend on the units.

    Each step is exact for a multiplier of its own, up to its proximal term. The dual residual is
    the disagreement between the two.
    """
    assert new.y_multiplier is not None
    z_multiplier = last.multiplier + new.beta * violation
    error = norm(z_multiplier - new.y_multiplier)
    for step, now, before in ((split.y_step, new.y, last.y), (split.z_step, new.z, last.z)):
        if step.q_bound:
            error += new.beta * step.q_bound * norm(now - before) / step.bound**0.5
    primal_size = max(norm(By), norm(Cz), norm(split.b), CANCELLED * norm(new.z))
    dual_size = norm(z_multiplier)
    # When the solution or the multiplier is zero, the other side sets the scale.
    primal = norm(violation) / max(primal_size, 1e-6 * dual_size / new.beta, TINY)
    return primal, error / max(dual_size, 1e-6 * new.beta * primal_size, TINY)


def with_proximal_term(split: Split, iterate: Iterate, gradient: Vector) -> float:
    """The dual residual of the original problem at an iterate of PPPM's subproblem.

    The proximal term's gradient, `gradient`, is what the original lacks in dual feasibility. The
    columns of `C` are taken to be equilibrated.
    """
    size = max(norm(iterate.multiplier), TINY)
    return max(iterate.dual_residual, min(norm(gradient) / size, 1.0))


def kkt_residuals(
    split: Split, new: Iterate, last: Iterate, By: Vector, Cz: Vector, violation: Vector
) -> tuple[float, float]:
    """The paper's `R_p` and `R_d`. A term in `P` enters through its gradient."""
    primal = norm(violation) / max(norm(By), norm(Cz), norm(split.b), TINY)
    return primal, kkt_dual_residual(split, new)


def kkt_dual_residual(split: Split, iterate: Iterate, gradient: Vector | None = None) -> float:
    """The paper's `R_d`, which reads the split itself and so has no use for PPPM's `gradient`."""
    if iterate.Ct_multiplier is None:
        iterate.Ct_multiplier = split.C.rmatvec(iterate.multiplier)
    return max(
        _fixed_point_error(split.f, iterate.y, split.B.rmatvec(iterate.multiplier)),
        _fixed_point_error(split.g, iterate.z, iterate.Ct_multiplier),
    )


def _fixed_point_error(F: Block, v: Vector, linear: Vector) -> float:
    moved = v - linear - F.P @ v if F.P else v - linear
    return norm(v - F.as_oracle(v.size).prox(moved, 1.0)) / max(norm(v), norm(linear), TINY)
