"""What the lowering can tell of a matrix expression from its coefficients."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import largest
from iadmm_model.atoms.eigenvalues import ASYMMETRY, OfEigenvalues
from iadmm_model.expressions.data import dense, require_memory
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Variable
from iadmm_model.lowering.forms import Forms
from iadmm_model.lowering.terms import Term

# What products leave of rounding: of an entry's own coefficients, and of its variable's largest.
_ROUNDING, _CANCELLED = 1e-10, 1e-14


def is_symmetric(X: Expression, forms: Forms) -> bool:
    """Whether it is for all values of the variables. An equation would only hold rounding then.

    It raises if only the constant part is not symmetric, since no values can mend that.
    """
    if isinstance(X, Variable) and X.symmetric:
        return True
    require_memory(X.shape, "A matrix that must be symmetric")
    form, probe = forms.of(X), np.random.default_rng(0).standard_normal(X.shape)
    whole, mirrored = (
        form.linear.transposed_times(weights.ravel(), forms.width)
        for weights in (probe, probe.swapaxes(-1, -2))
    )
    for span in map(forms.columns.__getitem__, form.leaves):
        sizes = np.abs(whole[span]) + np.abs(mirrored[span])
        rounding = _ROUNDING * sizes + _CANCELLED * largest(sizes)
        if (np.abs(whole[span] - mirrored[span]) > rounding).any():
            return False
    if form.offset is not None:
        offset = dense(form.offset)
        if largest(offset - offset.swapaxes(-1, -2)) > ASYMMETRY * largest(offset):
            raise ValueError(f"{X} must be symmetric, and its constant part is not")
    return True


def keeps_in_cone(term: Term, X: Variable) -> bool:
    """Whether the term's own domain makes the variable positive semidefinite."""
    atom = getattr(term, "atom", None)
    return isinstance(atom, OfEigenvalues) and atom.is_within_cone and atom.args[0] is X
