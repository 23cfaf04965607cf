"""Oracles that call a user's own value and prox, and guard against what those may do."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import PerEntry, Vector, largest, spread
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.oracle import Oracle
from iadmm_model.expressions.data import Shape

_NUDGE = 1e-7  # of a finite difference
_INSTANT = 1e-14  # a step so short that the prox only returns to the domain
_ON_THE_SET = 1e-12


@dataclass(frozen=True)
class UserCode:
    """The arguments of `prox_atom` that the solver uses."""

    name: str
    value: Callable[..., Any] | None
    prox: Callable[..., Any]
    jacobian: Callable[..., Any] | None
    elementwise: bool
    strong_convexity: float
    smoothness: float
    nonneg: bool


class UserOracle(Oracle):
    """The user's functions get copies, in the `shape` of the atom's argument, a group at a time.

    Those of an elementwise atom get all entries as one vector, with a step for each.
    """

    def __init__(self, code: UserCode, groups: int, shape: Shape) -> None:
        super().__init__(groups, math.prod(shape))
        self.code, self.shape = code, shape
        self.is_indicator = code.value is None
        self.strong_convexity, self.smoothness = code.strong_convexity, code.smoothness

    @property
    def _argument_shape(self) -> Shape:
        return (self.size,) if self.code.elementwise else self.shape

    def _calls(self, function: Callable[..., Any], v: Vector, step: PerEntry | None = None) -> list:
        arguments: list[Any] = [[part.copy() for part in v.reshape(-1, *self._argument_shape)]]
        if step is not None:
            steps = spread(step, v.size)
            arguments.append([steps.copy()] if self.code.elementwise else steps[:: self.width])
        with np.errstate(all="ignore"):
            return list(map(function, *arguments))

    def _checked(self, results: Iterable[Any], role: str, shape: Shape) -> Vector:
        arrays = [np.asarray(result) for result in results]
        for array in arrays:
            if array.dtype.kind not in "biuf" or array.shape != shape:
                wanted = f"a real array of shape {shape}" if shape else "one real number"
                got = f"{array.dtype} of shape {array.shape}" if array.ndim else repr(array.item())
                if not shape and array.ndim:
                    got += ". For a value for each entry, pass elementwise=True"
                raise ValueError(f"the {role} of {self.code.name} must return {wanted}, not {got}")
        return np.array(arrays, float).ravel()

    def values(self, v: Vector) -> Vector:
        if self.code.value is None:
            distances = np.abs(self.rows(v - self.prox(v, 1.0))).max(axis=1)
            sizes = 1.0 + np.abs(self.rows(v)).max(axis=1)
            return np.where(distances <= _ON_THE_SET * sizes, 0.0, math.inf)
        shape = (v.size,) if self.code.elementwise else ()
        return self._checked(self._calls(self.code.value, v), "value", shape)

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        p = self._checked(self._calls(self.code.prox, v, step), "prox", self._argument_shape)
        if np.isnan(p).any() and largest(v) < 1e100:
            raise ValueError(f"the prox of {self.code.name} returned NaN; check_atom may show why")
        return p

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        if self.code.jacobian is None:
            return self._estimated_jacobian(v, step, p)
        shape, parts = self._argument_shape, []
        for result in self._calls(self.code.jacobian, v, step):
            has_vector = isinstance(result, tuple) and len(result) == 3
            parts.append(result if has_vector and not self.code.elementwise else (result, 0.0, 0.0))
        diagonal, weights, u = (
            self._checked([x if np.ndim(x) else np.full(form, x) for x in part], "Jacobian", form)
            for part, form in zip(zip(*parts, strict=True), (shape, (), shape), strict=True)
        )
        if not weights.any():
            return Structured(diagonal)
        rows = np.abs(weights[:, None]) ** 0.5 * self.rows(u)
        return Structured(
            diagonal, *(LowRank.of_rows(rows, sign * weights > 0) for sign in (1, -1))
        )

    def _estimated_jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        """By one finite difference: a multiple of the identity for each group."""
        sizes = np.abs(self.rows(v)).max(axis=1) + 1e-3 * (largest(v) or 1.0)
        signs = np.random.default_rng(0).choice((-1.0, 1.0), v.size)
        nudge = _NUDGE * sizes.repeat(self.width) * signs
        slopes = self.rows((self.prox(v + nudge, step) - p) / nudge).mean(axis=1).repeat(self.width)
        # The difference is noisy, and it is the exact 0 and 1 that mark the active entries.
        return Structured(np.where(slopes > 1 - 1e-8, 1.0, np.where(slopes < 1e-8, 0.0, slopes)))

    def infima(self) -> float:
        return 0.0 if self.code.nonneg or self.is_indicator else -math.inf

    def domain(self) -> Oracle | None:
        if self.is_indicator:
            return self
        if self._is_finite:
            return None
        project = _Projection(self.code.prox)
        code = replace(self.code, value=None, prox=project, jacobian=None, strong_convexity=0.0)
        return UserOracle(code, self.groups, self.shape)

    @cached_property
    def _is_finite(self) -> bool:
        """Whether the value is finite at points near and far."""
        direction = np.random.default_rng(0).standard_normal(self.size)
        probes = [scale * d for scale in (0, 1, -1, 1e6, -1e6) for d in (direction, abs(direction))]
        return all(np.isfinite(self.values(v)).all() for v in probes)


@dataclass(frozen=True)
class _Projection:
    prox: Callable[..., Any]

    def __call__(self, v: Vector, step: PerEntry) -> Any:
        return self.prox(v, 0 * step + _INSTANT)
