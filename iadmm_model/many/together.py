"""Instances of a piecewise model, lowered as arrays with a leading axis and solved in one call."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import OPTIMAL
from iadmm_model.derivatives.group import GroupDerivative
from iadmm_model.expressions.comparisons import Comparison
from iadmm_model.expressions.leaves import Parameter
from iadmm_model.lowering.refill import Refill
from iadmm_model.lowering.stacked_forms import require
from iadmm_model.lowering.terms import Term
from iadmm_model.many.result import Records


def solve_together(
    worker: Any,
    values: Mapping[Parameter, Any],
    options: Options,
    wanted: list[Parameter] | None,
    records: Records,
    first: int,
) -> int:
    """Record instances from the row `first`, up to one that needs a solve of its own; say how many.

    The worker's solver must be repeating. Derivatives are kept in the `wanted`
    Parameters. Raises `NotStackable` for a model that does not suit.
    """
    problem, count = worker.problem, len(next(iter(values.values())))
    model, constraints = problem._model, problem._rewritten.constraints
    component = model.components[0]
    require(not any(x.layout or x.symmetric for x in worker.variables))
    require(all(x in component.columns.spans for x in worker.variables))
    with np.errstate(all="ignore"):
        refill = Refill(model, values, count)
    sound = count if refill.is_sound.all() else int(refill.is_sound.argmin())
    found = component.solver.solve_batch(refill.data, sound, options)
    if not (count := found.steps.size):
        return 0
    rows = slice(first, first + count)
    if wanted:
        shared = {p: np.asarray(p.snapshot())[None] for p in wanted if p not in values}
        solved = shared | {p: given[:count] for p, given in values.items()}
        with np.errstate(all="ignore"):
            group = GroupDerivative(model, refill, found, solved, wanted)
        records.groups.append((records.index[rows], worker, group))
    records.status[rows], records.steps[rows] = OPTIMAL, found.steps
    records.value[rows] = problem._rewritten.restore(found.objective)
    for place, x in enumerate(worker.variables):
        own = found.x[:, component.columns.spans[x]]
        records.write(rows, (place, None), own.reshape(count, *x.shape), x.shape)
    multipliers = (
        refill.multipliers(*found[:3]) if constraints and component.boxes else np.empty((count, 0))
    )
    for place, constraint in enumerate(constraints, len(worker.variables)):
        reader, shape = model.lowering.readers[constraint], constraint.shape
        if isinstance(reader, Term) and isinstance(constraint, Comparison):
            records.write(
                rows, (place, None), multipliers[:, reader.rows].reshape(count, *shape), shape
            )
            continue
        for row, own in enumerate(multipliers, first):
            records.put(row, place, constraint.shaped(reader(lambda term, own=own: own[term.rows])))
    return count
