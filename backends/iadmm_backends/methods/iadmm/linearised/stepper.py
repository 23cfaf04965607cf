"""Steps 1 to 3 of `iadmm.py` on the primal route, with `gamma = 1` and a proximal z-step.

Let `y` be the multiplier for which step 1 is exact. The paper's multiplier is then
`y + beta A (z - previous)`, and needs no storage. Step 2, and the next step 1, become

    z <- the minimiser of g(z) + y'Az + 1/2 |z - previous|_M^2,    M = beta (A'A + Q)
    y <- the slope of h at its prox of A(z + theta (z - previous)) + b + y / beta

where `theta` is the last penalty over the new one. Each run of rows has a penalty of its own.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy  # `scipy.fft` loads on first use

from iadmm_backends.core.arrays import Index, Matrix, Vector, norm
from iadmm_backends.core.threads import Team
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.linalg.bounds import gram_bound
from iadmm_backends.methods.iadmm.linearised import passes
from iadmm_backends.methods.iadmm.linearised.passes import PLAIN, ZERO, Lanes, Mix, lane, tiles
from iadmm_backends.methods.iadmm.linearised.rows import runs_of
from iadmm_backends.operators.in_place import InPlace, leaves
from iadmm_backends.operators.stencil import Stencil
from iadmm_backends.paper.split import Block
from iadmm_backends.problem.composite import Composite

State = tuple[Vector, Vector]
"""`z` and `y`."""
_NO_FUNCTION = tuple(map(lane, Piecewise.of(1).table))
_LEAST_WEIGHT = 1e-9  # of the largest: an image's mean may have none


class Stepper:
    """For a problem without `P`, whose `r` is piecewise."""

    def __init__(self, problem: Composite) -> None:
        self.problem, self.A, self.team = problem, InPlace(problem.A), Team()
        linear = problem.q - problem.ridge * problem.center
        g = Block(problem.r, None, problem.ridge, linear).as_oracle(problem.columns)
        assert isinstance(g, Piecewise)
        self.g, self.table = g, tuple(map(lane, g.table))
        inside = problem.r.base.clip(problem.center)
        self.constant = problem.quadratic(inside)[0] + problem.r.value(inside) - g.value(inside)
        """What `g` leaves out of the terms on the variables."""
        self.runs = runs_of(problem.h, problem.b)
        self.bounds = np.array([self._bound(rows.span) or 1.0 for rows in self.runs])
        """On `lambda_max(A'A)`, for each run of rows."""
        self.by_transform = False
        """Whether `M` is diagonal in the cosine transform, and not a multiple of the identity."""
        self._force, self._lead = np.zeros(problem.columns), np.zeros(problem.columns)
        self._image = np.zeros(problem.rows)

    def step(
        self,
        state: State,
        betas: Vector,
        theta: float = 1.0,
        mix: Mix = PLAIN,
        anchor: State = (ZERO, ZERO),
    ) -> None:
        """Overwrite the state. The next penalties are `betas / theta`."""
        self.A.add_transposed(state[1], self._force, self.team)
        if self.by_transform:
            self._precondition(state[0], betas)
        table = _NO_FUNCTION if self.by_transform else self.table
        self._columns(table, betas, theta, mix, anchor[0], state[0])
        self._rows(betas / theta, mix, anchor[1], state[1])

    def dual_step(self, state: State, betas: Vector, table: Lanes) -> None:
        """With `theta = 0`, which is a proximal gradient step on the dual; and with another `g`."""
        self.A.add_transposed(state[1], self._force, self.team)
        self._columns(table, betas, 0.0, PLAIN, ZERO, state[0])
        self._rows(betas, PLAIN, ZERO, state[1])

    def _columns(
        self, table: Lanes, betas: Vector, theta: float, mix: Mix, anchor: Vector, z: Vector
    ) -> None:
        arguments = 1.0 / betas.dot(self.bounds), theta, mix, self._force, anchor, z, self._lead
        self.team.share(passes.table_columns, tiles(z.size), 4 * z.size, table, *arguments)

    def _rows(self, betas: Vector, mix: Mix, anchor: Vector, y: Vector) -> None:
        self.A.add_product(self._lead, self._image, self.team)
        for rows, beta in zip(self.runs, betas.tolist(), strict=True):
            at = rows.span
            own = anchor if anchor is ZERO else anchor[at]
            rows.step(beta, mix, self._image[at], own, y[at], self.team)

    def length(self, move: Vector) -> float:
        """Of a move of `z`, about in the metric `M` over its largest eigenvalue."""
        if not self.by_transform:
            return norm(move)
        return norm(self.problem.A @ move) / float(self.bounds.sum()) ** 0.5

    def image(self, z: Vector) -> Vector:
        """`Az + b`."""
        result = self.problem.b.copy()
        self.A.add_product(z, result, self.team)
        return result

    def wanted(self, y: Vector) -> Vector:
        """`-A'y`, which at a solution is a subgradient of `g`."""
        result = np.zeros(self.problem.columns)
        self.A.add_transposed(y, result, self.team)
        return np.negative(result, out=result)

    def _stencil_on(self, span: slice) -> tuple[Stencil, float] | None:
        """The stencil and its factor, if that is all there is in these rows."""
        spans = [leaf.rows for leaf in leaves(self.problem.A)]
        if sum(rows.start < span.stop and span.start < rows.stop for rows in spans) != 1:
            return None
        found = (leaf[2:] for leaf in self.A.stencils if leaf[0] == span)
        return next(found, None)

    def _bound(self, span: slice) -> float:
        if found := self._stencil_on(span):
            return found[0].gram_bound * found[1] ** 2
        inside = np.zeros(self.problem.rows)
        inside[span] = 1.0
        return gram_bound(self.problem.A.scaled(inside, None))

    @cached_property
    def spectra(self) -> tuple[tuple[int, int, int], list[Matrix | float]] | None:
        """The grid and each run's bound in its cosine transform, where that can take the z-step."""
        if not self.g.smooth.all():
            return None
        grid, spectra = None, list[Matrix | float](self.bounds)
        for k, rows in enumerate(self.runs):
            found = self._stencil_on(rows.span)
            if found and found[0].shape[1] == self.g.size and grid in (None, found[0].grid):
                spectra[k] = found[0].cosine_bound() * found[1] ** 2
                grid = found[0].grid if np.ndim(spectra[k]) else grid
        return (grid, spectra) if grid else None

    @cached_property
    def _unread(self) -> Index:
        return np.flatnonzero(self.problem.A.unit_column_norms == 0)

    def _precondition(self, z: Vector, betas: Vector) -> None:
        """Turn the force into the z-step's move over its length. An uneven ridge is linearised."""
        assert self.spectra
        (grid, spectra), g, force, unread = self.spectra, self.g, self._force, self._unread
        step = 1.0 / betas.dot(self.bounds)
        force += g.derivatives(z)[0]
        # A pixel that no row reads steps alone: tied to its neighbours, it would hold them back.
        alone, force[unread] = force[unread] / (step * (g.smoothness or 1.0)), 0.0
        weights = g.smoothness + sum(b * part for b, part in zip(betas, spectra, strict=True))
        settings = {"axes": (1, 2), "overwrite_x": True, "workers": self.team.size}
        waves = scipy.fft.dctn(force.reshape(grid), **settings)
        waves /= np.maximum(step * weights, _LEAST_WEIGHT)
        force[:] = scipy.fft.idctn(waves, **settings).ravel()
        force[unread] = alone
