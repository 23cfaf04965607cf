"""Parameters and variables: named arrays whose value can be set."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import EPSILON
from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions import data
from iadmm_model.expressions.alignment import aligned
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.coords import by_dims, declared, in_order, undeclared
from iadmm_model.expressions.definiteness import definiteness, is_diagonal, symmetric
from iadmm_model.expressions.discrete import Discrete
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.labels import Axes, labels_of, require_one_order
from iadmm_model.expressions.layouts import KINDS, Layout
from iadmm_model.expressions.sums import broadcast_shape
from iadmm_model.expressions.traits import (
    AFFINE,
    CONSTANT,
    FIXED,
    NONNEG,
    NONPOS,
    PLAIN,
    REAL,
    UNKNOWN,
    UNLABELLED,
)

_serial = itertools.count(1)
_supposed: ContextVar[Mapping[Any, Any] | None] = ContextVar("supposed values", default=None)
_OFF_LAYOUT = 1e-10  # of its largest entry, by which a value may miss its structure
_SIGNS = {"nonneg": NONNEG, "pos": NONNEG, "nonpos": NONPOS, "neg": NONPOS}
_PARAMETER_TESTS: dict[str, tuple[str, Callable[[Any, str], Any]]] = {
    "integer": ("whole numbers", lambda v, _: not (data.stored(v) % 1).any()),
    "boolean": ("zeros and ones", lambda v, _: np.isin(data.stored(v), (0, 1)).all()),
    "diag": ("diagonal", lambda v, _: is_diagonal(v)),
    "symmetric": ("symmetric", lambda v, name: symmetric(v, EPSILON, name) is not None),
    "PSD": ("positive semidefinite", lambda v, name: definiteness(v, EPSILON, name)[0] & NONNEG),
    "NSD": ("negative semidefinite", lambda v, name: definiteness(v, EPSILON, name)[0] & NONPOS),
}


class Leaf(Expression):
    """A named array whose value can be set."""

    args, depth = (), 0
    prefix = ""
    layout: Layout | None = None
    """Set if the leaf is complex, or if some of its entries are always zero."""
    value: Any
    gradient: Any = None
    """`Problem.backward` reads that of a variable, and sets that of a Parameter."""
    delta: Any = None
    """`Problem.derivative` reads that of a Parameter, and sets that of a variable."""

    def __init__(self, shape: Any, name: str | None, attributes: dict[str, Any]) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"a name must be a string, not {name!r}")
        self.shape = data.as_shape(shape)
        self.id = next(_serial)
        self._name = f"{self.prefix}{self.id}" if name is None else name
        if (coords := attributes.pop("coords", None)) is not None:
            self.shape, self.labels = declared(coords, self.shape, self._name)
            self.traits &= ~UNLABELLED
        self.size = math.prod(self.shape)
        self._value: Any = None
        self.symmetric = bool(attributes.pop("symmetric", False))
        if self.symmetric and (self.ndim < 2 or self.shape[-1] != self.shape[-2]):
            raise ValueError(f"{self} must be a square matrix, and has shape {self.shape}")
        if self.labels and self.ndim > 1 and (self.symmetric or attributes.get("hermitian")):
            rows, columns = self.labels[-2:]
            if rows and columns:
                require_one_order(rows, columns, f"the rows and columns of {self}")
        bounds = attributes.pop("bounds", None)
        self.bounds = (None, None) if bounds is None else self._checked_bounds(bounds)
        self._sign = UNKNOWN
        kinds = {}
        for key, wanted in attributes.items():
            if key in KINDS:
                if wanted is not None and (np.size(wanted) != 1 or key == "sparsity" or wanted):
                    kinds[key] = wanted
            elif key in _SIGNS:
                self._sign |= _SIGNS[key] if wanted else UNKNOWN
            else:
                raise TypeError(f"{type(self).__name__} has no attribute {key!r}")
        if kinds.get("sparsity") is False:
            del kinds["sparsity"]
        if kinds:
            self._lay_out(kinds)

    def _lay_out(self, kinds: dict[str, Any]) -> None:
        data.require_memory(self.shape, f"The array {self._name}")
        self.layout = Layout(self.shape, kinds, self._name)
        if self.layout.is_complex:
            self.traits &= ~REAL
            if self._sign or any(bound is not None for bound in self.bounds):
                raise ValueError(f"{self} is complex, so it can have neither a sign nor bounds")

    def _checked_bounds(self, bounds: Any) -> tuple[Expression | None, Expression | None]:
        if not hasattr(bounds, "__len__") or len(bounds) != 2:
            raise ValueError(f"the bounds of {self} must be a pair (lower, upper)")
        lower, upper = (None if bound is None else self._bound(bound) for bound in bounds)
        for bound in (lower, upper):
            if bound is not None:
                if not bound.is_constant() or bound.is_complex():
                    raise ValueError(f"a bound of {self} must be a real constant, unlike {bound}")
                sizes = zip(bound.shape[::-1], self.shape[::-1], strict=False)
                if bound.ndim > self.ndim or any(k not in (1, n) for k, n in sizes):
                    raise ValueError(f"{self} has shape {self.shape}, and a bound {bound.shape}")
                self.traits &= bound.traits | ~UNLABELLED
        fixed = isinstance(lower, Constant) and isinstance(upper, Constant)
        if lower is not None and upper is not None and lower.shape == upper.shape:
            for a, b in zip(lower.labels or (), upper.labels or (), strict=False):
                if a and b:
                    require_one_order(a, b, f"the bounds of {self}")
        if fixed and np.any(data.dense(lower.value) > data.dense(upper.value)):  # type: ignore[union-attr]
            raise ValueError(f"a lower bound of {self} is above its upper bound")
        return lower, upper

    def _bound(self, given: Any) -> Expression:
        if not self.labels:
            return as_expression(given)
        where = f"the bounds of {self}"
        given = by_dims(data.computed(given), self.labels, fills=True)
        bound = as_expression(given)
        for k, own in zip(reversed(range(bound.ndim)), self.labels[::-1], strict=False):
            if bound.labels and bound.shape[k] != 1:
                bound = aligned(bound, k, own, where)
        if bound.ndim <= self.ndim and bound.labels and 1 in bound.shape:
            broadcast_shape(self, bound)
        return bound

    def in_order(self, value: Any, what: str = "value") -> Any:
        """The user's data for this leaf, aligned to its `coords`."""
        if not self.labels:
            return value
        return in_order(data.computed(value), self.labels, f"{self} and its {what}")

    def compute(self) -> Any:  # type: ignore[override]
        return self._value

    @property
    def value_sparse(self) -> Any:
        """The value as a sparse array. With `sparsity`, it stores just that pattern."""
        if (value := self.compute()) is None or not self.layout:
            return None if value is None else sp.coo_array(value)
        places = self.layout.places
        entries = data.dense(value).take(places)
        return sp.coo_array((entries, np.unravel_index(places, self.shape)), self.shape)

    @value_sparse.setter
    def value_sparse(self, value: Any) -> None:
        self.value = value

    def checked(self, value: Any) -> Any:
        """`value`, if it has this leaf's shape and sign."""
        if value.shape != self.shape:
            if self.size != 1 or math.prod(value.shape) != 1:
                raise ValueError(f"{self} has shape {self.shape}, and the value {value.shape}")
            value = data.dense(value).reshape(self.shape)[()]
        if not isinstance(value, Operator):
            if self.traits & REAL and value.dtype.kind == "c":
                value = data.real_if_possible(value)
                if data.is_complex(value):
                    raise ValueError(f"the value of {self} must be real; or declare complex=True")
            if self.layout and self.layout.kinds.keys() != {"complex"}:
                value = self._laid_out(self.layout, data.dense(value))
            entries = data.stored(value)
            if np.count_nonzero(np.isnan(entries)):
                raise ValueError(f"the value of {self} holds NaN")
            if self.sign_bits & NONNEG and (entries < 0).any():
                raise ValueError(f"the value of {self} must be nonnegative")
            if self.sign_bits & NONPOS and (entries > 0).any():
                raise ValueError(f"the value of {self} must be nonpositive")
        return value

    def _laid_out(self, layout: Layout, value: Any) -> Any:
        nearest = layout.expanded(layout.compressed(value))
        if np.abs(nearest - value).max(initial=0.0) > _OFF_LAYOUT * np.abs(value).max(initial=0.0):
            raise ValueError(f"the value of {self} must be {layout}")
        return nearest

    def format(self, depth: int) -> str:
        return self._name

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.shape}, name={self._name!r})"


def _own(value: Any) -> Any:
    return value if value is None or isinstance(value, Operator | np.float64) else value.copy()


class Parameter(Leaf):
    """A constant whose value may change between solves.

    It may stand wherever data does, but for a few settings such as the exponent of `power`. A solve
    after a change redoes only what the Parameter reaches.

    Parameters
    ----------
    shape : int or tuple of int, default ()
        A scalar by default.
    name : str, optional
        What it prints as.
    value : array_like or sparse matrix, optional
        The first value. A solve needs one.
    coords : sequence or dict, optional
        Labels, as for a `Variable`. Each labelled value is aligned to them.
    **attributes : optional
        Those of a `Variable`, such as `nonneg`, `bounds` or `PSD`. Each value is checked against
        them, and the DCP rules use them: a weight on a convex term must be `nonneg`.

    Attributes
    ----------
    value : ndarray, sparse matrix or None
        The present value. Assign to it to change the model's data.
    gradient, delta : array_like or None
        The output of `Problem.backward`, and the input of `Problem.derivative`.
    bounds, symmetric, id : as for a Variable
        What was declared, and a serial number.

    See Also
    --------
    Problem.solve_many

    Examples
    --------
    >>> x, floor = im.Variable(), im.Parameter()
    >>> problem = im.Problem(im.Minimize(im.square(x)), [x >= floor])
    >>> for floor.value in (2, 3):
    ...     print(round(problem.solve(), 3))
    4.0
    9.0
    """

    traits = AFFINE | CONSTANT | PLAIN
    prefix = "param"
    value_labels: Axes | None = None
    """Those of the present value. They meet the others when a problem is solved."""

    def __init__(
        self,
        shape: Any = (),
        name: str | None = None,
        value: Any = None,
        *,
        coords: Any = None,
        **attributes: Any,
    ) -> None:
        attributes["coords"] = coords
        self._kinds = [kind for kind in _PARAMETER_TESTS if attributes.pop(kind, False)]
        self.definite = NONNEG * ("PSD" in self._kinds) | NONPOS * ("NSD" in self._kinds)
        if {"symmetric", "diag", "PSD", "NSD"}.intersection(self._kinds):
            attributes["symmetric"] = True
        if "boolean" in self._kinds:
            attributes["nonneg"] = True
        super().__init__(shape, name, attributes)
        if "diag" in self._kinds:
            self.definite |= self.sign_bits
        self.value = value

    def compute(self) -> Any:  # type: ignore[override]
        given = _supposed.get()
        return given[self] if given and self in given else self._value

    @property
    def value(self) -> Any:
        return self.compute()

    @value.setter
    def value(self, value: Any) -> None:
        self._value, self.value_labels = (None, None) if value is None else self.read(value)
        self._snapshot = _own(self._value)

    def read(self, value: Any) -> tuple[Any, Axes | None]:
        """The user's data as a checked value of this Parameter, and its labels."""
        value = self.in_order(data.computed(value))
        entries = _own(data.as_data(value))
        labels = undeclared(labels_of(value), self.labels) if entries.shape == self.shape else None
        is_coarse = self.symmetric and (precision := data.precision_of(value)) > EPSILON
        if is_coarse and entries.shape == self.shape and not isinstance(entries, Operator):
            name = f"the value of {self}"
            if self.ndim == 2 and not data.is_complex(entries):
                entries = symmetric(entries, precision, name)
                entries = definiteness(entries, precision, name)[1] if self.definite else entries
        return self.checked(entries), labels

    def adopt(self, value: Any, copies: bool = False) -> None:
        """Take a value that is already checked, and that nobody writes to unless it `copies`."""
        self._value = self._snapshot = _own(value) if copies else value
        self.value_labels = None

    def arrays(self) -> tuple[Any, Any]:
        """What it stores, which a copy that will `adopt` other values need not copy."""
        return self._value, self._snapshot

    def admits_all(self, values: np.ndarray) -> bool:
        """A quick test of many values, stacked. False means that each must be `checked`."""
        is_plain = not (self._kinds or self.layout or values.dtype.kind == "c")
        if not is_plain or any(bound is not None for bound in self.bounds):
            return False
        lowest, highest = values.min(initial=0.0), values.max(initial=0.0)
        if (self.sign_bits & NONNEG and lowest < 0) or (self.sign_bits & NONPOS and highest > 0):
            return False
        return not np.isnan(lowest)

    def snapshot(self) -> Any:
        """The value, in a copy that never changes. An edit of `value` in place is checked here."""
        if not data.equal(self._value, self._snapshot):
            self._snapshot = self.checked(_own(data.as_data(self._value)))
        return self._snapshot

    def checked(self, value: Any) -> Any:
        value = super().checked(value)
        for kind in self._kinds:
            wanted, holds = _PARAMETER_TESTS[kind]
            embeds = kind in ("PSD", "NSD") and data.is_complex(value)
            if not holds(data.embedded(value) if embeds else value, f"the value of {self}"):
                raise ValueError(f"the value of {self} must be {wanted}")
        for bound, beyond in zip(self.bounds, (np.less, np.greater), strict=True):
            if isinstance(bound, Constant) and beyond(data.dense(value), bound.data).any():
                raise ValueError(f"the value of {self} must be within its bounds")
        return value


@contextmanager
def supposing(values: Mapping[Parameter, Any]) -> Iterator[None]:
    """Lets callbacks see these values, in this thread, while the Parameters keep their own."""
    token = _supposed.set(values)
    try:
        yield
    finally:
        _supposed.reset(token)


class CallbackParam(Parameter):
    """A Parameter whose value is what a function returns, each time that it is needed.

    Parameters
    ----------
    callback : callable
        Takes no argument, and returns the value.
    shape : int or tuple of int, default ()
        A scalar by default.
    **attributes : optional
        The other keywords of `Parameter`.

    Examples
    --------
    >>> rate = im.Parameter(value=0.25)
    >>> discount = im.CallbackParam(lambda: 1 / (1 + rate.value))
    >>> print(discount.value)
    0.8
    """

    def __init__(self, callback: Callable[[], Any], shape: Any = (), **attributes: Any) -> None:
        self._callback, self._snapshot = callback, None
        super().__init__(shape, **attributes)

    def compute(self) -> Any:  # type: ignore[override]
        if (value := super().compute()) is None:  # only an instance of a batch adopts one
            value, self.value_labels = self.read(self._callback())
        return value

    snapshot = compute

    @property
    def value(self) -> Any:
        return self.compute()

    @value.setter
    def value(self, value: Any) -> None:
        if value is not None:
            raise ValueError(f"{self} takes its value from its callback")


class Variable(Leaf):
    """An array of unknowns.

    Parameters
    ----------
    shape : int or tuple of int, default ()
        A scalar by default.
    name : str, optional
        What it prints as.
    value : array_like, optional
        A point for a solve to start from.
    coords : sequence or dict, optional
        A pandas index or a list of labels for each axis, which gives the shape. A dict also names
        the axes. Labelled data that meets the variable is aligned to those labels.
    nonneg, nonpos : bool, optional
        Constrain the sign, and let the DCP rules use it. `pos` and `neg` mean the same.
    bounds : (lower, upper), optional
        Each is None, a number, an array or a Parameter.
    integer, boolean : bool or indices, optional
        The entries are whole numbers, or 0 and 1, and branch and bound solves the model. In place
        of True, give some of the entries: a list such as `[(0, 1), (2, 0)]`, a tuple as
        `np.nonzero` gives, or a mask.
    symmetric, hermitian, diag, PSD, NSD : bool, optional
        A square matrix of that kind. `PSD` and `NSD` include symmetry.
    complex, imag : bool, optional
        Complex entries, or purely imaginary ones.
    sparsity : tuple of index arrays, optional
        The entries that may be nonzero, as `np.nonzero(pattern)` gives them.

    Attributes
    ----------
    value : ndarray or None
        Set by a solve, or by you as a start. With `diag`, it is a sparse array.
    value_sparse : scipy.sparse.coo_array or None
        The value as a sparse array. With `sparsity`, it stores just that pattern.
    gradient, delta : array_like or None
        The input of `Problem.backward`, and the output of `Problem.derivative`.
    bounds, symmetric : as given
        The bounds are None or expressions.
    id : int
        A serial number.

    See Also
    --------
    Expression

    Examples
    --------
    >>> x = im.Variable(2, bounds=(0, 1))
    >>> _ = im.Problem(im.Minimize(im.sum_squares(x - [0.4, 2.7]))).solve()
    >>> x.value.round(3)
    array([0.4, 1. ])
    >>> im.Variable(coords={"year": [2030, 2040, 2050], "fuel": ["oil", "gas"]}).shape
    (3, 2)
    """

    traits = AFFINE | FIXED | PLAIN
    prefix = "var"
    is_assigned = False
    """Whether the value came from the user, and not from a solve."""
    discrete: Discrete | None = None
    """Set if some entries are integers."""

    def __init__(
        self,
        shape: Any = (),
        name: str | None = None,
        *,
        value: Any = None,
        coords: Any = None,
        **attributes: Any,
    ) -> None:
        attributes["coords"] = coords
        self.definite = NONNEG * bool(attributes.pop("PSD", False))
        self.definite |= NONPOS * bool(attributes.pop("NSD", False))
        if self.definite:
            is_complex = attributes.get("complex") or attributes.get("hermitian")
            attributes["hermitian" if is_complex else "symmetric"] = True
        integer, boolean = attributes.pop("integer", False), attributes.pop("boolean", False)
        super().__init__(shape, name, attributes)
        data.require_memory(self.shape, f"The variable {self._name}")
        if self.labels:
            integer, boolean = (
                self.in_order(given, "mask") if hasattr(given, "to_numpy") else given
                for given in (integer, boolean)
            )
        if discrete := Discrete.of(self.shape, integer, boolean, self._name):
            if not self.traits & REAL:
                raise ValueError(f"{self} is complex, so it can be neither integer nor boolean")
            self.discrete = discrete
            if discrete.boolean.all():
                self._sign = self.sign_bits | NONNEG
        if self.symmetric:
            self._lay_out({**(self.layout.kinds if self.layout else {}), "symmetric": True})
        if self.layout:
            self.stored, self.is_shorthand = Stored(self, self.layout), True
        self.value = value

    def compute(self) -> Any:  # type: ignore[override]
        if type(value := self._value) is partial:
            self._value = value = value()
        return value

    @property
    def value(self) -> Any:
        """An array; with `diag`, a sparse one."""
        if self.layout and "diag" in self.layout.kinds and self._value is not None:
            return sp.diags_array(self._value.diagonal())
        return self.compute()

    @value.setter
    def value(self, value: Any) -> None:
        if value is not None:
            value = self.checked(_own(data.as_data(self.in_order(value))))
        self._value = value

    def checked(self, value: Any) -> Any:
        value = data.dense(value) if sp.issparse(value) else value
        if self.symmetric and value.shape == self.shape:
            value = 0.5 * (value + value.swapaxes(-1, -2))
        value = super().checked(value)
        value = self.discrete.checked(value, self._name) if self.discrete else value
        self.is_assigned = True
        return value

    def save(self, value: Any) -> None:
        """Take a solver's result as it is. A `partial` is called when the value is first read."""
        self._value, self.is_assigned = value, False


class Stored(Variable):
    """The real unknowns that `whole` is made of. They have no value apart from it."""

    def __init__(self, whole: Variable, layout: Layout) -> None:
        Leaf.__init__(self, layout.size, whole.name(), {})
        self.whole, self.map = whole, layout

    def compute(self) -> Any:  # type: ignore[override]
        value = self.whole.compute()
        return None if value is None else self.map.compressed(value)

    value = property(compute)

    @property
    def is_assigned(self) -> bool:  # type: ignore[override]
        return self.whole.is_assigned

    def expanded(self, value: Any) -> Any:
        """The value of `whole`."""
        return self.map.expanded(value)

    def save(self, value: Any) -> None:
        self.whole.save(None if value is None else self.expanded(value))
