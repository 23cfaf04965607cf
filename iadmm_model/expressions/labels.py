"""The labels along one axis of pandas or xarray data, and what happens where two axes meet.

Neither library is imported: data of theirs can only exist once the user has loaded them.
"""

from __future__ import annotations

import sys
import weakref
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Index

_SHOWN = 4  # labels in a message
_WAY_OUT = "To pair the entries by position, pass the data as .to_numpy()"
_tokens: dict[int, object] = {}


@dataclass(frozen=True, eq=False)
class Labels:
    index: Any
    """A pandas index; None if the axis has only a name."""
    is_position: bool = False
    """Whether the index is the default, which says nothing unless it meets its own permutation."""
    dim: Hashable | None = None
    """xarray's name for the axis."""
    dims: tuple[Hashable, ...] = ()
    """The names of all the axes of its array."""
    is_of_square: bool = False
    is_declared: bool = False
    """Whether they come from `coords`."""
    views: dict[Hashable, int] = field(default_factory=dict)
    """For each array that the data or the index is a slice of, where the slice starts."""
    source: Labels | None = None
    """The labels that these were picked from, by indexing an expression."""

    @property
    def name(self) -> Hashable | None:
        return self.index.name if self.dim is None and self.index is not None else self.dim

    def __deepcopy__(self, memo: dict[int, Any]) -> Labels:
        """They never change, and the copy of a model must know them as the same."""
        return self

    def take(self, places: Index) -> Labels:
        index = None if self.index is None else self.index.take(places)
        return replace(self, index=index, views={}, source=self.source or self)

    def equals(self, other: Labels) -> bool:
        if self.dims != other.dims or self.dim != other.dim:
            return False
        if self.index is None or other.index is None:
            return self.index is other.index
        return self.index.equals(_with_levels_of(self.index, other.index))

    def __str__(self) -> str:
        return repr(self.dim) if self.index is None else listed(self.index)


Axes = tuple[Labels | None, ...]


def are_equal(a: Axes | None, b: Axes | None) -> bool:
    if a is None or b is None:
        return a is b
    return all(u is v or (u and v and u.equals(v)) for u, v in zip(a, b, strict=True))


# Reading.


def labels_of(value: Any) -> Axes | None:
    """Those of the user's data, or None if it has none."""
    if type(value) is np.ndarray or not (pandas := sys.modules.get("pandas")):
        return None
    if isinstance(value, pandas.Series | pandas.DataFrame):
        is_one_array = value.ndim == 1 or value.dtypes.nunique() == 1
        array = value.to_numpy() if is_one_array else None
        return tuple(_of_index(index, array, k) for k, index in enumerate(value.axes))
    if (xarray := sys.modules.get("xarray")) and isinstance(
        value, xarray.DataArray | xarray.Variable
    ):
        axes = tuple(_of_dim(value, k) for k in range(value.ndim))
        return axes if any(axes) else None
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float, np.float64}:
        return _of_rows([axes for axes in map(labels_of, value) if axes])
    return None


def _of_rows(rows: list[Axes]) -> Axes | None:
    for row in rows[1:]:
        for a, b in zip(rows[0], row, strict=False):
            if a and b:
                require_one_order(a, b, "the items of a list")
    return (None, *rows[0]) if rows else None


def _of_index(index: Any, array: Any, axis: int) -> Labels:
    is_range = isinstance(index, sys.modules["pandas"].RangeIndex)
    views = _view(array, axis)
    if isinstance(index.dtype, np.dtype) and not is_range and index.nlevels == 1:
        views |= _view(index.values, 0)
    elif index.dtype.kind == "M" or hasattr(index, "freq"):
        views |= _view(index.asi8, 0)
    return Labels(index, is_range and index.start == 0 and index.step == 1, views=views)


def _of_dim(value: Any, axis: int) -> Labels | None:
    dim = value.dims[axis]
    index = getattr(value, "indexes", {}).get(dim)
    labels = Labels(None) if index is None else _of_index(index, value.data, axis)
    if dim == f"dim_{axis}":  # the default, which nobody chose
        return None if index is None else labels
    is_square = value.ndim == 2 and value.shape[0] == value.shape[1]
    return replace(labels, dim=dim, dims=value.dims, is_of_square=is_square)


def _view(array: Any, axis: int) -> dict[Hashable, int]:
    """A token stands for the array that owns the memory, which labels must not keep alive."""
    if not isinstance(array, np.ndarray):
        return {}
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    if (token := _tokens.get(id(owner))) is None:
        token = _tokens[id(owner)] = object()
        weakref.finalize(owner, _tokens.pop, id(owner), None)
    return {(token, array.strides[axis]): array.ctypes.data}


# Meeting.


def alignment(a: Labels, b: Labels, where: object, is_linked: bool = False) -> Index | None:
    """The places in `b` of the labels of `a`; None if the entries pair as they stand.

    Axes that meet only through a variable, or as the two sides of a square matrix, are `is_linked`.
    """
    if (a.source or a) is (b.source or b):
        return None
    if not _names_agree(a, b, is_linked):
        raise ValueError(
            f"The dimensions {a.dim!r}, of {a.dims}, and {b.dim!r}, of {b.dims}, meet in {where}. "
            f"Axes pair as in numpy, so transpose or rename the data. {_WAY_OUT}"
        )
    if a.index is None or b.index is None:
        return None
    first, second = a.index, _with_levels_of(a.index, b.index)
    if first.equals(second):
        return None
    if len(first) == len(second):
        if (places := _matched(first, second)) is not None:
            return places if (np.diff(places) < 0).any() else None
        if _are_slices(a, b) or (is_linked and _are_lags(a, b)):
            return None
    if a.is_position or b.is_position:
        return None
    raise ValueError(f"{difference(a, b, where)}. {_WAY_OUT}")


def difference(a: Labels, b: Labels, where: object) -> str:
    """Why two indexes cannot be aligned."""
    first, second = a.index, _with_levels_of(a.index, b.index)
    left, right = set(first), set(second)
    repeated = dict.fromkeys([*first[first.duplicated()], *second[second.duplicated()]])
    twice = f"{listed(list(repeated))} occur more than once"
    if left == right:
        return f"The labels {a} and {b} meet in {where}, and cannot be aligned, since {twice}"
    only = [
        listed(own)
        for own in ([k for k in first if k not in right], [k for k in second if k not in left])
        if own
    ]
    text = f"Different labels meet in {where}: only one side has {only[0]}"
    return (
        text
        + f", and only the other has {only[-1]}" * (len(only) > 1)
        + f"; {twice}" * bool(repeated)
    )


def misfit(a: Labels | None, b: Labels | None) -> str:
    """A sentence to add to an error, where two axes differ in length."""
    if not (a and b) or any(own.index is None or own.is_position for own in (a, b)):
        return ""
    return "" if len(a.index) == len(b.index) else f". {difference(a, b, 'this operation')}"


def require_one_order(a: Labels, b: Labels, where: object) -> None:
    """For axes of which neither can be put in the order of the other."""
    if alignment(a, b, where, is_linked=True) is not None:
        raise two_orders(a, b, where)


def two_orders(a: Labels, b: Labels, where: object) -> ValueError:
    return ValueError(
        f"The same labels come in two orders, {a} and {b}, in {where}, so the order of its entries "
        f"would be a guess. Give each Variable and Parameter coords=, or put the data in one "
        f"order, as with .reindex(). {_WAY_OUT}"
    )


def permutation(a: Labels, b: Labels) -> Index | None:
    """The places in `b` of the labels of `a`, if they are the same ones in another order."""
    if a.index is None or b.index is None:
        return None
    places = _matched(a.index, _with_levels_of(a.index, b.index))
    return places if places is not None and (np.diff(places) < 0).any() else None


def _matched(labels: Any, among: Any) -> Index | None:
    """Their places, if each is there just once."""
    places = _places(labels, among)
    return places if places is not None and (places >= 0).all() and labels.is_unique else None


def _places(labels: Any, among: Any) -> Index | None:
    """With -1 for a label that is missing; None if the two cannot be matched one to one."""
    if not among.is_unique or labels.nlevels != among.nlevels:
        return None
    try:
        return among.get_indexer(labels)
    except (TypeError, ValueError, sys.modules["pandas"].errors.InvalidIndexError):
        return None


def _with_levels_of(model: Any, index: Any) -> Any:
    if index.nlevels == 1 or (names := list(model.names)) == list(index.names):
        return index
    is_shuffled = set(names) == set(index.names) and len(set(names)) == index.nlevels
    return index.reorder_levels(names) if is_shuffled and None not in names else index


def _names_agree(a: Labels, b: Labels, is_linked: bool) -> bool:
    if a.dim is None or b.dim is None or a.dim == b.dim:
        return True
    if a.dim not in b.dims and b.dim not in a.dims:
        return a.index is not None and b.index is not None
    if a.dims == b.dims and a.is_declared and b.is_declared:  # as what flows in and out of nodes
        return a.index is not None and b.index is not None
    # A covariance needs two names for one set of labels.
    is_transposed = a.dims != b.dims and set(a.dims) == set(b.dims)
    return is_linked and not is_transposed and (a.is_of_square or b.is_of_square)


def _are_slices(a: Labels, b: Labels) -> bool:
    """Whether they are slices of one series at different offsets."""
    for whole in filter(None, (a.source, b.source)):
        found = [_places(own.index, whole.index) for own in (a, b)]
        if all(p is not None and p[0] >= 0 and (np.diff(p) > 0).all() for p in found):
            return True
    if a.source and b.source and a.source.equals(b.source):
        return True
    is_moved = any(b.views.get(key, start) != start for key, start in a.views.items())
    return is_moved and a.index.dtype == b.index.dtype and _are_shifted(a.index, b.index)


def _are_lags(a: Labels, b: Labels) -> bool:
    """Whether they are times or numbers at different offsets, whatever they were cut from."""
    kinds = {own.index.get_level_values(0).inferred_type for own in (a, b)}
    is_rising = a.index.is_monotonic_increasing and b.index.is_monotonic_increasing
    is_falling = a.index.is_monotonic_decreasing and b.index.is_monotonic_decreasing
    return (
        len(kinds) == 1
        and kinds != {"string"}
        and (is_rising or is_falling)
        and (_are_shifted(a.index, b.index))
    )


def _are_shifted(first: Any, second: Any) -> bool:
    """Whether the labels that they share, if any, end one and begin the other."""
    for early, late in ((first, second), (second, first)):
        if (places := _places(early, late)) is None:
            shifts: Any = np.flatnonzero(early == late[0]) if early.nlevels == late.nlevels else []
            if any(k and early[k:].equals(late[:-k]) for k in shifts):
                return True
        elif not (count := int((places >= 0).sum())) or np.array_equal(
            places[-count:], np.arange(count)
        ):
            return True
    return False


# Showing.


def label_text(label: Any) -> str:
    """On one line, with no character that a terminal would obey."""
    if isinstance(label, tuple):
        return f"({', '.join(map(label_text, label))})"
    text = str(label)
    return repr(text) if isinstance(label, str) or not text.isprintable() else text


def listed(labels: Any) -> str:
    shown = list(map(label_text, labels[:_SHOWN]))
    return f"[{', '.join(shown + ['...'] * (len(labels) > _SHOWN))}]"


def entry_text(shape: tuple[int, ...], axes: Axes | None, number: int) -> str:
    """The subscript of an entry, by label or by position. Entries are counted row by row."""
    pairs = zip(np.unravel_index(number, shape), axes or (None,) * len(shape), strict=True)
    parts = [k if own is None or own.index is None else own.index[k] for k, own in pairs]
    return f"[{', '.join(map(label_text, parts))}]"
