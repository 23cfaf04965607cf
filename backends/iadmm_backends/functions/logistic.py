"""`log(1 + exp(v))`, by entry. Its prox solves `p + step / (1 + exp(-p)) = v`."""

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.exponential import exponential
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import TINY, PerEntry, Vector, spread
from iadmm_backends.functions import roots
from iadmm_backends.functions.elementwise import Elementwise

_TAIL = 1e-6  # a loss under which it is within the default tolerance of the exponential


class Logistic(Elementwise):
    smoothness = 0.25
    slopes = (0.0, 1.0)
    infimum = 0.0

    def formula(self, v: Vector) -> Vector:
        return np.maximum(v, 0.0) + np.log1p(np.exp(-np.abs(v)))

    def derivatives(self, v: Vector) -> tuple[Vector, Vector]:
        odds = np.exp(-np.abs(v))
        likely = 1.0 / (1.0 + odds)
        unlikely = odds * likely
        return np.where(v > 0, likely, unlikely), likely * unlikely

    def witness(self, s: Vector, near: Vector) -> Vector:
        return np.log(np.maximum(s, TINY)) - np.log(np.maximum(1.0 - s, TINY))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """`exp(-t) + exp(v - t) <= 1`."""
        one, sizes = Affine.constant(v.size, 1.0), level.magnitude()
        if sizes.max() < _TAIL:  # that sum would round `t` away, and the loss is `exp(v)` there
            exponential(form, v, one, level.affine(sizes))
            return
        t, share = level.affine(1.0), form.variable(v.size)
        exponential(form, -t, one, share)
        exponential(form, v - t, one, one - share)

    def solve(self, v: Vector, step: PerEntry) -> Vector:
        # By symmetry the root is negative, where the equation is convex.
        steps = spread(step, v.size)
        target = np.minimum(v, steps - v)
        p = np.minimum(target, 0.0)
        if steps.max(initial=0.0) > 4.0:
            # The pull `target - p` is about the root of `w + log(w) = z`.
            z = np.maximum(target + np.log(step), 1.0)
            pull = z - np.log(z)
            np.fmin(p, np.log(pull / (steps - pull)), out=p)
        # numpy's `exp` takes many entries at once, which a compiled loop does not.
        odds = np.empty(v.size)
        for _ in range(50):
            if not roots.improve_logistic(p, np.exp(p, out=odds), target, steps):
                break
        return np.copysign(p, v - 0.5 * step)
