"""The backward pass of a batch: from gradients in its solutions to those in its Parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Index
from iadmm_backends.problem.results import OPTIMAL
from iadmm_model.errors import SolverError
from iadmm_model.many.batch import on_threads
from iadmm_model.many.result import Records, Solutions


def backward(problem: Any, solved: Solutions, given: Mapping[int, Any]) -> tuple[Any, str]:
    """Variables and Parameters go by their place. A Parameter that the instances share gets the sum
    of their gradients. Also gives the first instance's warning."""
    instances, job = solved._origin
    parameters, count, warnings = problem.parameters(), len(instances), {}
    totals = {
        k: np.zeros((count if k in instances.varying else 1, *parameters[k].shape))
        for k in job.differentiated
    }

    def add(worker: Any, index: Index | int, found: Mapping[Any, Any]) -> None:
        for k, total in totals.items():
            if (gradient := found.get(worker.parameters[k])) is not None:
                total[index if k in instances.varying else slice(None)] += gradient

    def of(worker: Any, index: Index | int) -> dict[Any, Any]:
        return {worker.variables[place]: g[index] for place, g in given.items()}

    records: list[Records] = [solved._records]
    doubtful = np.zeros(count, bool)
    for index, worker, group in solved._records.groups:
        found, is_sure = group.backward(of(worker, index))
        add(worker, index, found)
        doubtful[index] = ~is_sure
    if doubtful.any():
        again = instances.take(np.flatnonzero(doubtful[instances.index]))
        records += on_threads(problem, again, replace(job, stacks=False))
    for part in records:
        if (failed := part.index[part.status != OPTIMAL]).size:
            raise SolverError(f"Instance {failed[0]} could not be solved again for its derivative")
        for instance, (worker, derivative) in part.derivatives.items():
            found, message = derivative.backward(of(worker, instance))
            add(worker, instance, found)
            if message:
                warnings[instance] = f"Instance {instance}: {message}"
    return totals, warnings[min(warnings)] if warnings else ""
