"""`expression.loc[...]`, which selects by label. pandas reads the key of each axis."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np

from iadmm_model.expressions.coords import in_order
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.labels import Labels, label_text, labels_of, listed
from iadmm_model.expressions.selection import ByLabel, Select

_ALL = slice(None)


class Locator:
    def __init__(self, x: Expression) -> None:
        self._x = x

    def __getitem__(self, key: Any) -> Expression:
        x = self._x
        if isinstance(key, Mapping):
            return _located(x, _by_name(x, key))
        if not isinstance(key, tuple):
            return _located(x, (key,))
        first = x.labels[0] if x.labels else None
        if first and first.index is not None and first.index.nlevels >= max(len(key), 2):
            if x.ndim == 1:
                return _located(x, (key,))
            if all(map(sys.modules["pandas"].api.types.is_scalar, key)):
                with contextlib.suppress(KeyError):  # as in pandas, the rows have the first claim
                    return _located(x, (key,))
        return _located(x, key)


@operation
def locator(x: Expression) -> Locator:
    return Locator(x)


def _by_name(x: Expression, keys: Mapping[Any, Any]) -> tuple[Any, ...]:
    names = [own and own.name for own in x.labels or ()]
    for name in keys:
        if names.count(name) != 1:
            raise KeyError(f"{x} needs just one axis named {name!r}, and its axes are {names}")
    return tuple(keys.get(name, _ALL) for name in names)


def _located(x: Expression, keys: tuple[Any, ...]) -> Expression:
    if dots := [k for k, key in enumerate(keys) if key is ...]:
        keys = keys[: dots[0]] + (_ALL,) * (x.ndim - len(keys) + 1) + keys[dots[0] + 1 :]
    if len(keys) > x.ndim:
        raise IndexError(f"cannot index {x}, of shape {x.shape}, by {len(keys)} labels")
    picked, axes, kept = x.positions, [], list[int | None]()
    for k in reversed(range(x.ndim)):
        key, own = keys[k] if k < len(keys) else _ALL, x.labels[k] if x.labels else None
        if isinstance(key, slice) and key == _ALL:
            axes.append(own)
            kept.append(k)
            continue
        if own is None or own.index is None:
            raise KeyError(f"axis {k} of {x} has no labels; give its Variable or Parameter coords=")
        places, labels = _found(x, own, key)
        picked = picked[(_ALL,) * k + (places,)]
        if np.ndim(places):
            axes.append(labels)
            kept.append(None)
    node = Select(x, picked, ByLabel(", ".join(map(_text, keys)), tuple(kept[::-1])))
    node.labels = tuple(axes[::-1]) if any(axes) else None
    return node


def _found(x: Expression, own: Labels, key: Any) -> tuple[Any, Labels | None]:
    """The places of `key` along an axis, and the labels of the entries there."""
    pandas, index = sys.modules["pandas"], own.index
    key = list(key) if isinstance(key, Set) else key
    if hasattr(key, "to_numpy") and np.asarray(key).dtype == bool:
        key = np.asarray(in_order(key, (own,), f"the mask of {x}"))
    try:
        if pandas.api.types.is_scalar(key) and type(place := index.get_loc(key)) is int:
            return place, None
        found = pandas.Series(np.arange(len(index)), index).loc[key]
    except (KeyError, TypeError, pandas.errors.IndexingError) as error:
        if any(isinstance(part, slice) for part in (key if isinstance(key, tuple) else (key,))):
            raise KeyError(f"cannot slice {x} by {_text(key)}, among {own}: {error}") from None
        wanted = _text(key)
        if pandas.api.types.is_list_like(key) and not isinstance(key, tuple):
            wanted = listed([label for label in dict.fromkeys(key) if label not in index])
        raise KeyError(f"{x} has no label {wanted}, among {own}") from None
    if not isinstance(found, pandas.Series):
        return int(found), None
    places = found.to_numpy()
    if index.is_unique and (rows := labels_of(key)) and rows[0]:  # a look-up for each of its rows
        # Without repeats, data with the labels that were looked up would fit by position.
        return places, replace(rows[0], is_position=False) if found.index.is_unique else rows[0]
    if index.is_unique and not found.index.is_unique:
        return places, None
    # A run of times or numbers may meet another at an offset. A list or a mask goes by its labels.
    is_picked = index.inferred_type == "string" or isinstance(key, list | np.ndarray)
    is_run = not is_picked and (np.diff(places) == 1).all()
    is_slice = (is_run or isinstance(key, slice)) and found.index.nlevels == index.nlevels
    source = (own.source or own) if is_slice and (np.diff(places) > 0).all() else None
    return places, replace(own, index=found.index, is_position=False, views={}, source=source)


def _text(key: Any) -> str:
    if isinstance(key, slice):
        parts = (key.start, key.stop) if key.step is None else (key.start, key.stop, key.step)
        return ":".join("" if part is None else label_text(part) for part in parts)
    if isinstance(key, tuple):
        return f"({', '.join(map(_text, key))})"
    if isinstance(key, list):
        return listed(key)
    return "..." if hasattr(key, "__len__") and not isinstance(key, str) else label_text(key)
