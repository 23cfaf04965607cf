"""Seeded random DCP expressions over all atoms, written in whichever modelling module is given.

Every choice comes from the seed and none from the module, so CVXPY gets the same expression.
"""

import math

import numpy as np
import scipy.sparse as sp

from problems import random_atoms
from problems.random_atoms import AFFINE, CONCAVE, CONVEX


def spelled_out(cp):
    """The atoms that CVXPY lacks, from those that it has."""

    def rank_loss(e):
        i, j = np.triu_indices(e.size, 1)
        return cp.norm1(e[i] - e[j]) / i.size

    def sorted_l1(e, weights):
        drops = enumerate(-np.diff(weights), 1)
        return weights[-1] * cp.norm1(e) + sum(d * cp.sum_largest(cp.abs(e), k) for k, d in drops)

    def cox_loss(e, time, event):
        return sum(cp.log_sum_exp(e[time >= time[i]]) - e[i] for i in np.flatnonzero(event))

    return {
        "cox_loss": cox_loss,
        "hinge": lambda e: cp.sum(cp.pos(1 - e)),
        "quantile_loss": lambda e, tau: cp.sum(cp.maximum(tau * e, (tau - 1) * e)),
        "group_norm": lambda e, groups: sum(cp.norm(e[group]) for group in groups),
        "rank_loss": rank_loss,
        "sorted_l1": sorted_l1,
    }


class Writer:
    """Its variables hold a point, the anchor, that is inside the domain of all that it writes."""

    def __init__(self, cp, seed, parameters=0.12):
        self.cp, self.rng = cp, np.random.default_rng(seed)
        self.share_of_parameters = parameters
        self.extra = {name: getattr(cp, name, f) for name, f in spelled_out(cp).items()}
        self.variables = [self._variable(k) for k in range(self.rng.integers(1, 4))]
        self.parameters = []

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, p):
        return self.rng.random() < p

    def length(self):
        return int(self.rng.integers(2, 6))

    def shape(self):
        return self.pick((), (self.length(),), (self.length(),), (self.pick(2, 3), self.pick(2, 3)))

    def _variable(self, k):
        shape = self.shape()
        anchor = self.rng.uniform(-1, 1, shape)
        anchor, attributes = self.pick(
            *[(anchor, {})] * 4,
            (np.abs(anchor), {"nonneg": True}),
            (-np.abs(anchor), {"nonpos": True}),
            (anchor, {"bounds": [-1.5, 2.0]}),
        )
        x = self.cp.Variable(shape, name="xyz"[k], **attributes)
        x.value = anchor
        return x

    def data(self, shape, positive=False):
        """Numbers, now and then as a Parameter."""
        value = self.rng.uniform(0.3, 2, shape) if positive else self.rng.normal(size=shape)
        if not self.chance(self.share_of_parameters):
            return value if shape else float(value)
        name = f"p{len(self.parameters)}"
        self.parameters.append(self.cp.Parameter(shape, name=name, value=value, nonneg=positive))
        return self.parameters[-1]

    def matrix(self, rows, columns):
        if self.chance(0.8):
            return self.data((rows, columns)) / math.sqrt(columns)
        kept = self.rng.random((rows, columns)) < 0.5
        kept[0, 0] = True
        return sp.csr_array(self.rng.normal(size=(rows, columns)) * kept)

    def at_anchor(self, e):
        """Rounded, so that the modules' last digits do not make different models."""
        return np.round(np.asarray(e.value, float) + 1e-7, 2).reshape(e.shape)

    def entries(self, shape):
        """Entries of one variable, as they are where the shape allows it."""
        x, size = self.pick(*self.variables), math.prod(shape)
        if x.shape == shape and self.chance(0.8):
            return x
        flat = self.cp.vec(x, order=self.pick("C", "F"))
        if size <= x.size and self.chance(0.6):
            start = int(self.rng.integers(x.size - size + 1))
            picked = flat[start : start + size]
        else:
            picked = flat[self.rng.integers(x.size, size=size)]
        return self.cp.reshape(picked, shape, order=self.pick("C", "F"))

    def affine(self, shape):
        cp, size = self.cp, math.prod(shape)

        def mapped():
            x = cp.vec(self.pick(*self.variables), order="F")
            return cp.reshape(self.matrix(size, x.size) @ x, shape, order="C")

        return self.pick(
            lambda: self.entries(shape),
            lambda: self.entries(shape),
            lambda: self.entries(shape) - self.data(shape),
            lambda: cp.multiply(self.data(shape), self.entries(shape)) + self.data(()),
            lambda: mapped() - self.data(shape),
            lambda: mapped() + self.entries(self.pick(shape, shape[-1:], ())),
            lambda: self._rearranged(shape, self.affine),
            lambda: self._mixed(shape),
        )()

    def _rearranged(self, shape, inner):
        """An increasing linear function of what `inner` writes."""
        cp, k = self.cp, self.pick(2, 3)
        if len(shape) == 2:
            m, n = shape
            return self.pick(
                lambda: inner((n, m)).T,
                lambda: cp.vstack([inner((n,)), inner((m - 1, n))]),
                lambda: cp.hstack([inner((m, 1)), inner((m, n - 1))]),
                lambda: cp.cumsum(inner(shape), axis=k % 2),
                lambda: self.data((m, k), True) @ inner((k, n)) / k,
            )() if min(shape) > 1 else inner(shape)  # fmt: skip
        if not shape:
            return self.pick(
                lambda: cp.sum(inner(self.shape())),
                lambda: cp.mean(inner((k,))),
                lambda: cp.trace(inner((k, k))),
                lambda: self.data((k,), True) @ inner((k,)),
                lambda: inner((k,))[-1],
            )()
        (n,) = shape
        return self.pick(
            lambda: cp.sum(inner((n, k)), axis=1),
            lambda: cp.mean(inner((k, n)), axis=0),
            lambda: cp.hstack([inner(()), inner((n - 1,))]) if n > 1 else inner(shape),
            lambda: cp.cumsum(inner(shape)),
            lambda: inner(shape)[::-1],
            lambda: inner((n + 1,))[np.arange(n + 1) != 1],
        )()

    def _mixed(self, shape):
        cp, k = self.cp, self.pick(2, 3)
        if self.chance(0.3):
            return random_atoms.affine(self, shape)
        if len(shape) == 2:
            m, n = shape
            return self.pick(
                lambda: self.matrix(m, k) @ self.entries((k, n)),
                lambda: self.entries((m, k)) @ self.matrix(k, n),
                lambda: cp.diff(self.entries((m, n + 1)), axis=1),
                lambda: cp.diag(self.entries((m,))) if m == n > 1 else -self.entries(shape),
            )()
        if not shape or shape[0] < 2:
            return self.affine(shape) - self.entries(shape) / 2
        (n,) = shape
        return self.pick(
            lambda: cp.diff(self.entries((n + k - 1,)), k - 1),
            lambda: cp.convolve(self.rng.normal(size=2), self.entries((n - 1,))),
            lambda: cp.diag(self.entries((n, n))),
            lambda: self.entries((k,)) @ self.matrix(k, n),
        )()

    def expression(self, curvature, shape, depth):
        if curvature == AFFINE or depth <= 0:
            return self.affine(shape)
        cp = self.cp

        def same(shape):
            return self.expression(curvature, shape, depth - self.chance(0.6))

        def atom():
            if curvature == CONCAVE:
                return self._concave(shape, depth - 1)
            reduces = not shape and self.chance(0.8)
            return self._of_vector(depth - 1) if reduces else self._convex(shape, depth - 1)

        return self.pick(
            *[atom] * 7,
            lambda: -self.expression(-curvature, shape, depth),
            lambda: atom() + self.expression(curvature, shape, depth - 1),
            lambda: cp.multiply(self.data(self.pick(shape, ()), True), atom()),
            lambda: self._rearranged(shape, same),
        )()

    def signed(self, shape, depth):
        """An argument for a function that grows away from zero."""
        if depth <= 0 or self.chance(0.4):
            return self.affine(shape)
        return self.pick(1, 1, -1) * self.pick(self.cp.pos, self.cp.exp)(
            self.moderate(CONVEX, shape, depth - 1)
        )

    def moderate(self, curvature, shape, depth):
        e = self.expression(curvature, shape, depth)
        largest = np.abs(self.at_anchor(e)).max()
        return e / largest if largest > 2 else e

    def positive(self, curvature, shape, depth):
        e = self.moderate(curvature, shape, depth)
        lowest = self.at_anchor(e).min()
        return e if lowest > 0.2 else e + (0.7 - lowest)

    def reduced(self, shape, atom, inner):
        """`atom` along an axis, or of all entries, so that it has this shape."""
        if not shape:
            return atom(inner((self.length(),)))
        size, k = math.prod(shape), self.pick(2, 3)
        axis = self.pick(0, 1)
        flat = atom(inner((size, k) if axis else (k, size)), axis=axis)
        return flat if len(shape) == 1 else self.cp.reshape(flat, shape, order="C")

    def _convex(self, shape, depth):
        cp = self.cp

        def convex(shape=shape):
            return self.moderate(CONVEX, shape, depth)

        def signed(shape=shape):
            return self.signed(shape, depth)

        def norm(e, axis=None):
            return cp.norm(e, self.pick(1, 2, 2, "inf"), axis=axis)

        return self.pick(
            lambda: cp.abs(signed()),
            lambda: cp.square(signed()),
            lambda: cp.huber(signed(), self.pick(0.3, 1.0)),
            lambda: cp.power(signed(), 4),
            lambda: cp.power(cp.abs(signed()), self.pick(1.5, 3)),
            lambda: cp.power(self.positive(AFFINE, shape, 0), self.pick(1.5, 3)),
            lambda: cp.power(self.positive(CONCAVE, shape, depth), self.pick(-0.5, -2)),
            lambda: cp.inv_pos(self.positive(CONCAVE, shape, depth)),
            lambda: cp.pos(convex()),
            lambda: cp.neg(self.expression(CONCAVE, shape, depth)),
            lambda: cp.maximum(convex(), self.pick(lambda: 0, lambda: 0.5, convex)()),
            lambda: cp.maximum(convex(), convex(()), self.data(shape)),
            lambda: cp.exp(convex()),
            lambda: cp.logistic(convex()),
            lambda: self.reduced(shape, norm, signed),
            lambda: self.reduced(shape, cp.max, convex),
            lambda: self.reduced(shape, cp.log_sum_exp, convex),
            *random_atoms.by_entry(self, shape, depth),
        )()

    def _concave(self, shape, depth):
        cp = self.cp

        def concave(shape=shape):
            return self.expression(CONCAVE, shape, depth)

        def smallest():
            return cp.sum_smallest(concave((4,)), 2) if not shape else -cp.abs(self.affine(shape))

        return self.pick(
            lambda: cp.log(self.positive(CONCAVE, shape, depth)),
            lambda: cp.log1p(self.positive(CONCAVE, shape, depth)),
            lambda: cp.sqrt(self.positive(CONCAVE, shape, depth)),
            lambda: cp.power(self.positive(CONCAVE, shape, depth), self.pick(0.25, 0.75)),
            lambda: cp.entr(self.positive(AFFINE, shape, 0)),
            lambda: cp.minimum(concave(), self.pick(lambda: 0, lambda: 0.5, concave)()),
            lambda: self.reduced(shape, cp.min, concave),
            smallest,
            *random_atoms.means(self, shape, depth),
        )()

    def _of_vector(self, depth):
        """A convex scalar."""
        cp, extra, n = self.cp, self.extra, self.length()

        def signed(shape=(n,)):
            return self.signed(shape, depth)

        def quad_form():
            root = self.rng.normal(size=(self.pick(1, n, n + 2), n))
            P = self.pick(root.T @ root / n, np.diag(root[0] ** 2))
            return cp.quad_form(self.affine((n,)), self.pick(P, sp.csc_array(P), cp.psd_wrap(P)))

        return self.pick(
            lambda: cp.norm1(signed()),
            lambda: cp.norm(signed()),
            lambda: cp.norm_inf(signed()),
            lambda: cp.sum_squares(signed()),
            lambda: cp.norm(signed()) ** 2,
            lambda: cp.sum(self._convex(self.shape(), depth)),
            lambda: cp.sum(self._convex((n,), depth)),
            lambda: cp.norm(signed((2, 3)), self.pick("fro", 1, "inf")),
            lambda: cp.mixed_norm(signed((3, 2)), 2, 1),
            lambda: cp.sum_largest(self.expression(CONVEX, (n + 1,), depth), self.pick(1, 2)),
            lambda: cp.quad_over_lin(signed(), self.positive(CONCAVE, (), depth)),
            lambda: cp.tv(self.affine(self.pick((n,), (n,), (3, 3)))),
            quad_form,
            quad_form,
            lambda: extra["hinge"](self.expression(CONCAVE, (n,), depth)),
            lambda: extra["quantile_loss"](self.affine((n,)), self.pick(0.2, 0.5, 0.9)),
            lambda: extra["group_norm"](signed((5,)), [[0, 3], self.pick([1, 2, 4], [3, 4])]),
            lambda: extra["rank_loss"](self.affine((n,))),
            lambda: extra["sorted_l1"](signed(), np.sort(self.rng.uniform(0, 2, n))[::-1]),
            *random_atoms.scalars(self, depth),
        )()
