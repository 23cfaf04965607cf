"""The labels that a Variable or a Parameter declares, and the user's data put in their order."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, KeysView, Mapping, Set
from typing import Any

import numpy as np

from iadmm_model.expressions.data import Shape
from iadmm_model.expressions.labels import Axes, Labels, alignment, labels_of, listed
from iadmm_model.extras import require


def declared(coords: Any, shape: Shape, name: str) -> tuple[Shape, Axes | None]:
    """The shape and the labels that `coords` gives. A `shape` other than `()` must agree."""
    pandas = require("pandas", "labels", "coords=")
    dims: tuple[Hashable, ...] = ()
    if isinstance(coords, Mapping):
        dims = tuple(getattr(coords, "dims", coords))  # xarray also lists what is no axis
        given = [coords[dim] for dim in dims]
    elif isinstance(coords, list | tuple) and not any(map(_is_label, coords)):
        given = list(coords)
    else:
        given = [coords]
    indexes = [None if own is None else _index(pandas, own, name) for own in given]
    sizes = tuple(None if index is None else len(index) for index in indexes)
    if not shape and None not in sizes:
        shape = tuple(size or 0 for size in sizes)
    if len(sizes) != len(shape) or any(
        k not in (None, n) for k, n in zip(sizes, shape, strict=True)
    ):
        raise ValueError(f"{name} has shape {shape}, and its coords have the lengths {sizes}")
    is_square = len(shape) == 2 and shape[0] == shape[1]
    axes = []
    for k, index in enumerate(indexes):
        is_default = isinstance(it := given[k], pandas.RangeIndex) and (it.start, it.step) == (0, 1)
        own = Labels(index, is_default, dims[k] if dims else None, dims, is_square, True)
        axes.append(own if dims or index is not None else None)
    return shape, tuple(axes) if any(axes) else None


def _is_label(item: Any) -> bool:
    return item is not None and (isinstance(item, str) or not isinstance(item, Iterable))


def _index(pandas: Any, labels: Any, name: str) -> Any:
    is_unordered = isinstance(labels, Set | Mapping) and not isinstance(labels, KeysView)
    if is_unordered or _is_label(labels) or getattr(labels, "ndim", 1) != 1:
        raise TypeError(
            f"the coords of {name} need an index or a list of labels for each axis, as in "
            f"coords=[frame.index, frame.columns], and not a {type(labels).__name__}"
        )
    if hasattr(type(labels), "to_index"):
        index = labels.to_index()
    elif isinstance(labels, pandas.Index):
        index = labels
    else:
        index = pandas.Index(labels if isinstance(labels, pandas.Series) else list(labels))
    if not index.is_unique:
        repeated = listed(index[index.duplicated()].unique())
        raise ValueError(
            f"the coords of {name} must be unique, and {repeated} occur more than once"
        )
    if index.nlevels == 1 and index.hasnans:
        raise ValueError(
            f"the coords of {name} lack a label at {listed(np.flatnonzero(index.isna()))}"
        )
    return index


def in_order(value: Any, axes: Axes | None, where: str) -> Any:
    """The user's data, still in its own type, with its last axes in the order of `axes`."""
    if not axes:
        return value
    if isinstance(value, list | tuple):
        is_of_labelled = any(hasattr(item, "to_numpy") for item in value)
        return [in_order(item, axes[1:], where) for item in value] if is_of_labelled else value
    value = by_dims(value, axes)
    found = labels_of(value) or ()
    for k, wanted, own in zip(range(len(found))[::-1], axes[::-1], found[::-1], strict=False):
        if wanted and own and (places := alignment(wanted, own, where)) is not None:
            is_pandas = hasattr(type(value), "iloc")
            value = value.take(places, axis=k) if is_pandas else value.isel({value.dims[k]: places})
    return value


def by_dims(value: Any, axes: Axes, fills: bool = False) -> Any:
    """An xarray with the dimensions that `axes` name last, and in their order. If it `fills`,
    those that it lacks get the length 1."""
    xarray = sys.modules.get("xarray")
    if not (xarray and isinstance(value, xarray.DataArray)):
        return value
    names = [own.name for own in axes if own and own.name is not None]
    if len(set(names)) < len(names):
        return value
    if fills and len(names) == len(axes) and set(value.dims) < set(names):
        value = value.expand_dims([name for name in names if name not in value.dims])
    is_whole = all(own and own.name in value.dims for own in axes[len(axes) - len(names) :])
    return value.transpose(..., *names) if is_whole else value


def undeclared(found: Axes | None, axes: Axes | None) -> Axes | None:
    """The labels of a value on those axes for which its Parameter declares none."""
    if not (found and axes):
        return found
    is_set = [own and own.index is not None and not own.is_position for own in axes]
    left = tuple(None if known else new for new, known in zip(found, is_set, strict=True))
    return left if any(left) else None
