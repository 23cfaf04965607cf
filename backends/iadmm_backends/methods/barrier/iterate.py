"""A point of the barrier method, and the Newton equations there, on blocks of any kinds of cone.

Proximal terms on both sides keep the linear system quasi-definite.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from iadmm_backends.cones import symmetric_loops
from iadmm_backends.cones.cone import LONGEST, Cone, Margins
from iadmm_backends.cones.orthant import Orthant
from iadmm_backends.core.arrays import EPSILON, Vector, largest, norm, spread
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.barrier.lifting import Lifted

_FAR = 1e4  # a bound this many times the iterate's size away does not shape the start
_LEAST_MARGIN, _CURVED_MARGIN = 1e-2, 0.1
_MOST_DAMPING, _LEAST_ROW_DAMPING, _LEAST_COLUMN_DAMPING = 1e-8, 1e-14, 1e-11
_CUSHION, _SHARE_OF_SAFETY = 1e-8, 0.3
_MOST_REFINEMENTS, _MOST_BLENDS = 6, 5
_TOLERABLE = 1e-2  # an error that is not worth a blend
# From this share of the imbalance the proximal term holds a point back, and is loosened.
_HOLDS, _LOOSER, _LEAST_GRIP = 0.3, 0.1, 1e-6
_NEARLY_FULL = 0.9  # a step
_SOLVE_ERROR, _ROUNDING = 1e-3, 1e-13  # what refinement aims at, and what it cannot remove
_USEFUL = 0.3  # a refinement that leaves more of the error than this has stalled


@dataclass(slots=True)
class Move:
    z: Vector
    multiplier: Vector
    x: Vector
    slacks: Vector
    duals: Vector
    error: float
    """That of its linear solve, relative to the residuals."""
    scale: float = 0.0
    excess: float = 0.0
    """In the homogeneous model, the moves of its own pair."""


class Iterate:
    """The state, on `z = (x, Ax + b)`. The first block is on `x`, and the others on the rows."""

    def __init__(self, lifted: Lifted, system: System, x: Vector, multiplier: Vector) -> None:
        self.problem = problem = lifted.problem
        self.system, self.safety = system, 1.0
        """The factor on the proximal terms, which grows when solves are inaccurate."""
        self._grip = self._rho = 1.0
        self._is_curved = bool(lifted.cones)
        system.pivot(False)
        self._weighed = system.columns
        cones: list[Cone] = [Orthant(problem.r.base.table)]
        if lifted.piecewise_rows or not lifted.cones:
            cones.append(Orthant(problem.h.base.table[:, : lifted.piecewise_rows]))
        cones += [make() for make in lifted.cones]
        self.slacks, self.duals, self.errors = np.zeros((3, sum(cone.length for cone in cones)))
        self.blocks: list[tuple[Cone, slice, slice]] = []
        """Each with its entries of `z`, and of the slacks."""
        entry = pair = 0
        for cone in cones:
            at = slice(pair, pair + cone.length)
            self.blocks.append((cone, slice(entry, entry + cone.size), at))
            cone.slacks, cone.duals, cone.errors = self.slacks[at], self.duals[at], self.errors[at]
            entry, pair = entry + cone.size, at.stop
        self.degree = sum(cone.degree for cone in cones)
        self.to_boundary = min(cone.to_boundary for cone in cones)
        self.move_to(x)
        self._center(multiplier)

    def move_to(self, x: Vector) -> None:
        self._factored = 0.0  # the safety of the factor at this point, once there is one
        self.x, self.z = x, np.concatenate((x, self.problem.A @ x + self.problem.b))

    def _center(self, multiplier: Vector) -> None:
        """Move a start, which sits on the boundary, far enough inside to take long steps.

        It says nothing of the unknowns that conic forms add, and so needs wider margins there.
        """
        z, far = self.z, _FAR * max(largest(self.z), 1.0)
        surveys = [cone.survey(z[at], multiplier[at]) for cone, at, _ in self.blocks]
        depths = np.concatenate([survey.depths for survey in surveys])
        near = depths < far
        depths, pulls = depths[near], np.concatenate([survey.pulls for survey in surveys])[near]
        violation = max(-depths.min(initial=0.0), *(survey.violation for survey in surveys))
        count = max(depths.size, 1)
        primal = max(violation, 0.5 * max(np.abs(depths).sum() / count, _LEAST_MARGIN))
        dual = 0.5 * max(pulls.sum() / count, _LEAST_MARGIN)
        if self._is_curved:
            primal, dual = (
                max(primal, _CURVED_MARGIN),
                max(dual, _CURVED_MARGIN * max(1.0, largest(self.problem.q))),
            )
        products = (np.maximum(depths, 0.0) + primal) * (pulls + dual)
        products = np.concatenate([products] + [survey.products for survey in surveys])
        mu = max(products.sum() / products.size if products.size else 1.0, 1e-8)
        for cone, at, _ in self.blocks:
            cone.center(z[at], multiplier[at], Margins(primal, dual, mu, far))

    def measure(self) -> tuple[float, float, float]:
        """Update the residuals; return the relative primal and dual residual and gap."""
        problem, z, n = self.problem, self.z, self.x.size
        self.multiplier = multiplier = np.empty(z.size)
        value, gradient = problem.quadratic(self.x)
        self.violation = 0.0
        for cone, at, _ in self.blocks:
            error, cost = cone.measure(z[at], multiplier[at])
            self.violation, value = max(self.violation, error), value + cost
        self.stationarity = gradient + multiplier[:n] + problem.A.rmatvec(multiplier[n:])
        self.imbalance, self.gap = largest(self.stationarity), float(self.slacks.dot(self.duals))
        self.mu, self.sizes = self.gap / max(self.degree, 1), (largest(z), largest(multiplier))
        self.pull = largest(gradient)
        # The residuals part the two objectives too.
        apart = abs(self.gap + self.x.dot(self.stationarity) + self.duals.dot(self.errors))
        return (
            self.violation / max(self.sizes[0], 1e-3),
            self.imbalance / max(self.pull, self.sizes[1], 1e-3),
            max(self.gap, apart) / max(min(abs(value), abs(value + problem.constant)), 1e-6),
        )

    def factor(self, scale: float) -> None:
        """A small `scale` tells of a solution far out, which proximal terms must not hide."""
        if self._factored == self.safety and self.system.columns is self._weighed:
            return
        root = self.z.size**0.5
        primal, dual = max(norm(self.z) / root, 1.0), max(norm(self.multiplier) / root, 1.0)
        damping = min(1e-3 * self.mu / (primal * dual), _MOST_DAMPING * min(scale, 1.0))
        delta = max(damping, _LEAST_ROW_DAMPING) * primal / dual
        rho = self._grip * max(damping, _LEAST_COLUMN_DAMPING) * dual / primal
        if self._is_curved:
            # A cone's scaling is only as exact as its largest eigenvalue allows. So the factor
            # alone gets a cushion, which refinement takes away again.
            cushion = (
                _CUSHION * self.system.needs_cushion * primal / dual + (self.safety - 1.0) * delta
            )
            rho *= self.safety**_SHARE_OF_SAFETY
        else:
            cushion, delta, rho = 0.0, self.safety * delta, self.safety * rho
        # What a solve may leave in the rows and the columns: no more than is there, or than `mu`.
        self._harmless = (
            max(self.violation, self.mu / dual, _ROUNDING * primal),
            max(self.imbalance, self.mu / primal, _ROUNDING * dual),
        )
        own = self.blocks[0][0].scale(delta)
        rows = [cone.scale(delta, cushion) for cone, _, _ in self.blocks[1:]]
        self.weights = 1.0 / own.diagonal_entries()
        self.columns, self._rho = self.weights + self.problem.ridge + rho * self.system.damped, rho
        self.system.factor_compliances(Structured(self.columns), rows)
        self._factored, self._weighed = self.safety, self.system.columns

    def _solve(self, rhs: Vector, target: Vector, refine: bool) -> tuple[Vector, Vector, float]:
        """The moves of `z` and of the multiplier, and if refined their error."""
        system, n, A, P = self.system, self.x.size, self.problem.A, self.problem.P
        system.tolerance = 1e-10
        x, y = system.solve(rhs, target[n:])
        best, tried, slow = None, [], 0
        for _ in range(_MOST_REFINEMENTS + _MOST_BLENDS):
            dz = np.concatenate((x, A @ x))
            dm = np.concatenate((self.weights * (x - target[:n]), y))
            if not refine:
                return dz, dm, 0.0
            force, residual = A.rmatvec(y) + P @ x if P else A.rmatvec(y), np.empty(target.size)
            error = (
                symmetric_loops.imbalance(rhs, self.columns, x, force, residual) / self._harmless[1]
            )
            for cone, at, _ in self.blocks[1:]:
                miss = cone.miss(target[at], dz[at], dm[at], residual[at])
                error = max(error, miss / self._harmless[0])
            before = best[2] if best else math.inf
            best = best if best and error >= before else (dz, dm, error)
            tried.append((x, y, residual))
            if not _SOLVE_ERROR < error < math.inf:
                break
            system.was_inexact()
            if error >= _USEFUL * before:
                slow += 1
                if best[2] < _TOLERABLE or slow > _MOST_BLENDS:
                    break
                x, y, residual = self._blended(tried)
            dx, dy = system.solve(residual[:n], residual[n:])
            x, y = x + dx, y + dy
        assert best
        return best

    def _blended(self, tried: list[tuple[Vector, Vector, Vector]]) -> tuple[Vector, Vector, Vector]:
        """The affine combination with the least residual, as in GMRES.

        Where plain refinement stalls, the factor is usually wrong in only a few directions.
        """
        xs, ys, residuals = map(np.array, zip(*tried, strict=True))
        units = np.maximum(self.columns, 1.0) * self._harmless[1]
        leeways = (spread(cone.leeway(), cone.size) for cone, _, _ in self.blocks[1:])
        scaled = residuals / np.concatenate((units, *(self._harmless[0] * v for v in leeways)))
        shares = np.linalg.lstsq((scaled[-1] - scaled[:-1]).T, scaled[-1], rcond=1e-12)[0]
        shares = np.append(shares, 1.0 - shares.sum())
        return shares @ xs, shares @ ys, shares @ residuals

    def direction(self, shifts: Vector, refine: bool) -> Move:
        """The Newton step that removes the errors and the stationarity, with these shifts."""
        n, target = self.x.size, np.empty(self.z.size)
        for cone, at, pairs in self.blocks:
            cone.aim(shifts[pairs], target[at])
        dz, dm, error = self._solve(self.weights * target[:n] - self.stationarity, target, refine)
        slacks, duals = np.empty(shifts.size), np.empty(shifts.size)
        for cone, at, pairs in self.blocks:
            cone.follow(shifts[pairs], dz[at], dm[at], slacks[pairs], duals[pairs])
        return Move(dz, dm, dz[:n], slacks, duals, error)

    def balanced(self, scale: float) -> tuple[Vector, Vector]:
        """`z` and the multiplier after a step that removes the residuals and keeps the products.

        The method's own steps only shrink the residuals in step with `mu`.
        """
        self.factor(scale)
        move = self.direction(np.zeros(self.slacks.size), refine=True)
        # Where a set has no interior, a full step ends on its boundary, give or take rounding.
        a, b = (1.0 if room > _NEARLY_FULL else room for room in self.room(move))
        z, multiplier = self.z + a * move.z, self.multiplier + b * move.multiplier
        # What is left is mostly the pull of the proximal term.
        problem, n = self.problem, self.x.size
        left, enough = math.inf, 4 * EPSILON * self.sizes[1]
        for _ in range(_MOST_REFINEMENTS if a == b == 1.0 else 0):
            residual = problem.quadratic(z[:n])[1] + multiplier[:n]
            residual += problem.A.rmatvec(multiplier[n:])
            left, before = largest(residual), left
            if not enough < left < _USEFUL * before:
                break
            dx, dy = self.system.solve(-residual, np.zeros(problem.rows))
            z += np.concatenate((dx, problem.A @ dx))
            multiplier += np.concatenate((self.weights * dx, dy))
        return z, multiplier

    def loosen(self, move: Move) -> None:
        """Weaken the columns' proximal term, if it is what keeps this move from the solution."""
        if (
            self._rho * largest(move.x)
            > _HOLDS * self.imbalance
            > self.mu / max(self.sizes[0], 1.0)
        ):
            self._grip = max(_LOOSER * self._grip, _LEAST_GRIP)

    @property
    def was_held_back(self) -> bool:
        return self._grip < 1.0

    def room(self, move: Move) -> tuple[float, float]:
        """How far the slacks and the duals can go inside their cones, up to `LONGEST`."""
        a = b = LONGEST
        for cone, _, pairs in self.blocks:
            primal, dual = cone.room(move.slacks[pairs], move.duals[pairs])
            a, b = min(a, primal), min(b, dual)
        return a, b
