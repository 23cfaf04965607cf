"""When a run ends without an answer, look for a face that has the interior which the problem lacks.

What proves each status:

- `optimal`, as a rule: the optimality check of the whole problem, at the lifted point.
- `optimal`, where no multipliers attain the optimum: sharp certificates that all feasible points
  lie on the face, the check of the problem on that face, and the whole problem's test of the point.
- `infeasible`: the certificates, and a conflict on their face whose margin is far above its blur.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iadmm_backends.certify.certificates import EXACT, Conflict, Infeasible
from iadmm_backends.certify.faces import DIAGONAL, SIGNED, ZERO, Alternative, Certificate
from iadmm_backends.core.arrays import Vector, largest, norm
from iadmm_backends.driver.diagnosis import run_auxiliary
from iadmm_backends.driver.monitor import Monitor
from iadmm_backends.driver.outcome import Outcome
from iadmm_backends.driver.termination import Question
from iadmm_backends.functions.piecewise import LOWER, UPPER, Piecewise
from iadmm_backends.presolve.cone_program import ConeProgram, Side
from iadmm_backends.presolve.facial import Faces
from iadmm_backends.presolve.reduction import Part
from iadmm_backends.problem.checker import Checker, Residuals
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import FAR
from iadmm_backends.strategy.phases import INTERIOR_POINT

_MOST_SEARCHES = 3  # auxiliary problems that find a face; the blur of more would leave no proof
_CLEAR = 100.0  # times the blur: the least margin of a conflict on a face
_WIDE = 1e-3  # of its largest term: a margin that shows a conflict without a face
_LEAST_MARGIN = 1e-9  # of its terms, which the substitutions have rounded
_RIPE, _RIPER = 1e-7, 1e-3  # the residual from which a certificate is polished, and then again
_ALL_BUT_EXACT = 1e-10  # the residual of a certificate that a thin interior would not allow
_NEARLY = 1e-3  # a residual under which a point is taken for feasible, to choose the next move


class Degeneracy:
    """`solve` searches a reduced problem. `accepts` has the last word on a point of the whole."""

    def __init__(
        self,
        checker: Checker,
        monitor: Monitor,
        solve: Callable[[Part], Outcome],
        accepts: Callable[[Residuals], Outcome | None],
    ) -> None:
        self.checker, self.monitor, self.solve, self.accepts = checker, monitor, solve, accepts
        self.may_be_empty = False
        """Whether the points seem to have no interior, and no face has turned out to hold one."""
        self.multipliers: Point | None = None
        """From a face of theirs that was solved. They await only a point that is good enough."""
        self.best: Residuals | None = None
        """The solution on a face that was solved, though nothing was proved by it."""

    @property
    def has_found_a_face(self) -> bool:
        """Of the points, whether or not it was exact enough to prove anything."""
        return self.may_be_empty or bool(self.faces.forcing().any())

    def resolve(self, first: Residuals, last: Point, is_in_doubt: bool) -> Outcome | None:
        """From a run's best point and its `last`. Only the points' faces can show that there is no
        point, so they come first if that `is_in_doubt`."""
        self.first, self.faces = first, Faces(self.checker.problem.expanded(), self.checker.scales)
        faces, found, y, solved = self.faces, first, last.y, 0
        for search in range(_MOST_SEARCHES + 1):
            is_dual = not is_in_doubt and _blames_multipliers(found)
            faces.take_evident(dual=is_dual)
            if len(faces.steps) == solved and not faces.conflict:
                if search == _MOST_SEARCHES or not self._search(found, y, is_dual):
                    return None
                faces.take_evident(dual=is_dual)
            if faces.conflict:
                return self._infeasible(*faces.conflict)
            solved, outcome = len(faces.steps), self.solve(part := faces.part())
            found, y = outcome.found, outcome.last.y
            self.may_be_empty = not (outcome.is_optimal or faces.has_dual_steps)
            if isinstance(proof := outcome.proof, Infeasible):
                if faces.has_dual_steps and not is_in_doubt:
                    return self.resolve(first, last, True)
                margin = Conflict(part.problem, proof.y, found.point.x, found.point.u).margin
                return self._infeasible(proof.y, margin)
            if outcome.is_optimal and (answer := self._lifted(found)):
                return answer
            # Further faces of the multipliers would only carry the point farther out.
            if self.monitor.halted or (outcome.is_optimal and faces.has_dual_steps):
                break
            is_in_doubt |= outcome.cause is not None
        return None

    def with_multipliers(self, point: Point) -> Outcome | None:
        """A run on the whole problem finds the nearer point, and a face the better multipliers."""
        if not self.multipliers:
            return None
        problem = self.checker.problem
        y, x = self.multipliers.y, point.x
        w = -problem.quadratic(x)[1] - problem.A.rmatvec(y)
        return self.accepts(self.checker(Point(x, w, problem.A @ x + problem.b, y, interior=True)))

    def _search(self, found: Residuals, y: Vector, is_dual: bool) -> bool:
        faces, program = self.faces, self.faces.program
        is_own = found.point.x.size == program.q.size and y.size == program.b.size
        primal = program.primal_side(found.point.x if is_own else None)
        # Multipliers that run away, or that end a run far from feasible, point to a certificate.
        if is_own and y.size and (largest(y) > FAR or not found.primal_residual <= _NEARLY):
            rough = primal.signs[-y.size :] * (y if faces.steps else faces.own_weights(y))
            if faces.take(primal, primal.system.polished(rough)):
                return True
        sides = [primal, program.dual_side()]
        for side in sides[::-1] if is_dual else sides:
            if program.cones and not self.monitor.halted:
                if faces.take(side, certificate := self._certificate(side)):
                    return True
                if certificate and certificate.margin:
                    break  # a ray, which the diagnosis will find
        return False

    def _certificate(self, side: Side) -> Certificate | None:
        """The path of the interior-point method leads to one of the greatest rank."""
        system, due, certificate = side.system, _RIPE, None
        if not (auxiliary := _auxiliary(system)):
            return None

        def settles(found: Residuals) -> bool:
            nonlocal due, certificate
            if found.primal_residual < due:
                due = _RIPER * found.primal_residual
                certificate = system.polished(found.point.x)
            return certificate is not None

        criteria = Question(settles)
        criteria.test_below = _RIPE
        # Its variables are not the user's, who is shown the best point meanwhile.
        with self.monitor.within(lambda _: self.first.point.x, cost=np.nan):
            run_auxiliary(auxiliary.composite(), criteria, self.monitor, phases=(INTERIOR_POINT,))
        if (last := criteria.last) and last.primal_residual < _NEARLY:
            certificate = certificate or system.polished(last.point.x)
            self.may_be_empty |= side.is_primal and last.primal_residual < _ALL_BUT_EXACT
        return certificate

    def _lifted(self, own: Residuals) -> Outcome | None:
        faces, tried = self.faces, list[Residuals]()
        for found in faces.checked_lifts(own.point, self.checker):
            if faces.has_dual_steps and not tried:
                self.multipliers = found.point
                if answer := self.with_multipliers(self.first.point):
                    return answer
            if answer := self.accepts(found):
                return answer
            tried.append(found)
        feasible = [
            a
            for a in tried
            if max(a.primal_residual, self.checker.tol * a.hidden_violation) <= _NEARLY
        ]
        self.best = min(feasible, key=lambda found: found.error, default=self.best)
        return None if faces.blur else self._on_the_face(own)

    def _on_the_face(self, own: Residuals) -> Outcome | None:
        """Optimal by the check of the reduced problem, whose optimum is at most the whole one's."""
        checker, point = self.checker, self.faces.lift(own.point, None)
        value, relative, plain = checker.check.value_and_violations(point.x)
        objective = value + checker.problem.constant
        gap = own.gap + abs(objective - own.objective) / own.gap_scale
        if not (gap <= checker.tol and relative <= checker.tol and plain <= checker.tol):
            return None
        figures = objective, gap, relative, own.dual_residual, own.error, own.error
        found = Residuals(point, *figures, False, own.gap_scale)
        return Outcome(found, point, True, face=self._normals(self.faces.forcing()))

    def _infeasible(self, y: Vector, margin: float) -> Outcome | None:
        faces, program, forcing = self.faces, self.faces.program, self.faces.forcing()
        edges = program.table[[LOWER, UPPER], program.q.size :]
        terms = program.b_terms + np.abs(np.where(np.isfinite(edges), edges, 0.0)).max(axis=0)
        doubt = _CLEAR * faces.blur * norm(y) * max(largest(terms), 1.0)
        if not faces.steps:  # a slight margin is the diagnosis's to judge, entry by entry
            doubt = _WIDE * largest(y * terms) + EXACT * largest(y) * largest(self.first.point.x)
        self.may_be_empty |= bool(faces.steps)
        if not margin > doubt + _LEAST_MARGIN * np.abs(y).dot(terms):
            return None
        y = faces.lift_weights(y, len(faces.steps))
        proof = self._normals(y / largest(y) + forcing)
        face = self._normals(forcing) if faces.steps else None
        return Outcome(self.first, self.first.point, proof=proof, face=face)

    def _normals(self, y: Vector) -> Infeasible:
        return Infeasible(y, -self.checker.problem.A.rmatvec(y))


def _blames_multipliers(found: Residuals) -> bool:
    """Multipliers without an interior never balance to rounding, or let the point run away."""
    x, y = largest(found.point.x), largest(found.point.y)
    return found.primal_residual <= _NEARLY and y < max(x, FAR)


def _auxiliary(system: Alternative) -> ConeProgram | None:
    """Find a certificate whose weights and diagonal entries average 1."""
    kinds, k = system.kinds, system.width
    counted = ((kinds == SIGNED) | (kinds == DIAGONAL)).astype(float)
    total = counted[:k] + system.E.T @ counted[k:]
    if not total.any():
        return None
    table = Piecewise.of(kinds.size + 1).table
    table[LOWER, :-1][(kinds == SIGNED) | (kinds == ZERO)] = table[UPPER, :-1][kinds == ZERO] = 0.0
    table[LOWER, -1] = table[UPPER, -1] = counted.sum() / norm(total)
    (rows, columns, values), b = system.entries, np.zeros(kinds.size - k + 1)
    entries = (
        np.append(rows, np.full(k, b.size - 1)),
        np.append(columns, np.arange(k)),
        np.append(values, total / norm(total)),
    )
    return ConeProgram(entries, b, b, None, np.zeros(k), 0.0, table, system.cones, [])
