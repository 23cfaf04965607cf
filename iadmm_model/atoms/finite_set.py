"""The constraint that each entry takes one of a few values."""

from __future__ import annotations

from collections.abc import Set
from typing import Any

import numpy as np

from iadmm_model.atoms.atom import AtomConstraint, Reader, Terms
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.selection import hstack, reshaped


class FiniteSet(AtomConstraint):
    """The constraint that each entry is one of some given numbers.

    A problem with it is solved by branch and bound, and has no dual values. Its `violation()` is
    each entry's distance to the nearest of the numbers.

    Parameters
    ----------
    expre : Expression
        Real and affine, of any shape.
    vec : array_like, set or Parameter
        The numbers.
    ineq_form, constr_id : optional
        Accepted as in CVXPY, with no effect.

    Examples
    --------
    >>> x = im.Variable()
    >>> sizes = im.FiniteSet(x, [1.0, 2.2, 4.7])
    >>> _ = im.Problem(im.Minimize(im.square(x - 3)), [sizes]).solve()
    >>> print(x.value.round(3))
    2.2
    """

    def __init__(
        self, expre: Any, vec: Any, ineq_form: bool = False, constr_id: Any = None
    ) -> None:
        x = as_expression(expre)
        numbers = as_expression(list(vec) if isinstance(vec, Set | range) else vec)
        if not x.is_affine() or x.is_complex():
            raise ValueError(f"FiniteSet needs a real, affine expression, and {x} is not one")
        if not numbers.is_constant() or numbers.is_complex() or not numbers.size:
            raise ValueError(f"FiniteSet needs at least one real constant, and got {numbers}")
        if not numbers.parameters():
            numbers = Constant(np.unique(dense(numbers.value)))
            if not np.isfinite(numbers.value).all():
                raise ValueError("the numbers of FiniteSet must be finite")
        self.expre, self.vec = self.args = x, reshaped(numbers, (numbers.size,))
        self.shape, self.ineq_form = x.shape, ineq_form

    def is_dcp(self, dpp: bool = False) -> bool:
        return True

    def add_terms(self, model: Terms) -> Reader:
        """A boolean says whether an entry is beyond each number, so a branch halves the set. The
        weights are then exactly 0 or 1, and the entry is exactly one of the numbers."""
        size, count = self.expre.size, self.vec.size
        weights = model.variable((size, count), nonneg=True)
        beyond = model.variable((size, count), boolean=True)
        model.equality(beyond[:, -1])
        before = hstack([np.ones((size, 1)), beyond[:, :-1]]) if count > 1 else 1.0
        model.equality(before - beyond - weights)
        return model.equality(reshaped(self.expre, (size,)) - weights @ self.vec)

    @property
    def residual(self) -> Any:
        x, numbers = self.expre.value, self.vec.value
        if x is None or numbers is None:
            return None
        return np.abs(np.asarray(dense(x))[..., None] - dense(numbers)).min(axis=-1)

    def format(self) -> str:
        return f"FiniteSet({self.expre}, {self.vec})"
