"""The loss of Cox's proportional hazards model."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.functions.cox import Cox
from iadmm_model.atoms.atom import Reduction, constant
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import NONNEG


class CoxLoss(Reduction):
    title, own_sign = "cox_loss", NONNEG

    def oracle(self, groups: int, *settings: Any) -> Cox:
        return Cox(groups, *(np.ravel(dense(setting)) for setting in settings))


def cox_loss(scores: Any, time: Any, event: Any) -> Expression:
    """Minus the log partial likelihood of Cox's model, with Breslow's rule for ties.

        sum over events i of  log(sum of exp(scores[j]) over time[j] >= time[i]) - scores[i]

    Parameters
    ----------
    scores : Expression or array_like
        A real vector of log relative hazards, such as `X @ w`. The rows may be in any order.
    time : array_like or Parameter
        When each row had its event or was censored.
    event : array_like or Parameter
        1 where the event was seen, and 0 where the row was censored.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.cox_loss([0, 0, 0], time=[1, 2, 3], event=[1, 1, 0]).value.round(3))  # log(6)
    1.792
    """
    scores = as_expression(scores)
    if not scores.is_vector() or not scores.size:
        raise ValueError(f"cox_loss needs a vector of scores; {scores} has shape {scores.shape}")
    settings = []
    for name, value in (("time", time), ("event", event)):
        settings.append(setting := constant(value, f"the {name} of cox_loss", scalar=False))
        if not setting.is_vector() or setting.size != scores.size:
            raise ValueError(f"cox_loss has {scores.size} scores, and {name} of {setting.shape}")
    atom = CoxLoss(scores, *settings)
    if all(isinstance(setting, Constant) for setting in settings):
        try:
            atom.oracle(1, *(setting.value for setting in settings))
        except ValueError as error:
            raise ValueError(f"Bad data in cox_loss: {error}") from None
    return atom
