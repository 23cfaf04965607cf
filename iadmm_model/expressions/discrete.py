"""Which entries of a variable are integers, and which of those are 0 or 1."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_model.expressions.data import Shape
from iadmm_model.expressions.layouts import Layout

_OFF_INTEGER = 1e-6  # by which an assigned value may miss, as another solver's result does


class Discrete(NamedTuple):
    """Two masks of the entries, in order. Each boolean is also among the integers."""

    integer: Vector
    boolean: Vector

    @staticmethod
    def of(shape: Shape, integer: Any, boolean: Any, name: str) -> Discrete | None:
        if integer is False and boolean is False:
            return None
        booleans = _mask(shape, boolean, f"boolean= of {name}")
        integers = _mask(shape, integer, f"integer= of {name}") | booleans
        return Discrete(integers, booleans) if integers.any() or boolean is True else None

    def stored(self, layout: Layout | None) -> tuple[Vector, Vector, Vector]:
        """The masks of the numbers that the variable stores, and what each is for an entry of 1."""
        if not layout:
            return self.integer, self.boolean, np.ones(self.integer.size)
        integer, boolean = (layout.gathered(1.0 * mask)[0] > 0 for mask in self)
        return integer, boolean, np.where(integer, layout.compressed(np.ones(layout.shape)), 1.0)

    def rounded(self, value: Any) -> Any:
        return np.where(self.integer.reshape(np.shape(value)), np.round(value) + 0.0, value)[()]

    def checked(self, value: Any, name: str) -> Any:
        whole = self.rounded(value)
        if not (np.abs(whole - value).ravel()[self.integer] <= _OFF_INTEGER).all():
            raise ValueError(f"the value of {name} must be whole numbers in its integer entries")
        if not np.isin(np.ravel(whole)[self.boolean], (0, 1)).all():
            raise ValueError(f"the value of {name} must be zeros and ones in its boolean entries")
        return whole


def _mask(shape: Shape, given: Any, what: str) -> Vector:
    if given is None or (np.isscalar(given) and given in (0, 1)):
        return np.full(math.prod(shape), bool(given))
    mask = np.zeros(shape or (1,), bool)
    try:
        places = np.asarray(given if hasattr(given, "__getitem__") else list(given))
        if places.dtype == bool and places.shape == shape:
            return places.ravel().copy()
        if places.size:
            index = places if isinstance(given, tuple) else places.T
            is_flat = places.ndim != 2 and not isinstance(given, tuple)
            if is_flat or len(index) != mask.ndim or places.dtype.kind not in "iu":
                raise IndexError
            mask[tuple(index)] = True
    except (IndexError, TypeError, ValueError):
        example = (0,) * mask.ndim
        raise ValueError(
            f"{what} must be True, a list of entries such as [{example}], a tuple of indices for "
            f"each axis as np.nonzero gives, or a mask, all within the shape {shape}"
        ) from None
    return mask.ravel()
