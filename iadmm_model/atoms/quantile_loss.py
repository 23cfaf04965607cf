"""The pinball loss, whose minimiser is a quantile."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions.piecewise import Piecewise
from iadmm_model.atoms.atom import BY_SIGN, constant
from iadmm_model.atoms.kinked import Kinked
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias


class Pinball(Kinked):
    title, slope = "pinball", BY_SIGN

    def slopes(self, *settings: Any) -> tuple[Any, Any]:
        return settings[0] - 1.0, settings[0]

    def oracle(self, groups: int, *settings: Any) -> Piecewise:
        return super().oracle(groups, _checked(settings[0]))


def _checked(tau: Any) -> Any:
    if not 0 <= tau <= 1:
        raise ValueError(f"quantile_loss needs 0 <= tau <= 1, not {tau}")
    return tau


def quantile_loss(x: Any, tau: Any = 0.5) -> Expression:
    """The pinball loss of quantile regression, `sum(max(tau x, (tau - 1) x))`.

    Parameters
    ----------
    x : Expression or array_like
        Real residuals: the observations less the predictions.
    tau : float or Parameter, default 0.5
        The quantile, from 0 to 1.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Increasing where `x >= 0`, and decreasing where `x <= 0`.

    Examples
    --------
    >>> print(im.quantile_loss([4, -8], tau=0.75).value)
    5.0
    """
    tau = reshaped(constant(tau, "the level tau of quantile_loss"), ())
    if isinstance(tau, Constant):
        _checked(tau.value)
    entries = Pinball(x, tau)
    return Alias("quantile_loss", entries.args, entries.total())
