"""Lets `data + expression` reach the expression when the data's class would not pass it on.

Python asks the left operand first. The classes below then treat any right operand as an array and
fail, and offer no way to opt out. So those operators are wrapped to decline expressions; with any
other operand they do what they did. A library is never imported for this: if it is not loaded yet,
its classes are wrapped when it is.
"""

from __future__ import annotations

import functools
from types import ModuleType
from typing import Any

import wrapt

_COMPARISONS = ("__le__", "__ge__", "__eq__", "__lshift__", "__rshift__")
_ALL = ("__add__", "__sub__", "__mul__", "__truediv__", "__pow__", "__matmul__", *_COMPARISONS)
_CLAIMS = {
    "dask.dataframe": (("DataFrame", "Series"), _ALL),
    "iadmm_backends.operators.operator": (("Operator",), ("__matmul__",)),
    "numpy.ma": (("MaskedArray",), _COMPARISONS),
    "scipy.sparse.linalg": (("LinearOperator",), ("__matmul__",)),
    "pandas": (("DataFrame", "Series"), ("__matmul__",)),
    "polars": (("DataFrame", "Series"), _ALL),
    "xarray": (("DataArray", "Variable"), _ALL),
}
"""For each module, its classes and their operators."""


def claim_operators(expression_type: type) -> None:
    def claim(module: ModuleType) -> None:
        classes, operators = _CLAIMS[module.__name__]
        for owner in filter(None, (getattr(module, title, None) for title in classes)):
            for operator in operators:
                if hasattr(owner, operator):
                    _decline(owner, operator, expression_type)

    for name in _CLAIMS:
        wrapt.register_post_import_hook(claim, name)


def _decline(owner: type, operator: str, expression_type: type) -> None:
    method = getattr(owner, operator)

    @functools.wraps(method)
    def wrapped(self: Any, other: Any) -> Any:
        return NotImplemented if isinstance(other, expression_type) else method(self, other)

    # pickle finds a function by these names, which must lead here and not to a base class.
    wrapped.__module__, wrapped.__name__ = owner.__module__, operator
    wrapped.__qualname__ = f"{owner.__qualname__}.{operator}"
    setattr(owner, operator, wrapped)
