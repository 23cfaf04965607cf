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

from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector, norm
from iadmm_backends.core.threads import Team
from iadmm_backends.linalg.bounds import gram_bound
from iadmm_backends.methods.iadmm.linearised.passes import Table, table_columns, tiles
from iadmm_backends.methods.iadmm.linearised.rows import ONE, PLAIN, ZERO, Mix, runs_of
from iadmm_backends.operators.in_place import InPlace, leaves
from iadmm_backends.operators.stencil import Stencil
from iadmm_backends.problem.composite import Composite

State = tuple[Vector, Vector]
"""`z` and `y`."""
_NO_FUNCTION = Table(0.0, 0.0, 0.0, 0.0, -np.inf, np.inf)
_LEAST_WEIGHT = 1e-9  # of the largest: an image's mean may have none


class Stepper:
    """For a problem without `P`, whose `r` is piecewise."""

    def __init__(self, problem: Composite) -> None:
        self.problem, self.A, self.team = problem, InPlace(problem.A), Team()
        self.g = self.terms_on_z(problem.ridge, problem.q - problem.ridge * problem.center)
        self.runs = runs_of(problem.h, problem.b)
        self.bounds = np.array([self._bound(rows.span) or 1.0 for rows in self.runs])
        """On `lambda_max(A'A)`, for each run of rows."""
        self.weights = self.even = ONE, [ONE] * len(self.runs)
        """Factors on the step of each column, and on the penalty of each row, run by run."""
        self.by_transform = False
        """Whether `M` is diagonal in the cosine transform, and not a multiple of the identity."""

    @cached_property
    def _work(self) -> list[Vector]:
        """`A'y`, the extrapolated `z`, and `A` times that."""
        return [np.zeros(size) for size in (self.problem.columns,) * 2 + (self.problem.rows,)]

    def release(self) -> None:
        vars(self).pop("_work", None)

    def terms_on_z(self, ridge: PerEntry, linear: Vector) -> Table:
        """`r(z) + ridge/2 z^2 + linear z`, up to a constant."""
        r = self.problem.r.base
        linear = linear + ridge * r.kink
        left = r.left + linear
        right = left if np.array_equal(r.left, r.right) else r.right + linear
        return Table(r.ridge + ridge, r.kink, left, right, r.lower, r.upper)

    def step(
        self,
        state: State,
        betas: Vector,
        theta: float = 1.0,
        mix: Mix = PLAIN,
        anchor: State = (ZERO, ZERO),
        g: Table | None = None,
    ) -> None:
        """Overwrite the state. The next penalties are `betas / theta`. With `theta = 0` they stay,
        and this is a proximal gradient step on the dual. A `g` replaces the problem's own, and the
        metric is then plain."""
        (z, y), team, length = state, self.team, 1.0 / betas.dot(self.bounds)
        Aty, lead, Az = self._work
        self.A.add_transposed(y, Aty, team)
        of_columns, of_rows = self.even if g else self.weights
        if self.by_transform and not g:
            g = _NO_FUNCTION
            self._precondition(z, betas, length)
        arguments = g or self.g, length, of_columns, theta, lead, mix, Aty, anchor[0], z
        team.share(table_columns, tiles(z.size), 4 * z.size, *arguments)
        self.A.add_product(lead, Az, team)
        for rows, beta, weights in zip(self.runs, betas.tolist(), of_rows, strict=True):
            at = rows.span
            own = ZERO if anchor[1] is ZERO else anchor[1][at]
            rows.step((beta / (theta or 1.0), weights, mix, Az[at], own, y[at]), team)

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

    def wanted(self, z: Vector, y: Vector) -> Vector:
        """Minus `A'y` and the quadratic's gradient: at a solution, a subgradient of `r`."""
        result = self.problem.quadratic(z)[1]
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
        if not self.problem.r.free.all():
            return None
        grid, spectra = None, list[Matrix | float](self.bounds)
        for k, rows in enumerate(self.runs):
            found = self._stencil_on(rows.span)
            if (
                found
                and found[0].shape[1] == self.problem.columns
                and grid in (None, found[0].grid)
            ):
                spectra[k] = found[0].cosine_bound() * found[1] ** 2
                grid = found[0].grid if np.ndim(spectra[k]) else grid
        return (grid, spectra) if grid else None

    @cached_property
    def _unread(self) -> Index:
        return np.flatnonzero(self.problem.A.unit_column_norms == 0)

    def _precondition(self, z: Vector, betas: Vector, length: float) -> None:
        """Turn `A'y` into the z-step's move over its `length`. An uneven ridge is linearised."""
        assert self.spectra
        (grid, spectra), gradient, unread = self.spectra, self._work[0], self._unread
        gradient += self.problem.quadratic(z)[1]
        ridge = self.problem.ridge.max()
        # A pixel that no row reads steps alone: tied to its neighbours, it would hold them back.
        alone, gradient[unread] = gradient[unread] / (length * (ridge or 1.0)), 0.0
        weights = ridge + sum(beta * part for beta, part in zip(betas, spectra, strict=True))
        settings = {"axes": (1, 2), "overwrite_x": True, "workers": self.team.size}
        waves = scipy.fft.dctn(gradient.reshape(grid), **settings)
        waves /= np.maximum(length * weights, _LEAST_WEIGHT)
        gradient[:] = scipy.fft.idctn(waves, **settings).ravel()
        gradient[unread] = alone
