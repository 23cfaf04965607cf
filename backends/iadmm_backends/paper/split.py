"""The problem `min f(y) + g(z)` subject to `By + Cz = b`, and a point of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import PerEntry, Vector
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import LEFT, RIDGE, RIGHT, Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.functions.summed import tilted
from iadmm_backends.operators.operator import Operator


@dataclass(frozen=True, eq=False)
class Block:
    """An oracle plus a quadratic, as one of the two functions of `solve_split`.

        oracle(v) + v' P v / 2 + sum(ridge v^2) / 2 + linear' v

    Parameters
    ----------
    oracle : Oracle, optional
        The part that is known by its prox.
    P : ndarray, sparse matrix or LinearOperator, optional
        Positive semidefinite.
    ridge, linear : float or ndarray, default 0
        One number, or one for each entry. The ridge is nonnegative.
    modulus : float, optional
        A true lower bound on the strong convexity of the sum.

    Attributes
    ----------
    sigma : float
        The `modulus`, or else that of the oracle and the ridge.

    Methods
    -------
    as_oracle
        The same function as one oracle.

    Examples
    --------
    >>> from iadmm_backends import Block, l1
    >>> Block(l1(3), ridge=0.5).sigma
    0.5
    """

    oracle: Oracle | None = None
    P: Operator | None = None
    ridge: PerEntry = 0.0
    linear: PerEntry = 0.0
    modulus: float | None = None

    @cached_property
    def sigma(self) -> float:
        if self.modulus is not None:
            return self.modulus
        return float(np.min(self.ridge)) + (self.oracle.strong_convexity if self.oracle else 0.0)

    def with_proximal_term(self, sigma: float, center: Vector) -> Block:
        """This function plus `sigma/2 |v - center|^2`, up to a constant."""
        linear = self.linear - sigma * center
        return replace(self, ridge=self.ridge + sigma, linear=linear, modulus=self.sigma + sigma)

    def as_oracle(self, size: int) -> Oracle:
        """The function of `size` entries as one oracle, up to a constant and without `P`."""
        oracle = self.oracle or Piecewise.of(size)
        if isinstance(oracle, Separable) and not oracle.others:
            oracle = oracle.base
        if not (np.count_nonzero(self.ridge) or np.count_nonzero(self.linear)):
            return oracle
        if isinstance(oracle, Piecewise):
            table = oracle.table.copy()
            table[RIDGE] += self.ridge
            table[[LEFT, RIGHT]] += self.linear + self.ridge * oracle.kink
            return Piecewise(table)
        return tilted(oracle, self.linear, self.ridge)


class Subproblem(ABC):
    """A way to take step 1 or step 2 of IADMM, for a block `F` with the matrix `M` (`B` or `C`).

    It minimises `F(v) + beta/2 |Mv - target|^2 + beta/2 |v - previous|^2_Q`, for its own `Q`.
    """

    name: str
    M: Operator
    seconds: float
    """The modelled time of one step, for those that the compiled loop takes."""
    q_bound: float = 0.0
    """An upper bound on `lambda_max(Q)`."""
    holds_penalty: bool = False
    """Whether a new penalty costs a factorisation."""
    tolerated_imbalance: float = 8.0
    """The ratio of the two residuals up to which a restart is not worth its cost."""

    @property
    @abstractmethod
    def bound(self) -> float:
        """An upper bound on `lambda_max(M'M + Q)`."""

    def reset(self) -> None:  # noqa: B027
        """Forget the last run. Something else may have used the step's factorisation since."""

    @abstractmethod
    def __call__(
        self, F: Block, target: Vector, beta: float, previous: Vector, image: Vector
    ) -> tuple[Vector, Vector]:
        """The minimiser `v`, and `Mv`. `image` is `M previous`."""


@dataclass(frozen=True, eq=False)
class Split:
    """The steps carry `B` and `C`."""

    f: Block
    g: Block
    y_step: Subproblem
    z_step: Subproblem
    b: Vector

    @property
    def B(self) -> Operator:
        return self.y_step.M

    @property
    def C(self) -> Operator:
        return self.z_step.M


@dataclass(slots=True)
class Iterate:
    """The state after one iteration, and how it was reached."""

    y: Vector
    z: Vector
    multiplier: Vector
    beta: float
    """The penalty that this iteration used."""
    y_multiplier: Vector | None = None
    """The multiplier for which step 1 is exact: `-B'` times it is a subgradient of `f` at `y`."""
    primal_residual: float = np.inf
    dual_residual: float = np.inf
    interval: tuple[float, float] = (np.nan, np.nan)
    event: str = ""
    sigma: float = 0.0
    Ct_multiplier: Vector | None = None
    """`C'` times the multiplier, once a residue has needed it."""
