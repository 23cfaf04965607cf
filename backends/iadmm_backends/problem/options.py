"""The settings of one solve."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real

from iadmm_backends.problem.results import Callback

METHODS = ("auto", "iadmm", "pppm")
PENALTIES = ("adaptive", "fixed", "accelerated", "heuristic")
FINISHES = ("interior_point", "semismooth_newton", "projected_newton", "active_set")
ROUTES = ("auto", "primal", "dual")


@dataclass(frozen=True)
class Options:
    """The keywords of `Problem.solve`. `max_iter` counts IADMM and Newton steps together."""

    method: str = "auto"
    tol: float = 1e-6
    max_iter: int = 100_000
    time_limit: float | None = None
    callback: Callback | None = None
    penalty: str = "adaptive"
    beta0: float | None = None
    finish: bool | str = True
    working_set: bool = True
    route: str = "auto"
    restarts: bool = True

    @property
    def is_automatic(self) -> bool:
        """Whether the choice of methods is all ours."""
        return self.finish is True and self.method == self.route == "auto"

    def __post_init__(self) -> None:
        for name, allowed in (("method", METHODS), ("penalty", PENALTIES), ("route", ROUTES)):
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} must be one of {allowed}, not {getattr(self, name)!r}")
        if self.route == "dual" and self.method == "pppm":
            raise ValueError('route="dual" does not apply with method="pppm", which is primal')
        if self.finish not in (True, False, *FINISHES):
            raise ValueError(
                f"finish must be True, False or one of {FINISHES}, not {self.finish!r}"
            )
        if not isinstance(self.finish, str):
            object.__setattr__(self, "finish", bool(self.finish))
        if self.restarts not in (True, False):
            raise ValueError(f"restarts must be True or False, not {self.restarts!r}")
        if not (isinstance(self.tol, Real) and 0 < self.tol < 1):
            raise ValueError(f"tol must be a number between 0 and 1, not {self.tol!r}")
        count = self.max_iter
        whole = isinstance(count, Integral) or (isinstance(count, float) and count.is_integer())
        if not (whole and count >= 1):
            raise ValueError(f"max_iter must be a positive integer, not {count!r}")
        limit, beta = self.time_limit, self.beta0
        if limit is not None and not (isinstance(limit, Real) and limit > 0):
            raise ValueError(f"time_limit must be a positive number of seconds, not {limit!r}")
        if beta is not None and not (isinstance(beta, Real) and 0 < beta < math.inf):
            raise ValueError(f"beta0 must be a positive number, not {beta!r}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")


DEFAULTS = Options()
