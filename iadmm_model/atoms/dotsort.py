"""The inner product of two arrays, each sorted."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.functions.ordered import OrderedWeights
from iadmm_model.atoms.atom import Reduction, constant
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import sign_of_product


class Dotsort(Reduction):
    title = "dotsort"

    def oracle(self, groups: int, *settings: Any) -> OrderedWeights:
        given = np.ravel(dense(settings[0]))
        weights = np.append(given, np.zeros(self.width - given.size))
        return OrderedWeights(groups, self.width, np.sort(weights)[::-1])

    def monotonicity(self, k: int) -> int:
        return self.settings[0].sign_bits

    def sign_from(self, *signs: int) -> int:
        return sign_of_product(*signs)


def dotsort(X: Any, W: Any) -> Expression:
    """The inner product of two arrays, each sorted: `sort(X) @ sort(W)`.

    Parameters
    ----------
    X : Expression or array_like
        Real. All its entries are taken as one vector.
    W : array_like or Parameter
        Weights. If there are fewer than entries of `X`, zeros are added before the sort.

    Returns
    -------
    Expression
        A scalar. Convex, with the sign of a product of `X` and `W`. It rises with `X` if `W >= 0`,
        and falls if `W <= 0`.

    Examples
    --------
    >>> print(im.dotsort([3, 1, 2], [1, 10]).value)
    32.0
    """
    atom = Dotsort(X, W := constant(W, "the weights of dotsort", scalar=False))
    if W.size > atom.width:
        raise ValueError(f"{atom} has {W.size} weights for {atom.width} entries")
    return atom
