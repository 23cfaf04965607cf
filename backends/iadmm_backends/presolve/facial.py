"""Facial reduction (Borwein and Wolkowicz): without an interior, solve on a face that has one.

If the points lie on a face, the problem on that face has the same points, but its multipliers need
not be the whole problem's. They become so, ever more nearly, as a growing multiple of the
certificate is added. The same holds with points and multipliers exchanged.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from iadmm_backends.certify.certificates import EXACT
from iadmm_backends.certify.faces import DIAGONAL, SIGNED, Certificate, matrix_of
from iadmm_backends.certify.status import status_of
from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.presolve.cone_program import ConeProgram, Side, Substitution, is_semidefinite
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction
from iadmm_backends.problem.checker import Checker, Residuals
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

_MOST_ENTRIES = 2e7  # of the problem's matrices, and of the map that a face brings
_MULTIPLES = np.append(0.0, 4.0 ** np.arange(-4, 22))  # of a certificate, beside what it corrects
_SLACKS = (0.2, 1e-2, 1e-5)  # in tolerances: how far outside its cone a lifted matrix may stay


class Step(NamedTuple):
    before: ConeProgram
    side: Side
    certificate: Certificate
    change: Substitution

    def lift_x(self, x: Vector, slack: float) -> Vector:
        x, program, side = self.change.T @ x + self.change.origin, self.before, self.side
        if side.is_primal:
            return x
        z = np.concatenate((x, program.A @ x + program.b))
        return x + self._correction(z - side.edges, slack)[: x.size]

    def lift_y(self, y: Vector, gradient: Vector | None, slack: float | None) -> Vector:
        """With no `slack`, the certificate is not added."""
        y = self.change.R.T @ y
        if not self.side.is_primal or slack is None:
            return y
        w = -self.before.A.T @ y - gradient
        return y + self._correction(np.concatenate((w, y)), slack)[w.size :]

    def _correction(self, values: Vector, slack: float) -> Vector:
        """About the least multiple of the certificate that brings these within `slack` of the
        cones. A larger one would lose their digits."""
        system, v, s = self.side.system, self.certificate.v, self.side.from_z(values)
        signed = (system.kinds == SIGNED) & (v > 0)
        cones = [system.cones[number] for number in self.certificate.faces]
        pairs = [(matrix_of(s[index]), matrix_of(v[index])) for index in cones]
        least = (-s[signed] / v[signed]).max(initial=0.0)

        def is_enough(t: float) -> bool:
            return not any(lapack.dpotrf(M + t * S + slack * np.eye(len(M)))[1] for M, S in pairs)

        multiples = least + _MULTIPLES / largest(v)
        k = bisect_left(multiples, True, key=is_enough, hi=multiples.size - 1)
        return multiples[k] * self.side.on_z(v)


class Faces:
    """A chain of ever smaller faces of a problem, and the way back from the last."""

    def __init__(self, problem: Composite, scales: ResidualScales) -> None:
        self.problem, self.scales = problem, scales
        self.program, self._stretch, self._shift = ConeProgram.of(problem)
        self.steps: list[Step] = []
        self.conflict: tuple[Vector, float] | None = None
        """The multipliers that prove the last face to be empty, and their margin."""

    @staticmethod
    def applies(problem: Composite) -> bool:
        if not problem.decomposition_seconds:
            return False
        matrices = [problem.A, problem.P] if problem.P else [problem.A]
        has_cone = any(is_semidefinite(f) for _, f in problem.r.others + problem.h.others)
        return has_cone and all(M.explicit and M.entries < _MOST_ENTRIES for M in matrices)

    @property
    def has_dual_steps(self) -> bool:
        return not all(step.side.is_primal for step in self.steps)

    @property
    def blur(self) -> float:
        """How far a feasible point may be from the last face, beside its own size. Each step
        takes the root of the error before it (Sturm). The multipliers' faces prove nothing of the
        points, since they leave out columns that only seem to repeat others."""
        blur = 0.0
        for _, side, certificate, change in self.steps:
            is_clear = all(face.is_clear() for face in certificate.faces.values())
            if not (side.is_primal and change.is_clear and is_clear):
                return math.inf
            if blur or not certificate.is_sharp:
                blur = math.sqrt(blur + EXACT)
        return blur

    def take(self, side: Side, certificate: Certificate | None) -> bool:
        """Whether it has led anywhere. A move that lowers the cost is left to the diagnosis."""
        if not certificate or (certificate.margin and not side.is_primal):
            return False
        if certificate.margin:
            self.conflict = side.on_z(certificate.v)[self.program.q.size :], certificate.margin
            return True
        fills = (np.count_nonzero(face.N) for face in certificate.faces.values())
        if sum(fill * fill for fill in fills) > _MOST_ENTRIES:
            return False
        program, change = self.program.on_face(side, certificate)
        if not certificate.faces and np.array_equal(program.table, self.program.table):
            return False  # it holds only entries to their bounds that must keep their functions
        self.steps.append(Step(self.program, side, certificate, change))
        self.program = program
        return True

    def take_evident(self, dual: bool = True) -> None:
        """All the faces that single rows show, and then single columns."""
        while self.program.cones and not self.conflict:
            if not self.take(side := self.program.primal_side(), side.system.evident()):
                break
        while dual and self.program.cones and not self.conflict:
            if not self.take(side := self.program.dual_side(), side.system.evident()):
                break

    def part(self) -> Part:
        problem, scales = self.program.composite(), self.scales
        units = np.concatenate((scales.column_units, scales.row_units)) * np.abs(self._stretch)
        for step in self.steps:
            units = units[step.change.kept]
        n, zero = problem.columns, np.zeros(problem.columns)
        scales = replace(scales, moduli=problem.ridge, column_units=units[:n], row_units=units[n:])
        start = Point(zero, zero, problem.b, np.zeros(problem.rows))
        steps = self.steps.copy()
        return Part(problem, scales, start, lambda x: self._lift_x(x, 0.0, steps)[0])

    def _lift_x(self, x: Vector, slack: float, steps: list[Step]) -> tuple[Vector, list[Vector]]:
        """Also as each step's program has it."""
        trail, n = [], self.problem.columns
        for step in reversed(steps):
            trail.append(x := step.lift_x(x, slack))
        return (x - self._shift[:n]) / self._stretch[:n], trail

    def lift_weights(self, y: Vector, depth: int) -> Vector:
        """Weights on the rows after so many steps, as weights on the problem's own."""
        for step in reversed(self.steps[:depth]):
            y = step.lift_y(y, None, None)
        return y * self._stretch[self.problem.columns :]

    def own_weights(self, y: Vector) -> Vector:
        """The other way, before the first step."""
        return y / self._stretch[self.problem.columns :]

    def lift(self, found: Point, slack: float | None) -> Point:
        """With no `slack`, the multipliers stay those of the face."""
        problem, y = self.problem, found.y
        x, trail = self._lift_x(found.x, slack or 0.0, self.steps)
        for step, own in zip(reversed(self.steps), trail, strict=True):
            y = step.lift_y(y, step.before.gradient(own), slack)
        x, y = problem.r.nearest_finite(x), self.lift_weights(y, 0)
        w = -problem.quadratic(x)[1] - problem.A.rmatvec(y)
        return Point(x, w, problem.A @ x + problem.b, y, interior=True)

    def checked_lifts(self, found: Point, checker: Checker) -> Iterator[Residuals]:
        """A small slack costs digits, and a large one shows in the residuals."""
        return (checker(self.lift(found, slack * checker.tol)) for slack in _SLACKS)

    def forcing(self) -> Vector:
        """Weights on the rows that force the points onto the last face."""
        total = np.zeros(self.problem.rows)
        for depth, (before, side, certificate, _) in enumerate(self.steps):
            if side.is_primal:
                y = self.lift_weights(side.on_z(certificate.v)[before.q.size :], depth)
                total += y / (largest(y) or 1.0)
        return total


class FacialReduction(Reduction):
    """The faces that single rows or columns show. `driver/degeneracy.py` looks for the others."""

    @staticmethod
    def applies(problem: Composite) -> bool:
        return Faces.applies(problem) and any(_shows_a_face(problem.expanded()))

    def reduce(self, point: Point) -> Part | None:
        if self.rounds:
            return None
        self.rounds, self._start = 1, point
        self._faces = faces = Faces(self.problem, self.scales)
        faces.take_evident(dual=list(_shows_a_face(self.problem))[1])
        self.replaces_whole = bool(faces.conflict or faces.forcing().any())
        self._part = faces.part() if faces.steps and not faces.conflict else None
        return self._part

    def lift(self, found: Point, solved: bool) -> Lifted:
        if not solved:
            return Lifted(self._faces.lift(found, None) if self.replaces_whole else self._start)
        if self.replaces_whole and self._part:
            # The lifted multipliers are so large that they would hide a gentle slope on the face.
            own = Checker(self._part.problem, self._part.scales, self.tol)
            status = status_of(own, own(found))
            found, self.replaces_whole = status.residuals.point, status.is_optimal
            if not status.is_optimal:
                return Lifted(self._start, is_candidate=False)
        tried, checker = [], Checker(self.problem, self.scales, self.tol)
        for residuals in self._faces.checked_lifts(found, checker):
            tried.append(residuals)
            if residuals.error <= self.tol and residuals.doubt <= 1:
                break
        return Lifted(min(tried, key=lambda residuals: residuals.rank(self.tol)).point)


def _shows_a_face(problem: Composite) -> Iterator[bool]:
    """Whether a single row may, and then whether a single column may.

    A matrix variable that can grow for nothing is left alone. Its optimum is mostly attained, and
    the way back from the face would make it huge.
    """
    program = ConeProgram.of(problem)[0]
    for make in (program.primal_side, program.dual_side):
        side = make()
        system, k = side.system, side.system.width
        (rows, columns, _), singles = system.entries, system.singles() != 0
        in_images = (singles[columns] & (system.kinds[k:][rows] == DIAGONAL)).any()
        yield bool(in_images or (side.is_primal and (system.kinds[:k][singles] == DIAGONAL).any()))
