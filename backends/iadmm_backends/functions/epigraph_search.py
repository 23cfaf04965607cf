"""The root `s` of `f(prox(v, s)) = t + s`, for each group of an oracle.

The left side falls with `s` at the rate `g'Jg`, where `g = (v - prox(v, s)) / s` and `J` is the
Jacobian of the prox. Each step solves a rational model with that value and rate, bent through the
point before. It is Newton's step where the function is straight, and copes where it is like `1/s`.
A bracket on the root makes the search safe.
"""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import EPSILON, Bool, Int, Out2, Real, View, View2
from cython.cimports.libc.math import INFINITY, sqrt

from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector
from iadmm_backends.functions.oracle import Oracle

STEP, LEVEL, LOW, HIGH, LAST_STEP, LAST_VALUE, RESERVE, STRAIGHT, SHRINK, HEIGHT, DONE = range(11)
"""The rows of the state. `RESERVE` is Newton's step from the low end of the bracket."""
LEAST_STEP = 1e-290
MOST_TURNS = 200


def entries_of(groups: Index, width: Int) -> Index:
    """The entries of some groups, in order."""
    return groups if width == 1 else (groups[:, None] * width + np.arange(width)).ravel()


def part_of(oracle: Oracle, groups: Index) -> Oracle:
    """The oracle of some groups, given in increasing order."""
    return oracle if groups.size == oracle.groups else oracle.take(entries_of(groups, oracle.width))


def per_entry(steps: Vector, width: Int) -> PerEntry:
    return float(steps[0]) if steps.size == 1 else steps.repeat(width)


def search(
    f: Oracle, v: Matrix, t: Vector, nearest: Matrix, values: Vector
) -> tuple[Vector, Matrix, Vector]:
    """The root, and the two parts of the projection on the epigraph.

    `nearest` is the projection of `v` on the domain, and its `values` are all above `t`.
    """
    steps, points, heights = np.empty(t.size), np.empty(v.shape), np.empty(t.size)
    active, state = np.arange(t.size), _start(v, t, values)
    for turn in range(MOST_TURNS + 1):
        flat, step = v.ravel(), per_entry(state[STEP], f.width)
        p = f.prox(flat, step)
        drift = f.jacobian(flat, step, p).apply(flat - p)
        left = _advance(state, v, nearest, f.rows(p), f.rows(drift), f.values(p), turn)
        # Finished groups ride along, at their last step, until dropping them pays.
        if left == 0 or (active.size > 64 and left <= 0.6 * active.size):
            steps[active], points[active], heights[active] = state[STEP], f.rows(p), state[HEIGHT]
            if left == 0:
                break
            going = np.flatnonzero(state[DONE] == 0)
            f, state = part_of(f, going), state.take(going, axis=1)
            active, v, nearest = active[going], v.take(going, axis=0), nearest.take(going, axis=0)
    return steps, points, heights


@cython.locals(size=Real)
def _start(v: View2, t: View, values: View) -> Matrix:
    state: Out2 = np.zeros((DONE + 1, len(t)))
    for k in range(len(t)):
        size = abs(t[k])
        for i in range(v.shape[1]):
            size = max(size, abs(v[k, i]))
        excess = values[k] - t[k]
        # The root is a part of the distance to the epigraph, so seldom more than the point's size.
        first = min(excess, size if size > 0 else 1.0) / (1 + v.shape[1])
        state[STEP, k], state[LEVEL, k] = max(first, LEAST_STEP), t[k]
        state[LOW, k], state[HIGH, k] = 0.0, 2.0 * excess
        state[LAST_STEP, k], state[LAST_VALUE, k] = 0.0, values[k]
        state[SHRINK, k], state[HEIGHT, k], state[DONE, k] = 0.125, t[k], 0.0
    return state.base


@cython.locals(
    rate=Real,
    size=Real,
    moved=Real,
    pace=Real,
    travel=Real,
    noise=Real,
    low=Real,
    high=Real,
    new=Real,
    slow=Bool,
    closed=Bool,
    feasible=Bool,
    stalled=Bool,
    flat=Bool,
)
def _advance(
    state: Out2, v: View2, nearest: View2, p: View2, drift: View2, values: View, turn: Int
) -> Int:
    """Choose each group's next step, or finish it. Returns how many groups go on."""
    left = 0
    for k in range(len(values)):
        if state[DONE, k]:
            continue
        s, t, value = state[STEP, k], state[LEVEL, k], values[k]
        rate = size = moved = pace = travel = 0.0
        noise = abs(t) + s  # what rounding does to the excess
        for i in range(v.shape[1]):
            speed, shift = drift[k, i] / s, abs(nearest[k, i] - p[k, i])
            if speed != 0.0:
                rate += (v[k, i] - p[k, i]) / s * speed
            noise += max(abs(speed * v[k, i]), shift / s * abs(p[k, i]))
            size, moved = max(size, abs(v[k, i])), max(moved, shift)
            pace, travel = max(pace, abs(speed), shift / s), travel + shift * shift
        rate = max(rate, 0.0)
        noise = 2.0 * EPSILON * noise if noise < INFINITY else 0.0
        # Where `f` is steep, aim just inside: raising `t` by the noise would move it too far.
        margin = noise if noise > 64.0 * EPSILON * (abs(t) + s + size) and rate > 1.0 else 0.0
        excess = value - t - s + margin
        last_step, last_value = state[LAST_STEP, k], state[LAST_VALUE, k]
        gain = abs(excess / (last_value - t - last_step + margin))

        low, high = state[LOW, k], state[HIGH, k]
        if excess > 0:
            low, high = s, min(high, s + 2.0 * excess)
        else:
            low, high = max(low, s + 2.0 * excess), s
        new = s + excess / (1.0 + rate)
        if excess > 0:
            state[RESERVE, k] = new
        if rate == 0.0 and excess < 0:  # a flat stretch: the path has corners, not a bend
            state[STRAIGHT, k] = 1.0
        if not state[STRAIGHT, k]:
            new = s + _model_step(excess, rate, last_step - s, last_value - value)
        if not low < new < high:
            new = state[RESERVE, k]
        if turn == 0 and not new > low:  # far past the root: go by the mean slope of the path
            new = (last_value - t) / (1.0 + (last_value - value) ** 2 / travel)
        slow = turn % 2 == 1 and ((turn > 3 and gain > 0.2) or turn > 24)
        if slow or not low < new < high:
            shrink = state[SHRINK, k]
            if high == INFINITY:
                new = min(low / shrink, 1e300)
            else:
                new = max(sqrt(low) * sqrt(high), high * shrink)
            state[SHRINK, k] = max(shrink * shrink, 1e-100)
        # Once all steps in the bracket give the same point, end on its feasible side.
        span = (high - low) / (4.0 * EPSILON)
        closed = span <= low or (high <= 2.0 * low and span <= abs(t) + s and span * pace <= size)
        new = max(high if closed else new, LEAST_STEP)

        # The noise is an estimate, and never excuses a point that is plainly outside.
        leeway = 8.0 * sqrt(v.shape[1])
        feasible = value - t - s <= 64.0 * leeway * EPSILON * (abs(t) + s + size)
        stalled = gain > 0.5 and turn > 1
        if (
            (feasible and abs(excess) <= (leeway if stalled else 1.0) * noise)
            or (excess < 0 and s <= EPSILON * abs(t) and moved <= EPSILON * size)
            or new == s
            or excess != excess
            or turn == MOST_TURNS
        ):
            state[DONE, k] = 1.0
            # Of two equal heights, take the one that is less sensitive to `s`.
            flat = rate <= 1.0 and s > EPSILON * abs(t) and abs(excess) <= 16.0 * noise
            state[HEIGHT, k] = value if flat else max(value, t + s)
        else:
            state[STEP, k], state[LOW, k], state[HIGH, k] = new, low, high
            state[LAST_STEP, k], state[LAST_VALUE, k] = s, value
            left += 1
    return left


def _model_step(excess: float, rate: float, back: float, rise: float) -> float:
    """The root of `excess = d + rate d / (1 + bend d)`. The value gains `rise` at `d = back`."""
    newton = excess / (1.0 + rate)
    if rate == 0.0 or not rise * back < 0.0:
        return newton
    bent = (-rate / rise - 1.0 / back) * newton
    middle = 1.0 - bent
    root = sqrt(max(middle * middle + 4.0 * bent / (1.0 + rate), 0.0))
    if middle > 0:
        return 2.0 * newton / (middle + root)
    return excess * (root - middle) / (2.0 * bent)
