"""What the barrier method needs to know of a block of its rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from iadmm_backends.cones import symmetric_loops
from iadmm_backends.cones.symmetric_loops import HIGH as HIGH
from iadmm_backends.cones.symmetric_loops import LONGEST as LONGEST
from iadmm_backends.cones.symmetric_loops import LOW as LOW
from iadmm_backends.core.arrays import PerEntry, Vector
from iadmm_backends.curvature.curvature import Curvature


class Survey(NamedTuple):
    """How a start lies in a block."""

    depths: Vector
    """How far each slack is inside; negative outside."""
    pulls: Vector
    """The size of each slack's dual."""
    violation: float = 0.0
    """The largest error of an equality."""
    products: Vector = np.empty(0)
    """The natural products of the pairs that have no depth."""


class Margins(NamedTuple):
    """How far inside a start is put."""

    primal: float
    dual: float
    mu: float
    far: float
    """A slack that is deeper than this has no part in the sizes above."""


class Cone(ABC):
    """Many cones of one kind, on `size` consecutive entries `z` of the rows or of the variables.

    It has `length` slacks and as many duals, whose inner product the method drives down as
    `degree * mu`. A step solves `slack_move + H dual_move = shifts` for the block's scaling `H`.
    Methods write their results into the vectors that they are given last.
    """

    size: int
    length: int
    degree: int
    to_boundary = 0.995
    """The share of the way to the boundary that a step may go."""
    slacks: Vector
    duals: Vector
    errors: Vector
    """Views of the method's own vectors. An error is what its slack lacks to agree with `z`."""

    @abstractmethod
    def survey(self, z: Vector, multiplier: Vector) -> Survey: ...

    @abstractmethod
    def center(self, z: Vector, multiplier: Vector, margins: Margins) -> None:
        """Set the slacks and the duals near a start, and well inside."""

    @abstractmethod
    def measure(self, z: Vector, multiplier: Vector) -> tuple[float, float]:
        """Set the errors and write the multiplier. Return the worst error, and the cost."""

    @abstractmethod
    def scale(self, damping: float, cushion: float = 0.0) -> Curvature:
        """Prepare a step. The result is the compliance `C`, in `dz = target + C dmultiplier`.

        Both amounts are on its diagonal, but the other methods leave the `cushion` out.
        """

    @abstractmethod
    def correct(self, goal: float, slack_move: Vector, dual_move: Vector, shifts: Vector) -> None:
        """Add what leads to `mu = goal`, and undoes the second-order effect of a predicted move."""

    def recenter(
        self, goal: float, a: float, b: float, slack_move: Vector, dual_move: Vector, shifts: Vector
    ) -> None:
        """Add what pulls in the products that steps of lengths `a` and `b` would leave outlying."""
        return

    @abstractmethod
    def aim(self, shifts: Vector, target: Vector) -> None:
        """Write the target of the linear system."""

    @abstractmethod
    def miss(self, target: Vector, dz: Vector, dmultiplier: Vector, residual: Vector) -> float:
        """Write `target + C dmultiplier - dz`, and return the most harm that it does to a step."""

    @abstractmethod
    def follow(
        self, shifts: Vector, dz: Vector, dmultiplier: Vector, slack_move: Vector, dual_move: Vector
    ) -> None:
        """Write the moves that a solution of the linear system implies."""

    @abstractmethod
    def room(self, slack_move: Vector, dual_move: Vector) -> tuple[float, float]:
        """How far each move can go inside its cone, up to `LONGEST`."""

    def leeway(self) -> PerEntry:
        """What `miss` divides each entry of the residual by."""
        return 1.0

    def accepts(self, a: float, b: float, slack_move: Vector, dual_move: Vector, mu: float) -> bool:
        """Whether steps of these lengths end near enough to the central path at `mu`."""
        return True


class Curved(Cone):
    """Cones that hold the entries themselves: the slacks are `z`, the duals minus its multiplier.

    The constructor takes the width of each cone, and a number for each that sets its shape.
    """

    to_boundary = 0.99
    damping: float
    """That of the last `scale`."""

    def __init__(self, widths: Vector, shapes: Vector) -> None:
        self.starts = np.concatenate(([0], widths.cumsum()))
        self.size = self.length = int(self.starts[-1])

    @staticmethod
    def batch(width: int) -> int:
        """Cones of one kind form one block if this is equal for their widths."""
        return width

    @abstractmethod
    def pattern(self) -> Curvature:
        """A compliance with the structure of every other, for the analysis of a sparse system."""

    @abstractmethod
    def scaling(self, v: Vector) -> Vector:
        """`H v`, by factors, so that the small eigenvalues of `H` survive."""

    def measure(self, z: Vector, multiplier: Vector) -> tuple[float, float]:
        return symmetric_loops.measure(z, self.slacks, self.duals, self.errors, multiplier), 0.0

    def aim(self, shifts: Vector, target: Vector) -> None:
        np.subtract(shifts, self.errors, out=target)

    def miss(self, target: Vector, dz: Vector, dmultiplier: Vector, residual: Vector) -> float:
        scaled = self.scaling(dmultiplier)
        return symmetric_loops.miss(
            self.starts, self.slacks, self.damping, target, dz, dmultiplier, scaled, residual
        )

    def follow(
        self, shifts: Vector, dz: Vector, dmultiplier: Vector, slack_move: Vector, dual_move: Vector
    ) -> None:
        scaled, target = self.scaling(dmultiplier), shifts - self.errors
        symmetric_loops.miss(
            self.starts, self.slacks, self.damping, target, dz, dmultiplier, scaled, dual_move
        )
        np.add(shifts, scaled, out=slack_move)
        np.negative(dmultiplier, out=dual_move)
