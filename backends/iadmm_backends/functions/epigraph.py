"""The indicator of `f(v) <= t` for each group `(v, t)`, with `t` last, for any oracle `f`.

The projection is `(prox(v, s), t + s)`, where `s` is the root of `f(prox(v, s)) = t + s`. When the
nearest point of the domain is already low enough, it is that point, and `s = 0`.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Bound, Form, Level
from iadmm_backends.core.arrays import EPSILON, Index, Matrix, PerEntry, Vector, spread
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.joined import joined, less
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.epigraph_search import EpigraphFunction
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.norm_proxes import cone_factors, lengths
from iadmm_backends.functions.oracle import Compiled, Oracle, Transformed


class Epigraph(Compiled):
    """In full, `inner(v) <= sign * t + offset`, with a sign and an offset for each group."""

    native = EpigraphFunction
    is_indicator = True

    def __init__(self, inner: Oracle, sign: PerEntry = 1.0, offset: PerEntry = 0.0) -> None:
        super().__init__(inner.groups, inner.width + 1)
        self.inner, self.decomposition_seconds = inner, inner.decomposition_seconds
        self.sign, self.offset = spread(sign, self.groups), spread(offset, self.groups)
        # The last point that was projected and its roots, which the Jacobian there needs again.
        self._last: tuple[Vector, Vector] | None = None

    @cached_property
    def _inner_domain(self) -> Oracle | None:
        return self.inner.domain()

    @cached_property
    def _cone(self) -> tuple[Vector, Matrix] | None:
        """The slopes and the apexes, when the sets are second-order cones."""
        f = self.inner
        f = f if isinstance(f, Transformed) else Transformed(f, 1.0, 1.0, 0.0)
        if not isinstance(f.inner, Norm2):
            return None
        slope = spread(f.per_group(f.weight * np.abs(f.stretch)), f.groups)
        return slope, f.rows(spread(-f.shift / f.stretch + 0.0, f.size))

    def _parts(self, v: Vector) -> tuple[Matrix, Vector]:
        """A copy of the arguments of the inner function, and the level that it must stay under."""
        rows = self.rows(v)
        return rows[:, :-1].copy(), self.sign * rows[:, -1] + self.offset

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        with np.errstate(all="ignore"):  # trial steps may be extreme
            p, roots = self.native(self).projection_and_roots(v)
        self._last = (v.copy(), roots) if roots.any() else None
        return p

    def _roots(self, v: Vector) -> Vector:
        last = self._last
        if last and np.array_equal(last[0], v, equal_nan=True):
            return last[1]
        with np.errstate(all="ignore"):
            return self.native(self).projection_and_roots(v)[1]

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        """`[[J, 0], [0, 1]] - a a' / (1 + g'Jg)`, with `g = (v - p) / s` and `a = (J g, -1)`."""
        x, level = self._parts(v)
        if self._cone:
            return _cone_jacobian(x - self._cone[1], level, self._cone[0], self.sign)
        roots, (points, _) = self._roots(v), self._parts(p)
        # A point that is outside only by rounding shows no normal, so it counts as inside.
        moved = lengths(x - points) > 8 * EPSILON * lengths(x)
        on_graph = (roots > 8 * EPSILON * np.abs(level)) | (moved & (roots > 0))
        parts: list[tuple[Index, Curvature]] = []
        normals = None
        if on_graph.any():
            groups = np.flatnonzero(on_graph)
            f, s, index = part_of(self.inner, groups), roots[groups], self._arguments(groups)
            J = f.jacobian(v[index], per_entry(s, f.width), p[index])
            parts.append((index, J))
            rows = _normals(J, x[groups] - points[groups], s * self.sign[groups])
            normals = LowRank.joined([(entries_of(groups, self.width), LowRank.of_rows(rows))])
        if self._inner_domain and not on_graph.all():
            groups = np.flatnonzero(~on_graph)
            index, domain = self._arguments(groups), self._inner_domain
            if groups.size < self.groups:
                domain = domain.take(entries_of(groups, self.inner.width))
            parts.append((index, domain.jacobian(v[index], 1.0, domain.prox(v[index], 1.0))))
        whole = joined(np.ones(self.size), parts)
        return less(whole, normals) if normals else whole

    def _arguments(self, groups: Index) -> Index:
        """The entries of some groups that the inner function reads."""
        return (groups[:, None] * self.width + np.arange(self.inner.width)).ravel()

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        x, t = v.split_last(self.width)
        self.inner.conic(form, x, Bound(form, t * self.sign + self.offset))
        level.close()

    def recession(self) -> Oracle | None:
        recession = self.inner.recession()
        return recession and Epigraph(recession, self.sign)

    def take(self, entries: Index) -> Oracle:
        groups = entries[:: self.width] // self.width
        inner = self.inner.take(entries_of(groups, self.inner.width))
        return Epigraph(inner, self.sign[groups], self.offset[groups])

    def transformed(
        self, weight: PerEntry = 1.0, stretch: PerEntry = 1.0, shift: PerEntry = 0.0
    ) -> Oracle:
        """The stretch of `t` may differ from that of the rest of its group."""
        (stretch, t_stretch), (shift, t_shift) = self._split(stretch), self._split(shift)
        unit = spread(np.abs(t_stretch), self.groups)
        inner = self.inner.transformed(per_entry(1.0 / unit, self.inner.width), stretch, shift)
        offset = (self.sign * t_shift + self.offset) / unit
        return Epigraph(inner, self.sign * np.sign(t_stretch), offset)

    def _split(self, value: PerEntry) -> tuple[PerEntry, PerEntry]:
        if isinstance(value, np.ndarray) and value.ndim:
            return self.rows(value)[:, :-1].flatten(), self.rows(value)[:, -1]
        return value, value


def entries_of(groups: Index, width: int) -> Index:
    """The entries of some groups, in order."""
    return groups if width == 1 else (groups[:, None] * width + np.arange(width)).ravel()


def part_of(oracle: Oracle, groups: Index) -> Oracle:
    """The oracle of some groups, given in increasing order."""
    return oracle if groups.size == oracle.groups else oracle.take(entries_of(groups, oracle.width))


def per_entry(steps: Vector, width: int) -> PerEntry:
    return float(steps[0]) if steps.size == 1 else steps.repeat(width)


def _normals(J: Curvature, moves: Matrix, signed_roots: Vector) -> Matrix:
    """The vectors `a / sqrt(1 + g'Jg)`, found without `g`, which overflows when `s` is tiny."""
    unit = np.maximum(lengths(moves), np.abs(signed_roots))
    moves, roots = moves / unit[:, None], signed_roots / unit
    drift = J.apply(moves.ravel()).reshape(moves.shape)
    size = np.hypot(roots, np.sqrt(np.maximum(np.einsum("ij,ij->i", moves, drift), 0.0)))
    return np.column_stack((drift, -roots)) / np.maximum(size, 1e-300)[:, None]


def _cone_jacobian(x: Matrix, t: Vector, slope: Vector, sign: Vector) -> Structured:
    """Of the projection on `slope |x| <= t`, in `(x, sign * t)`: 1 along the cone's ray, and 0
    along its normal."""
    length = lengths(x)
    kept = cone_factors(length, t, slope)
    on_side = (kept > 0) & (slope * length > t)
    unit = x / np.where(on_side, length, np.inf)[:, None]
    size = np.hypot(1.0, slope)
    ray = np.column_stack((unit, sign * slope)) * (np.sqrt(1.0 - kept) / size)[:, None]
    normal = np.column_stack((unit * slope[:, None], -sign)) * (np.sqrt(kept) / size)[:, None]
    diagonal = kept.repeat(x.shape[1] + 1)
    return Structured(diagonal, LowRank.of_rows(ray, on_side), LowRank.of_rows(normal, on_side))
