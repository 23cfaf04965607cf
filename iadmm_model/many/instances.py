"""The Parameters' values for each instance of a batch, checked, and the order to solve them in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Index
from iadmm_model.errors import ParameterError
from iadmm_model.expressions import data
from iadmm_model.expressions.coords import in_order, undeclared
from iadmm_model.expressions.labels import Axes, Labels, alignment, labels_of
from iadmm_model.expressions.leaves import CallbackParam, Parameter, supposing


class Instances:
    """Parameters go by their place in the problem's list, which is the same in a copy of it."""

    labels: Sequence[dict[Parameter, Axes]] = ()
    """Of the values of each instance in the user's order; just one if all have the same."""
    names: Labels | None = None
    """The labels of the instances themselves."""

    def __init__(self, varying: dict[int, Any], fixed: dict[int, Any], index: Index) -> None:
        self.varying, self.fixed = varying, fixed
        self.index = index
        """The place of each instance in the user's batch."""

    @staticmethod
    def of(
        parameters: list[Parameter],
        values: Mapping[Parameter, Any],
        shared: Mapping[Parameter, Any],
    ) -> Instances:
        if not isinstance(values, Mapping) or not values:
            raise TypeError("solve_many needs a dict with the values of at least one Parameter")
        places = {p: k for k, p in enumerate(parameters)}
        for p in values:
            if not isinstance(p, Parameter) or p not in places:
                raise ValueError(f"{p!r} is not a Parameter of this problem")
        values = {p: _in_order(p, data.computed(given)) for p, given in values.items()}
        varying = {places[p]: _checked(p, given) for p, given in values.items()}
        if len(lengths := {len(given) for given in varying.values()}) > 1:
            counts = ", ".join(f"{len(given)} for {parameters[k]}" for k, given in varying.items())
            raise ValueError(f"the Parameters need equally many values, and there are {counts}")
        count = lengths.pop()
        labels: dict[Parameter, list[Axes | None]] = {}
        names, orders = _orders(values)
        for p, order in orders.items():
            varying[places[p]] = _taken(varying[places[p]], order)
        fixed = {places[p]: p.checked(data.as_data(value)) for p, value in shared.items()}
        others = [p for p in parameters if p not in values and p not in shared]
        fixed |= {places[p]: p.snapshot() for p in others if not isinstance(p, CallbackParam)}
        for k, value in fixed.items():
            if value is None:
                raise ParameterError(f"the parameter {parameters[k]} has no value; set its .value")
        given = {parameters[k]: own for k, own in varying.items()}
        for p in others:
            if isinstance(p, CallbackParam) and count:
                found = _called(p, given, {p: fixed[places[p]] for p in shared}, count)
                if all(data.equal(value, found[0]) for value in found):
                    fixed[places[p]] = found[0]
                else:
                    varying[places[p]] = _checked(p, found)
            if p.value_labels:
                labels[p] = [p.value_labels]
        labels |= {p: own for p in values if any(own := _labels(p, values[p]))}
        instances = Instances(varying, fixed, np.arange(count))
        instances.names = names
        instances.labels = [
            {p: axes for p, own in labels.items() if (axes := own[k % len(own)])}
            for k in range(max(map(len, labels.values()), default=1))
        ]
        return instances

    def __len__(self) -> int:
        return self.index.size

    def take(self, places: Index | slice) -> Instances:
        index = np.arange(len(self))[places]
        varying = {
            k: given[places] if isinstance(given, np.ndarray) else _taken(given, index)
            for k, given in self.varying.items()
        }
        return Instances(varying, self.fixed, self.index[places])

    def in_order(self) -> Instances:
        """With neighbours close: a path in one number goes down, from the sparse end."""
        first, *others = self.varying.values()
        if others or not isinstance(first, np.ndarray) or first.size != len(self):
            return self
        return self.take(np.argsort(-first.ravel(), kind="stable"))

    def chunks(self, count: int) -> list[Instances]:
        edges = np.linspace(0, len(self), min(count, len(self)) + 1).astype(int)
        return [self.take(slice(*ends)) for ends in pairwise(edges)]


def _taken(values: Any, index: Index) -> Any:
    return values[index] if isinstance(values, np.ndarray) else [values[i] for i in index]


def _called(
    callback: CallbackParam, varying: dict[Parameter, Any], shared: dict[Parameter, Any], count: int
) -> list[Any]:
    """A callback reads the user's own Parameters, and not those of a worker's copy."""
    found = []
    for k in range(count):
        with supposing(shared | {p: values[k] for p, values in varying.items()}):
            found.append(callback.compute())
    return found


def _orders(values: Mapping[Parameter, Any]) -> tuple[Labels | None, dict[Parameter, Index]]:
    """Where the instances have labels, they are paired by those, in the order of the first."""
    first: Labels | None = None
    orders = {}
    for p, given in values.items():
        axes = None if isinstance(given, list | tuple) else labels_of(given)
        if axes and (own := axes[0]):
            first = own if first is None or first.index is None else first
            if (order := alignment(first, own, "the instances of solve_many")) is not None:
                orders[p] = order
            elif first.is_position and own.index is not None:
                first = own
    return first, orders


def _in_order(parameter: Parameter, values: Any) -> Any:
    is_vector = (
        parameter.size == 1 and not isinstance(values, list | tuple) and np.ndim(values) == 1
    )
    if not parameter.labels or is_vector:
        return values
    return in_order(values, (None, *parameter.labels), f"{parameter} and its values")


def _labels(parameter: Parameter, values: Any) -> list[Axes | None]:
    """Those of each value, or one for all."""
    if parameter.size == 1:
        return []
    if isinstance(values, list | tuple):
        return [undeclared(labels_of(value), parameter.labels) for value in values]
    return [undeclared(axes[1:], parameter.labels)] if (axes := labels_of(values)) else []


def _checked(parameter: Parameter, values: Any) -> Any:
    """An array with a leading axis, or a list where the values are sparse or matrix-free."""
    is_list = isinstance(values, list | tuple)
    if not (is_list and any(sp.issparse(v) or data.is_matrix_free(v) for v in values)):
        if is_list and len(set(map(np.shape, values))) > 1:
            raise ValueError(f"the values of {parameter} differ in shape")
        array = data.dense(data.as_data(values))
        if array.shape[:1] == (0,):
            return np.empty((0, *parameter.shape))
        is_number = array.ndim and parameter.size == 1 and array.size == len(array)
        if not (is_number or (array.ndim and array.shape[1:] == parameter.shape)):
            raise ValueError(
                f"{parameter} has shape {parameter.shape}, so its values need the shape "
                f"({', '.join(map(str, ('instances', *parameter.shape)))}), and have {array.shape}"
            )
        is_single = parameter.symmetric and data.precision_of(values) == np.finfo(np.float32).eps
        values = array.reshape(len(array), *parameter.shape)
        if is_single and not data.is_complex(values):
            values = values.astype(np.float32)  # so that each is judged by its own rounding
        if parameter.admits_all(values):
            return values
    found = []
    for k, value in enumerate(values):
        try:
            found.append(parameter.read(value)[0])
        except ValueError as error:
            raise ValueError(f"in instance {k}, {error}") from None
    return np.array(found) if isinstance(values, np.ndarray) else found
