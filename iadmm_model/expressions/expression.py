"""The base of all expressions: Python's operators, the DCP rules and values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from iadmm_backends.core.arrays import Index
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.copying import prelude
from iadmm_model.expressions.data import Shape, require_memory
from iadmm_model.expressions.labels import Axes
from iadmm_model.expressions.tables import as_pandas, as_xarray
from iadmm_model.expressions.traits import (
    AFFINE,
    CONCAVE,
    CONSTANT,
    CONVEX,
    FIXED,
    INCREASING,
    NONNEG,
    NONPOS,
    PLAIN,
    REAL,
    UNLABELLED,
    ZERO,
    scaled,
)
from iadmm_model.expressions.traversal import evaluate, postorder

_Builder = Callable[..., "Expression"]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_SHOWN_DEPTH = 8
_PLAIN, _INHERITED = AFFINE | CONSTANT | FIXED | PLAIN, FIXED | PLAIN
SUM, PRODUCT, TIGHT = range(3)
"""How strongly the text of an expression binds."""


class Expression:
    """An immutable array-valued function of variables, parameters and data.

    Atoms and operators make expressions: `+`, `-`, `@`, `**`, `abs()`, `*` by a scalar, `/` by a
    constant, and numpy's indexing and broadcasting. Use `multiply` for a product entry by entry.
    `<=`, `>=` and `==` make constraints, and `>>` and `<<` semidefinite ones.

    Attributes
    ----------
    shape, size, ndim : as in numpy
        The shape, the number of entries, and the number of axes.
    value : ndarray, float or None
        At the values of the variables and parameters, or None if one is missing.
    curvature : str
        "CONSTANT", "AFFINE", "CONVEX", "CONCAVE" or "UNKNOWN", by the DCP rules.
    sign : str
        "ZERO", "NONNEGATIVE", "NONPOSITIVE" or "UNKNOWN", by the DCP rules.
    T, H : Expression
        The transpose, and the conjugate transpose.
    loc : indexer
        Selects by label, as in pandas: `x.loc[2040:, "oil"]`, or `x.loc[{"fuel": "gas"}]`.
    grad : dict
        For each variable, a subgradient, with a row for each of its entries and a column for each
        of the expression's, both counted column by column. It is None outside the domain.
    domain : list of Constraint
        The closure of the set where it is finite.
    args : tuple of Expression
        What it is a function of.

    Methods
    -------
    is_constant, is_affine, is_convex, is_concave, is_dcp, is_dpp
        What the DCP rules show of its curvature.
    is_nonneg, is_nonpos, is_zero, is_real, is_complex, is_symmetric, is_hermitian
        What follows about its entries from how it is written.
    is_pwl, is_quadratic, is_qpwa, is_scalar, is_vector, is_matrix
        Its kind and its shape.
    variables, parameters, constants, name
        Its leaves, and its text.
    to_pandas, to_xarray
        Its value, with labels.
    sum, mean, max, min, ptp, std, var, cumsum, trace, conj, reshape, flatten
        The atoms of those names, as methods.

    Examples
    --------
    >>> x = im.Variable(2, name="x", value=[3, -4])
    >>> e = im.norm(x) + 1
    >>> print(e, e.curvature, e.sign, e.value)
    norm2(x) + 1 CONVEX NONNEGATIVE 6.0
    """

    # Make numpy, scipy and pandas leave mixed operations to this class.
    __array_ufunc__ = None
    __array_priority__ = 100
    __pandas_priority__ = 5000

    own_curvature = AFFINE
    """The curvature of this operation alone."""
    is_nonlinear = False
    """Whether this is an atom, and no affine operation."""
    is_shorthand = False
    """Whether lowering writes this node out in others, as `passes/complex.py` says."""
    binding = TIGHT
    labels: Axes | None = None
    """Those of each axis, if any has some."""
    _sign: int | None = None

    def __init__(self, shape: Shape, args: tuple[Expression, ...]) -> None:
        self.shape, self.args = shape, args
        self.size: int = math.prod(shape)
        traits, depth = _PLAIN, 0
        for arg in args:
            traits &= arg.traits
            if arg.depth > depth:
                depth = arg.depth
        if not traits & CONSTANT:
            curvature = self.own_curvature
            if traits & AFFINE != AFFINE:
                for k, arg in enumerate(args):
                    if arg.traits & AFFINE != AFFINE:
                        curvature &= scaled(arg.traits & AFFINE, self.monotonicity(k))
            traits = traits & _INHERITED | curvature
        self.traits: int = traits
        self.depth: int = depth + 1
        if not traits & UNLABELLED:
            operations.pass_labels(self)

    def rebuilt(self, args: tuple[Expression, ...]) -> Expression:
        """The same operation on other arguments of the same shapes."""
        node = object.__new__(type(self))
        vars(node).update({k: v for k, v in vars(self).items() if k not in ("_sign", "operand")})
        Expression.__init__(node, self.shape, args)
        return node

    # What each kind of node defines.

    def compute(self, *values: Any) -> Any:
        """The value, from those of the arguments."""
        raise NotImplementedError

    def monotonicity(self, k: int) -> int:
        """How the value moves with argument `k`."""
        return INCREASING

    def sign_from(self, *signs: int) -> int:
        """The sign, from those of the arguments."""
        result = ZERO
        for sign in signs:
            result &= sign
        return result

    def format(self, depth: int) -> str:
        """The text, showing `depth` levels of arguments."""
        raise NotImplementedError

    def matches(self, other: Any) -> bool:
        """Whether a node of the same type and shape does the same to its arguments."""
        return False

    def total(self) -> Expression | None:
        """One atom for the sum of all entries, if there is one."""
        return None

    # Shape, sign and curvature.

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @cached_property
    def positions(self) -> Index:
        """The number of each entry, in this shape."""
        if not self.traits & CONSTANT:
            require_memory(self.shape, "Writing out an expression")
        return np.arange(self.size).reshape(self.shape)

    @property
    def sign_bits(self) -> int:
        # Found on demand, since the sign of a data matrix costs a pass over it.
        if self._sign is None:
            for node in postorder([self], lambda node: node._sign is not None):
                node._sign = node.sign_from(*[arg.sign_bits for arg in node.args])
        return self._sign or 0

    @property
    def sign(self) -> str:
        return ("UNKNOWN", "NONNEGATIVE", "NONPOSITIVE", "ZERO")[self.sign_bits]

    @property
    def curvature(self) -> str:
        names = ("UNKNOWN", "CONVEX", "CONCAVE", "AFFINE")
        return "CONSTANT" if self.traits & CONSTANT else names[self.traits & AFFINE]

    def is_constant(self) -> bool:
        """Whether it holds no variable. It may hold Parameters."""
        return bool(self.traits & CONSTANT)

    def is_dpp(self, context: str = "dcp") -> bool:
        """The same as `is_dcp`, since Parameters may enter in any way. `context` is unused."""
        return self.is_dcp()

    def is_affine(self) -> bool:
        """Whether the DCP rules show that it is affine."""
        return self.traits & AFFINE == AFFINE

    def is_convex(self) -> bool:
        """Whether the DCP rules show that it is convex."""
        return bool(self.traits & CONVEX)

    def is_concave(self) -> bool:
        """Whether the DCP rules show that it is concave."""
        return bool(self.traits & CONCAVE)

    def is_dcp(self, dpp: bool = False) -> bool:
        """Whether the DCP rules show that it is convex or concave. `dpp` has no effect."""
        return bool(self.traits & AFFINE)

    def is_nonneg(self) -> bool:
        """Whether the DCP rules show that no entry is negative."""
        return bool(self.sign_bits & NONNEG)

    def is_nonpos(self) -> bool:
        """Whether the DCP rules show that no entry is positive."""
        return bool(self.sign_bits & NONPOS)

    def is_zero(self) -> bool:
        """Whether the DCP rules show that every entry is zero."""
        return self.sign_bits == ZERO

    def is_real(self) -> bool:
        """Whether its entries are sure to be real."""
        return bool(self.traits & REAL)

    def is_complex(self) -> bool:
        """Whether its entries may be complex."""
        return not self.traits & REAL

    def is_pwl(self) -> bool:
        """Whether it is written from piecewise linear atoms alone."""
        return operations.is_pwl(self)

    def is_quadratic(self) -> bool:
        """Whether it is affine, or made of squares, `quad_form` or `huber` of affine parts."""
        return operations.is_quadratic(self)

    def is_qpwa(self) -> bool:
        """Whether it is a quadratic function of piecewise linear ones."""
        return operations.is_qpwa(self)

    def is_hermitian(self) -> bool:
        """Whether it is Hermitian by how it is written."""
        return operations.is_hermitian(self)

    def is_symmetric(self) -> bool:
        """Whether it is real, and symmetric by how it is written."""
        return self.is_real() and self.is_hermitian()

    def is_scalar(self) -> bool:
        """Whether it has just one entry."""
        return self.size == 1

    def is_vector(self) -> bool:
        """Whether it has at most one axis, or is one row or column."""
        return self.ndim <= 1 or (self.ndim == 2 and 1 in self.shape)

    def is_matrix(self) -> bool:
        """Whether it has two axes, both longer than 1."""
        return self.ndim == 2 and min(self.shape) > 1

    # Contents.

    @property
    def value(self) -> Any:
        """The value at the variables' and parameters' values, or None if one is missing."""
        value = evaluate(postorder([self]))
        if not isinstance(value, np.ndarray):
            return value
        return value.copy() if value.ndim else value[()]

    def to_pandas(self) -> Any:
        """The value, with its labels. An axis without labels is numbered from 0.

        Returns
        -------
        float, Series or DataFrame
            For more than two axes, a Series with a level for each.

        Examples
        --------
        >>> x = im.Variable(coords=[["oil", "gas"]], value=[1.0, 2.0])
        >>> (2 * x).to_pandas().to_dict()
        {'oil': 2.0, 'gas': 4.0}
        """
        return as_pandas(self._known_value(), self.labels, self.name())

    def to_xarray(self) -> Any:
        """The value, with its labels and the names of its axes.

        Returns
        -------
        DataArray
            An axis without a name is called `dim_0`, `dim_1` and so on.

        Examples
        --------
        >>> x = im.Variable(coords={"fuel": ["oil", "gas"]}, value=[1.0, 2.0])
        >>> x.to_xarray().sel(fuel="gas").item()
        2.0
        """
        return as_xarray(self._known_value(), self.labels, self.name())

    def _known_value(self) -> Any:
        if (value := self.value) is None:
            raise ValueError(f"{self} has no value; solve the problem first, and check its status")
        return value

    @property
    def grad(self) -> dict[Any, Any]:
        """For each variable, a subgradient: a row for each of its entries and a column for each
        of ours, both counted column by column. It is None outside the domain."""
        return operations.grad(self)

    @property
    def domain(self) -> list[Constraint]:
        """Constraints for the closure of the set where it is finite."""
        return operations.domain(self)

    def constants(self) -> list[Any]:
        """The Constants in it."""
        fixed = CONSTANT | FIXED
        return [x for x in postorder([self]) if not x.args and x.traits & fixed == fixed]

    def variables(self) -> list[Any]:
        """The Variables in it."""
        return [node for node in postorder([self]) if not (node.args or node.traits & CONSTANT)]

    def parameters(self) -> list[Any]:
        """The Parameters in it."""
        return [node for node in postorder([self]) if not (node.args or node.traits & FIXED)]

    def text(self, depth: int, binding: int = SUM) -> str:
        """The text as an operand that must bind at least as strongly as `binding`."""
        if depth <= 0 and self.args:
            return "..."
        text = self.format(depth - 1)
        return f"({text})" if self.binding < binding else text

    def name(self) -> str:
        """Its text, with deep parts left out."""
        return self.text(_SHOWN_DEPTH)

    def __str__(self) -> str:
        return self.name()

    def __repr__(self) -> str:
        return f"<{self.curvature.lower()} expression of shape {self.shape}: {self}>"

    def __getstate__(self) -> tuple[list[object], dict[str, Any]]:
        return prelude(self), self.__dict__

    def __setstate__(self, state: tuple[list[object], dict[str, Any]]) -> None:
        self.__dict__.update(state[1])

    # Operators.

    __hash__ = object.__hash__

    def __add__(self, other: Any) -> Expression:
        return operations.add(self, other, 1.0)

    def __radd__(self, other: Any) -> Expression:
        return operations.add(other, self, 1.0)

    def __sub__(self, other: Any) -> Expression:
        return operations.add(self, other, -1.0)

    def __rsub__(self, other: Any) -> Expression:
        return operations.add(other, self, -1.0)

    def __neg__(self) -> Expression:
        return operations.scale(-1.0, self)

    def __pos__(self) -> Expression:
        return self

    def __mul__(self, other: Any) -> Expression:
        return operations.star(self, other)

    def __rmul__(self, other: Any) -> Expression:
        return operations.star(other, self)

    def __truediv__(self, other: Any) -> Expression:
        return operations.divide(self, other)

    def __rtruediv__(self, other: Any) -> Expression:
        return operations.divide(other, self)

    def __matmul__(self, other: Any) -> Expression:
        return operations.matmul(self, other)

    def __rmatmul__(self, other: Any) -> Expression:
        return operations.matmul(other, self)

    def __pow__(self, p: Any) -> Expression:
        return operations.power(self, p)

    def __rpow__(self, base: Any) -> Expression:
        return operations.exp_of_base(base, self)

    def __abs__(self) -> Expression:
        return operations.abs(self)

    def __getitem__(self, key: Any) -> Expression:
        return operations.index(self, key)

    @property
    def loc(self) -> Any:
        """Selects by label, as `loc` does in pandas: `x.loc[rows, columns]`.

        The key of an axis is a label, a list of labels, a slice that includes both its ends, part
        of a date or of a MultiIndex, or a mask. A dict gives keys by the names of the axes. A label
        that is not there is a `KeyError`.

        Examples
        --------
        >>> x = im.Variable(coords={"year": [2030, 2040, 2050], "fuel": ["oil", "gas"]})
        >>> x.loc[2040:, "oil"].shape, x.loc[{"fuel": "gas"}].shape
        ((2,), (3,))
        """
        return operations.locator(self)

    def __iter__(self) -> Iterator[Expression]:
        if not self.shape:
            raise TypeError(f"cannot iterate over the scalar {self}")
        return (self[k] for k in range(self.shape[0]))

    def __le__(self, other: Any) -> Constraint:
        return operations.at_most(self, other)

    def __ge__(self, other: Any) -> Constraint:
        return operations.at_most(other, self)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return operations.equal(self, other)

    def __ne__(self, other: Any) -> bool:
        raise UnsupportedError("`!=` is not a convex constraint")

    def __lt__(self, other: Any) -> bool:
        raise UnsupportedError("strict inequalities are not supported; use <= or >=")

    def __rshift__(self, other: Any) -> Constraint:
        return operations.dominates(self, other)

    def __lshift__(self, other: Any) -> Constraint:
        return operations.dominates(other, self)

    __gt__ = __lt__
    __rrshift__, __rlshift__ = __lshift__, __rshift__

    @property
    def T(self) -> Expression:
        return operations.transpose(self)

    @property
    def H(self) -> Expression:
        return operations.conj(self.T)

    def conj(self) -> Expression:
        """The same as `im.conj(self)`."""
        return operations.conj(self)

    def reshape(self, shape: Any, order: str = "F") -> Expression:
        """The same as `im.reshape(self, shape, order)`: column by column, by default."""
        return operations.reshape(self, shape, order)

    def flatten(self, order: str = "F") -> Expression:
        """The same as `im.vec(self, order)`: column by column, by default."""
        return operations.vec(self, order)

    def sum(self, axis: Any = None, *, keepdims: bool = False) -> Expression:
        """The same as `im.sum(self, axis, keepdims)`."""
        return operations.sum(self, axis, keepdims)

    def mean(self, axis: Any = None, *, keepdims: bool = False) -> Expression:
        """The same as `im.mean(self, axis, keepdims)`."""
        return operations.mean(self, axis, keepdims)

    def trace(self) -> Expression:
        """The same as `im.trace(self)`."""
        return operations.trace(self)

    def cumsum(self, axis: int | None = 0) -> Expression:
        """The same as `im.cumsum(self, axis)`."""
        return operations.cumsum(self, axis)

    def max(self, axis: Any = None, *, keepdims: bool = False) -> Expression:
        """The same as `im.max(self, axis, keepdims)`."""
        return operations.max(self, axis, keepdims)

    def min(self, axis: Any = None, *, keepdims: bool = False) -> Expression:
        """The same as `im.min(self, axis, keepdims)`."""
        return operations.min(self, axis, keepdims)

    def ptp(self, axis: Any = None, *, keepdims: bool = False) -> Expression:
        """The same as `im.ptp(self, axis, keepdims)`."""
        return operations.ptp(self, axis, keepdims)

    def std(self, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
        """The same as `im.std(self, axis, keepdims, ddof)`."""
        return operations.std(self, axis, keepdims, ddof)

    def var(self, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
        """The same as `im.var(self, axis, keepdims, ddof)`."""
        return operations.var(self, axis, keepdims, ddof)


class _Operations:
    """The functions behind the operators and methods of `Expression`, and behind a product of two
    variables. They build its subclasses, so this module cannot import them: each enters itself
    with `@operation`."""

    add: _Builder
    scale: _Builder
    star: _Builder
    divide: _Builder
    matmul: _Builder
    index: _Builder
    transpose: _Builder
    reshape: _Builder
    vec: _Builder
    sum: _Builder
    mean: _Builder
    trace: _Builder
    conj: _Builder
    real: _Builder
    at_most: Callable[[Any, Any], Constraint]
    equal: Callable[[Any, Any], Constraint]
    locator: Callable[[Expression], Any]
    pass_labels: Callable[[Expression], None]
    # Introspection.
    is_pwl: Callable[[Expression], bool]
    is_quadratic: Callable[[Expression], bool]
    is_qpwa: Callable[[Expression], bool]
    is_hermitian: Callable[[Expression], bool]
    grad: Callable[[Expression], dict[Any, Any]]
    domain: Callable[[Expression], list[Constraint]]
    # Atoms.
    dominates: Callable[[Any, Any], Constraint]
    abs: _Builder
    power: _Builder
    exp_of_base: _Builder
    cumsum: _Builder
    max: _Builder
    min: _Builder
    ptp: _Builder
    std: _Builder
    var: _Builder
    sum_squares: _Builder
    bilinear_form: _Builder


operations = _Operations()


def operation(function: _Function) -> _Function:
    setattr(operations, function.__name__, function)
    return function
