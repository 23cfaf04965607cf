"""CVXPY's perspective in the terms of ours, which divides the variables of `f` and nothing else."""

from __future__ import annotations

from typing import Any

import cvxpy as cp


def unfolded(node: Any) -> tuple[cp.Expression, cp.Expression | None, list[cp.Constraint]]:
    """The function and its recession function, and the constraints under which they hold.

    A copy of the atom, such as `partial_optimize` makes, keeps `f` and changes only the arguments.
    A new variable then stands in `f` for each argument that changed.
    """
    stand_ins: dict[int, cp.Variable] = {}
    constraints: list[cp.Constraint] = []
    for x, arg in zip(node.f.variables(), node.args[1:], strict=True):
        if arg is not x:
            stand_ins[id(x)] = cp.Variable(x.shape, **x.attributes)
            constraints.append(stand_ins[id(x)] == arg)
    f, limit = node.f, node.f_recession
    if stand_ins:
        f, limit = f.tree_copy(stand_ins), None if limit is None else limit.tree_copy(stand_ins)
    return f, limit, constraints
