"""Sparse programs with a planted point, and with all that a classical presolve removes."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Redundant(NamedTuple):
    """`min 1/2 x'Px + q'x` with `lower <= Ax <= upper` and `least <= x <= most`."""

    P: sp.csr_array
    q: np.ndarray
    A: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def model(self, cp, shift=0.0):
        """The problem, its variable, and the four kinds of inequality with their entries.

        The `shift` is added to the rows."""
        x = cp.Variable(self.q.size)
        cost = self.q @ x + (cp.quad_form(x, cp.psd_wrap(self.P)) / 2 if self.P.nnz else 0.0)
        rows, rules = self.A @ x + shift, []
        for v, bound, sign in zip((rows, rows, x, x), self[3:], (-1, 1, -1, 1), strict=True):
            held = np.flatnonzero(np.isfinite(bound))
            rules.append((v[held] >= bound[held] if sign < 0 else v[held] <= bound[held], held))
        return cp.Problem(cp.Minimize(cost), [rule for rule, _ in rules]), x, rules

    def multipliers(self, rules):
        """Those of the rows and of the variables, positive at an upper bound."""
        y, w = np.zeros(self.lower.size), np.zeros(self.q.size)
        for (rule, held), total, sign in zip(rules, (y, y, w, w), (-1, 1, -1, 1), strict=True):
            total[held] += sign * rule.dual_value
        return y, w


def redundant(seed, n=200, is_quadratic=False):
    """About `3 n` rows, of which two thirds say nothing new, or only fix or define a variable."""
    rng, tenth = np.random.default_rng(seed), n // 10
    least, most = rng.uniform(-2, 0, n), rng.uniform(1, 3, n)
    point = rng.uniform(least, most)
    least[:tenth] = most[:tenth] = point[:tenth]
    point[tenth : 2 * tenth] = least[tenth : 2 * tenth]

    def rows(count, *columns):
        """Each has one entry among each range of columns."""
        places = np.column_stack([rng.integers(*span, count) for span in columns]).ravel()
        values = rng.uniform(0.5, 2, places.size) * rng.choice([-1, 1], places.size)
        return sp.csr_array((values, (np.arange(count).repeat(len(columns)), places)), (count, n))

    fixed, forced, everywhere = (0, tenth), (tenth, 2 * tenth), (0, n)
    core = rows(n, *[everywhere] * 4)
    twice = sp.diags_array(rng.choice([-3.0, -1.0, 0.7, 2.0], n // 2)) @ core[: n // 2]
    singletons, empty = rows(n // 4, fixed, everywhere), rows(tenth, fixed, fixed)
    blocks = [core, twice, singletons, empty]
    values = sp.vstack(blocks) @ point
    widths = rng.choice([0.0, 0.3, 1.0, np.inf], (2, values.size), p=[0.15, 0.3, 0.25, 0.3])
    lower, upper = [values - widths[0]], [values + widths[1]]

    idle, forcing = rows(n, *[everywhere] * 3), abs(rows(tenth // 2, forced, forced))
    sides = rng.choice([-1.0, 1.0], tenth // 2)
    forcing = sp.diags_array(sides) @ forcing
    lower += [np.full(n, -20.0), np.where(sides < 0, forcing @ point, -np.inf)]
    upper += [np.full(n, 20.0), np.where(sides > 0, forcing @ point, np.inf)]

    # Each further column is in one row: half are free, and the others' bounds are implied.
    defined, own = rows(2 * tenth, *[everywhere] * 3), rng.choice([-2.0, 0.5], 2 * tenth)
    lower.append(rng.uniform(-1, 1, 2 * tenth))
    upper.append(lower[-1] + rng.choice([0.0, 1.0], 2 * tenth))
    reach = np.resize([100.0, np.inf], 2 * tenth)
    A = sp.block_array(
        [[sp.vstack([*blocks, idle, forcing]), None], [defined, sp.diags_array(own)]], format="csr"
    )
    root = sp.hstack([rows(n // 2, everywhere, everywhere), sp.csr_array((n // 2, 2 * tenth))])
    P = sp.csr_array(root.T @ root if is_quadratic else (A.shape[1],) * 2)
    bounds = np.concatenate(lower), np.concatenate(upper), np.r_[least, -reach], np.r_[most, reach]
    return Redundant(P, rng.standard_normal(A.shape[1]), A, *bounds)
