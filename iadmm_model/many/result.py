"""The solutions of a batch, stacked along a leading axis."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Index
from iadmm_backends.problem.results import OPTIMAL, USER_LIMIT
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.labels import Labels
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.tables import as_pandas, as_xarray
from iadmm_model.extras import require


class Records:
    """What came of some instances. Variables and constraints go by their place in the problem."""

    def __init__(self, index: Index) -> None:
        self.index, count = index, index.size
        self.status = np.full(count, USER_LIMIT, "U10")
        self.value, self.steps = np.full(count, np.nan), np.zeros(count, int)
        self.arrays: dict[tuple[int, int | None], np.ndarray] = {}
        """By the place, and by the part of a dual value that is a list."""
        self.messages: dict[int, str] = {}
        """Of the first instance that has one, by its index."""
        self.derivatives: dict[int, Any] = {}
        """The worker and the `Derivative` of each instance that had a solve of its own."""
        self.groups: list[tuple[Index, Any, Any]] = []
        """For the others: their indices, their worker and their `GroupDerivative`."""

    def put(self, row: Any, place: int, value: Any) -> None:
        if isinstance(value, list):
            for part, entry in enumerate(value):
                self.write(row, (place, part), entry, np.shape(entry))
        elif value is not None:
            self.write(row, (place, None), value, np.shape(value))

    def write(self, rows: Any, key: tuple[int, int | None], values: Any, shape: Any) -> None:
        if key not in self.arrays:
            kind = np.result_type(values, float)
            self.arrays[key] = np.full((self.index.size, *shape), np.nan, kind)
        self.arrays[key][rows] = values

    def absorb(self, part: Records) -> None:
        rows = part.index
        self.status[rows], self.value[rows], self.steps[rows] = part.status, part.value, part.steps
        for key, array in part.arrays.items():
            self.write(rows, key, array, array.shape[1:])
        self.messages |= part.messages
        self.derivatives |= part.derivatives
        self.groups += part.groups


class Solutions:
    """The result of `Problem.solve_many`, with a leading axis over its instances.

    `result[variable]` gives the values, and `result[constraint]` the dual values, with NaN for a
    instance that has none. Where a dual value is a list, as for `SOC`, so is this. `len(result)`
    counts the instances.

    Attributes
    ----------
    status, value : ndarray
        What `Problem.solve` would set for each instance.
    steps : ndarray of int
        Those of IADMM and of the Newton finish, together.

    Examples
    --------
    >>> x, p = im.Variable(), im.Parameter()
    >>> floor = x >= p
    >>> result = im.Problem(im.Minimize(im.square(x)), [floor]).solve_many({p: [1, 2]})
    >>> print(result.status, result[x].round(3), result[floor].round(3))
    ['optimal' 'optimal'] [1. 2.] [2. 4.]
    """

    def __init__(
        self,
        keys: Sequence[Variable | Constraint],
        records: Records,
        origin: Any,
        names: Labels | None,
    ) -> None:
        names = names or Labels(None)
        self._names = replace(names, dim="instance") if names.name is None else names
        self._origin = origin
        """The instances and the job, if there is to be a backward pass."""
        self._places, self._records = {key: k for k, key in enumerate(keys)}, records
        self.status, self.value = records.status, records.value
        self.steps = records.steps

    def __len__(self) -> int:
        return self.status.size

    def __getitem__(self, key: Variable | Constraint) -> Any:
        if not isinstance(key, Variable | Constraint) or key not in self._places:
            raise KeyError(f"{key!r} is not a variable or a constraint of the problem")
        place, arrays = self._places[key], self._records.arrays
        if (place, 0) in arrays:
            return [array for (own, _), array in arrays.items() if own == place]
        if (place, None) in arrays:
            return arrays[place, None]
        return np.full((len(self), *key.shape), np.nan)

    def to_pandas(self, key: Variable | Constraint | None = None) -> Any:
        """`result[key]` with its labels, and a row for each instance.

        The instances have the labels of the values that `solve_many` was given, or else numbers.

        Parameters
        ----------
        key : Variable or Constraint, optional
            Without one, the result is a DataFrame of `status`, `value` and `steps`.

        Returns
        -------
        Series or DataFrame
            A Series for a scalar, a DataFrame for a vector, or else a Series with a level for each
            axis.

        Examples
        --------
        >>> x, p = im.Variable(), im.Parameter()
        >>> problem = im.Problem(im.Minimize(x), [x >= p])
        >>> result = problem.solve_many({p: pd.Series({"low": 1.0, "high": 3.0})})
        >>> result.to_pandas(x).round(3).to_dict()
        {'low': 1.0, 'high': 3.0}
        """
        if key is None:
            return require("pandas", "labels", "to_pandas()").DataFrame(self._outcomes(as_pandas))
        return self._tabled(as_pandas, key)

    def to_xarray(self, key: Variable | Constraint | None = None) -> Any:
        """The same as `to_pandas`, as a DataArray; without a `key`, as a Dataset."""
        if key is None:
            return require("xarray", "labels", "to_xarray()").Dataset(self._outcomes(as_xarray))
        return self._tabled(as_xarray, key)

    def _outcomes(self, convert: Callable[..., Any]) -> dict[str, Any]:
        names = ("status", "value", "steps")
        return {name: convert(getattr(self, name), (self._names,)) for name in names}

    def _tabled(self, convert: Callable[..., Any], key: Variable | Constraint) -> Any:
        found = self[key]
        if isinstance(key, Constraint):
            return key.tabled(convert, found, (self._names,))
        return convert(found, (self._names, *(key.labels or (None,) * key.ndim)), key.name())

    def summary(self) -> str:
        """What the user should be told; empty if every instance is simply optimal."""
        if not (messages := self._records.messages):
            return ""
        counts = Counter(self.status[self.status != OPTIMAL].tolist())
        listed = " and ".join(f"{count} {status}" for status, count in counts.items())
        opening = f"The {len(self)} instances include {listed}. " if counts else ""
        return f"{opening}Instance {min(messages)}: {messages[min(messages)]}"

    def __repr__(self) -> str:
        return f"<solutions of {len(self)} instances, {(self.status == OPTIMAL).sum()} optimal>"
