"""Arrays with their labels, as pandas and xarray hold them."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np

from iadmm_model.expressions.data import Shape, dense
from iadmm_model.expressions.labels import Axes, Labels
from iadmm_model.extras import require


def as_pandas(value: Any, axes: Axes | None, name: str | None = None) -> Any:
    """A number, a Series or a DataFrame. More axes become the levels of a Series' index."""
    pandas, array = require("pandas", "labels", "to_pandas()"), np.array(dense(value))
    if not array.ndim:
        return array.item()
    if array.ndim == 2:
        return pandas.DataFrame(array, *_indexes(pandas, array.shape, axes))
    return pandas.Series(array.ravel(), flat_index(array.shape, axes), name=name)


def flat_index(shape: Shape, axes: Axes | None) -> Any:
    """A label for each entry, row by row."""
    pandas = require("pandas", "labels", "to_pandas()")
    indexes = _indexes(pandas, shape, axes)
    if len(indexes) == 1:
        return indexes[0]
    levels = [
        index.get_level_values(level).take(places.ravel())
        for index, places in zip(indexes, np.indices(shape), strict=True)
        for level in range(index.nlevels)
    ]
    return pandas.MultiIndex.from_arrays(levels)


def as_xarray(value: Any, axes: Axes | None, name: str | None = None) -> Any:
    """An axis without a name gets xarray's default, and a repeated name gets its axis' number."""
    xarray, array = require("xarray", "labels", "to_xarray()"), np.array(dense(value))
    coords: dict[Hashable, Any] = {}
    dims: list[Hashable] = []
    taken: set[Hashable] = set()

    def unused(wish: Hashable, k: int) -> Hashable:
        options = itertools.chain([wish], (f"{wish}_{n}" for n in itertools.count(k)))
        taken.add(found := next(option for option in options if option not in taken))
        return found

    for k, own in enumerate(axes or (None,) * array.ndim):
        dims.append(dim := unused(f"dim_{k}" if own is None or own.name is None else own.name, k))
        if own and (index := own.index) is not None:
            if index.nlevels == 1:
                coords[dim] = index.rename(dim)
                continue
            wishes = [f"{dim}_level_{n}" if w is None else w for n, w in enumerate(index.names)]
            coords[dim] = index.set_names([unused(wish, k) for wish in wishes])
    result = xarray.DataArray(array, dims=dims, name=name)
    for dim, index in coords.items():
        is_plain = index.nlevels == 1
        new = {dim: index} if is_plain else xarray.Coordinates.from_pandas_multiindex(index, dim)
        result = result.assign_coords(new)
    return result


def _indexes(pandas: Any, shape: Shape, axes: Axes | None) -> list[Any]:
    """Copies, since the user may rename them."""

    def index(own: Labels | None, size: int) -> Any:
        if own is None or own.index is None:
            return pandas.RangeIndex(size, name=own and own.dim)
        return own.index.rename(own.name) if own.index.nlevels == 1 else own.index.copy()

    return [index(own, n) for own, n in zip(axes or (None,) * len(shape), shape, strict=True)]
