"""`log(gamma(x))` on `x > 0`, by entry."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import loggamma as prox
from iadmm_model.atoms.atom import Elementwise
from iadmm_model.expressions.expression import Expression


class LogGamma(Elementwise):
    title = "loggamma"

    def oracle(self, groups: int, *settings: Any) -> prox.LogGamma:
        return prox.LogGamma(groups)


def loggamma(x: Any) -> Expression:
    """`log(gamma(x))` on `x > 0`, by entry."""
    return LogGamma(x)
