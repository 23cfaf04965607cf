"""What all constraints share: their text, their violation and their dual value."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

DualSource = tuple[Callable[[Any], Any], Any]
"""A constraint's reader, and the multipliers for it to read."""


class Constraint:
    args: tuple[Any, ...]
    """The expressions that it relates."""
    shape: tuple[int, ...]
    label: str | None = None
    """A name for messages, in place of the constraint's text."""
    labels: Any = None
    """Those of the axes of a comparison, as an expression has them."""
    _dual: Any = None
    _dual_source: DualSource | None = None

    def is_dcp(self, dpp: bool = False) -> bool:
        raise NotImplementedError

    @property
    def residual(self) -> Any:
        """How far each entry is from holding, or None if a value is missing."""
        raise NotImplementedError

    def format(self) -> str:
        raise NotImplementedError

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def dual_value(self) -> Any:
        """The multiplier from the last solve; None before it."""
        self.settle()
        return self._dual

    def settle(self) -> None:
        """Work out the dual value now."""
        if (source := self._dual_source) is not None:
            reader, multipliers = source
            self._dual, self._dual_source = self.shaped(reader(multipliers)), None

    def shaped(self, dual: Any) -> Any:
        """What this constraint's reader found, as its dual value."""
        return dual.reshape(self.shape)[()]

    def save(self, source: DualSource | None) -> None:
        """Note where to find the dual value, which is worked out only if it is asked for."""
        self._dual, self._dual_source = None, source

    def violation(self) -> Any:
        """How far each entry is from holding at the variables' values."""
        if (residual := self.residual) is None:
            raise ValueError(f"{self} has no violation, since a variable or parameter has no value")
        return residual

    def value(self, tolerance: float = 1e-8) -> bool:
        """Whether the constraint holds within `tolerance`."""
        return bool(np.all(self.violation() <= tolerance))

    def variables(self) -> list[Any]:
        return list(dict.fromkeys(x for arg in self.args for x in arg.variables()))

    def parameters(self) -> list[Any]:
        return list(dict.fromkeys(p for arg in self.args for p in arg.parameters()))

    def set_label(self, label: str | None) -> Constraint:
        self.label = label
        return self

    def name(self) -> str:
        return self.format() if self.label is None else f"{self.label}: {self.format()}"

    def __str__(self) -> str:
        return self.name()

    def __repr__(self) -> str:
        return f"<constraint {self}>"

    def __bool__(self) -> bool:
        raise TypeError(
            f"the constraint {self} has no truth value; "
            "write a chain such as 0 <= x <= 1 as two constraints"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_dual": self.dual_value, "_dual_source": None}
