"""What all constraints share: their text, their violation and their dual value."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from iadmm_model.expressions.labels import Axes
from iadmm_model.expressions.tables import as_pandas, as_xarray

DualSource = tuple[Callable[[Any], Any], Any]
"""A constraint's reader, and the multipliers for it to read."""


class Constraint:
    """A condition on variables, made by `<=`, `>=`, `==`, `>>`, `<<` or a cone such as `SOC`.

    A comparison holds entry by entry, with broadcasting. The DCP rules allow `convex <= concave`
    and `affine == affine`.

    Attributes
    ----------
    dual_value : ndarray, float, list or None
        The multiplier from the last solve. The Lagrangian of a minimisation adds
        `dual_value * (a - b)` for `a <= b` or `a == b`. A cone with several arguments has a list,
        with an array for each.
    residual : ndarray, float or None
        What `violation()` gives, or None if a value is missing.
    shape, size : as in numpy
        Those of a comparison's entries.
    args : tuple of Expression
        The expressions that it relates.
    expr : Expression
        `a - b`, for a comparison `a <= b` or `a == b`.
    label : str or None
        A name for messages, which `set_label` sets.

    Methods
    -------
    violation, value
        How far it is from holding, and whether it holds.
    to_pandas, to_xarray
        The dual value, with labels.
    set_label, name, is_dcp, variables, parameters
        Its name, its convexity and its leaves.

    Examples
    --------
    >>> x = im.Variable(name="x")
    >>> floor = (x >= 3).set_label("floor")
    >>> _ = im.Problem(im.Minimize(im.square(x)), [floor]).solve()
    >>> print(floor, floor.dual_value.round(3), floor.value(1e-6))
    floor: x >= 3 6.0 True
    """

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
        """Whether the DCP rules show that it is convex. `dpp` has no effect."""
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

    def to_pandas(self) -> Any:
        """The dual value, with the labels of the constraint's entries.

        Returns
        -------
        float, Series, DataFrame or list
            As from `Expression.to_pandas`. For a cone, a list with one for each argument.

        Examples
        --------
        >>> x = im.Variable(coords=[["oil", "gas"]])
        >>> need = x >= pd.Series({"gas": 2.0, "oil": 1.0})
        >>> _ = im.Problem(im.Minimize(im.sum_squares(x)), [need]).solve()
        >>> need.to_pandas().round(3).to_dict()
        {'oil': 2.0, 'gas': 4.0}
        """
        return self.tabled(as_pandas, self._known_dual())

    def to_xarray(self) -> Any:
        """The dual value as a DataArray, as `to_pandas` gives it for pandas."""
        return self.tabled(as_xarray, self._known_dual())

    def _known_dual(self) -> Any:
        if (dual := self.dual_value) is None:
            raise ValueError(f"{self} has no dual value; solve the problem, and check its status")
        return dual

    def tabled(self, convert: Callable[..., Any], dual: Any, leading: Axes = ()) -> Any:
        """`convert` of a dual value, which may be stacked along some `leading` axes."""

        def table(part: Any, owner: Any) -> Any:
            shape = np.shape(part)[len(leading) :]
            axes = owner.labels if owner.shape == shape else None
            return convert(part, (*leading, *(axes or (None,) * len(shape))), self.label)

        if isinstance(dual, list):
            return list(map(table, dual, self.args))
        return table(dual, getattr(self, "expr", self))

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
        """The Variables in it."""
        return list(dict.fromkeys(x for arg in self.args for x in arg.variables()))

    def parameters(self) -> list[Any]:
        """The Parameters in it."""
        return list(dict.fromkeys(p for arg in self.args for p in arg.parameters()))

    def set_label(self, label: str | None) -> Constraint:
        """Call it `label` in messages, such as that of an infeasible model, and return it."""
        self.label = label
        return self

    def name(self) -> str:
        """Its label, if it has one, and its text."""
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
