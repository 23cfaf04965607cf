"""The linear systems and the z-step for one problem. They outlive a change of its values."""

from __future__ import annotations

from functools import cached_property

from iadmm_backends import settings
from iadmm_backends.linalg.bounded import BoundedSystem
from iadmm_backends.linalg.choice import any_system, direct_system
from iadmm_backends.linalg.dense import Cholesky
from iadmm_backends.linalg.iterative import ConjugateGradients
from iadmm_backends.linalg.kkt import SparseKKT
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.iadmm.linearised.method import LinearisedIADMM
from iadmm_backends.methods.iadmm.method import Splitting
from iadmm_backends.methods.iadmm.routes import (
    Route,
    SplitChoice,
    make_route,
)
from iadmm_backends.methods.iadmm.steps import Step
from iadmm_backends.methods.interior_point.method import InteriorPoint
from iadmm_backends.methods.newton.methods import (
    ActiveSet,
    DualProjectedNewton,
    ProjectedNewton,
    SemismoothNewton,
)
from iadmm_backends.operators.convert import compact, formed
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.newton_system import has_implicit_jacobians, implicit_system
from iadmm_backends.problem.options import Options
from iadmm_backends.strategy import estimates
from iadmm_backends.strategy.z_steps import is_tiny, z_step

_ONE_SYSTEM_FROM = 200_000  # rows and columns, whose memory is worth a new analysis in a re-solve


class Workspace:
    """Each method is an attribute. Everything is made on first use."""

    def __init__(self, problem: Composite, choice: SplitChoice, options: Options) -> None:
        self.A = problem.A
        if not choice.linearised:
            self.A = compact(formed(problem.A) if estimates.entries_pay(problem) else problem.A)
        self._z_steps: dict[object, Step] = {}
        self._route: Route | None = None
        self.update(problem, choice, options)

    def update(self, problem: Composite, choice: SplitChoice, options: Options) -> None:
        self.problem, self.choice, self.options = problem.with_matrix(self.A), choice, options
        if not (self._route and self._route.choice is choice and self._route.take(self.problem)):
            self._route = None
        for name in ("splitting", "linearised", "dual"):
            vars(self).pop(name, None)
        if "barrier" in vars(self):
            self.barrier.update(self.problem)

    @cached_property
    def splitting(self) -> Splitting:
        route = self._route = self._route or make_route(self.problem, self.choice)
        options = self.options
        key = not options.finish, options.restarts, options.penalty
        step = self._z_steps.get(key) or z_step(route, options, lambda: self._own_system)
        if not self.choice.folds:
            self._z_steps[key] = step
        return Splitting(route, step, options)

    @cached_property
    def linearised(self) -> LinearisedIADMM:
        return LinearisedIADMM(self.problem, self.options.restarts)

    @property
    def projected(self) -> ProjectedNewton:
        return ProjectedNewton(self.problem, self.bounded_system)

    @cached_property
    def dual(self) -> DualProjectedNewton:
        return DualProjectedNewton(self.problem)

    @property
    def semismooth(self) -> SemismoothNewton:
        return SemismoothNewton(self.problem, self._implicit_system or self.system)

    @cached_property
    def _implicit_system(self) -> System | None:
        problem = self.problem
        return implicit_system(problem, self.A) if has_implicit_jacobians(problem) else None

    @property
    def active_set(self) -> ActiveSet:
        """It shares the barrier's factor, if there is one."""
        return ActiveSet(
            self.problem, (self.is_analysed and self.ill_conditioned_system) or self.system
        )

    @cached_property
    def barrier(self) -> InteriorPoint:
        return InteriorPoint(self.problem, lambda: self.ill_conditioned_system)

    def barrier_alone(self) -> InteriorPoint:
        """Where it has a system of its own, a large one of IADMM's makes way for that."""
        made = vars(self)
        is_large = sum(self.A.shape) >= _ONE_SYSTEM_FROM
        if is_large and "splitting" in made and not self.problem.is_piecewise:
            made.pop("splitting").release()
            self._z_steps.clear()
            for name in ("system", "_own_system"):
                made.pop(name, None)
        return self.barrier

    @cached_property
    def system(self) -> System:
        problem = self.problem
        if (
            problem.is_piecewise
            and not problem.h.is_finite
            and self.A.is_sparse
            and self.A.explicit
        ):
            ill_conditioned = self.ill_conditioned_system
            if ill_conditioned and ill_conditioned.factor_seconds < settings.AFFORDABLE_SECONDS:
                return ill_conditioned
            return ConjugateGradients(problem.P, self.A, lambda: ill_conditioned)
        # Without its entries, a matrix is factored only once conjugate gradients have proved slow.
        hopeful = self.choice.route == "dual" or not (self.A.explicit or self.A.latency)
        return any_system(problem.P, self.A, well_conditioned=hopeful)

    @property
    def is_analysed(self) -> bool:
        """Whether the ordering of a factor has been paid for."""
        return "ill_conditioned_system" in vars(self)

    @cached_property
    def ill_conditioned_system(self) -> System | None:
        """One for the barrier, whose weights differ by many orders."""
        if isinstance(vars(self).get("system"), SparseKKT):
            return self.system
        return direct_system(self.problem.P, self.A, ill_conditioned=True)

    @cached_property
    def bounded_system(self) -> BoundedSystem:
        """Without kinks or bounds, conjugate gradients do better than sweeps."""
        problem = self.problem
        width = problem.h.widest if problem.h.others else 0
        return BoundedSystem(problem.P, self.A, not problem.r.free.all(), width)

    @cached_property
    def _own_system(self) -> System:
        """IADMM's. A small one is not shared, so that both factors last to the next solve."""
        if is_tiny(self.problem):
            return Cholesky(self.problem.P, self.A)
        small = isinstance(self.system, Cholesky) and self.A.shape[1] <= settings.KEPT_APART_UP_TO
        return type(self.system)(self.problem.P, self.A) if small else self.system
