"""A line search on the derivative alone, which stays accurate when values no longer differ."""

from libc.math cimport NAN, sqrt

# Shares of the first slope: a step ends between `FLAT` below zero and `OVERSHOOT` above it.
cdef double FLAT = 0.35, OVERSHOOT = 1e-3
cdef double STEEP = 0.3, MOST_DOUBLED = 8.0
cdef double STRIDE = 30.0, LONGEST = 1e18
cdef int MOST_TRIALS = 40


cdef class Line:
    """A convex function of the step length. A search's last trial is the step that it returns."""

    cdef double slope_at(self, double step) except? -1 nogil:
        return NAN

    cdef double search(self, double slope, double end) except? -1 nogil:
        """A step in (0, 1] near the minimum. The slope is `slope` < 0 at 0, and `end` at 1.

        The slope is often piecewise linear and may jump by many orders, which would stall plain
        secants: so the line through the last two points beyond the minimum is tried too, and then
        bisection.
        """
        cdef double low = 0.0, low_slope = slope, high = 1.0, high_slope = end
        cdef double beyond = NAN, beyond_slope = NAN, step = 1.0, found
        if end <= -OVERSHOOT * slope:
            return 1.0
        for k in range(MOST_TRIALS):
            step = low - low_slope * (high - low) / (high_slope - low_slope)
            if beyond_slope > high_slope:  # the slope's last piece points at the root
                step = max(step, high - high_slope * (beyond - high) / (beyond_slope - high_slope))
                beyond_slope = NAN
            elif k:
                step = max(step, sqrt(low * high))
            if not low < step < high:
                step = 0.5 * (low + high)
            found = self.slope_at(step)
            if FLAT * slope <= found <= -OVERSHOOT * slope:
                return step
            if found < 0:
                low, low_slope = step, found
            else:  # also when it is NaN
                beyond, beyond_slope, high, high_slope = high, high_slope, step, found
            if high - low <= 1e-12 * high:
                break
        if low and low != step:
            self.slope_at(low)
        return low or step

    cdef double doubling_search(self, double slope) except? -1 nogil:
        """`search`, but a full step that leaves the slope steep is doubled while it descends.

        A Newton step takes an exponential down by only a factor of e, however high it is.
        """
        cdef double step = 1.0, end = self.slope_at(1.0)
        if not end < STEEP * slope:
            return self.search(slope, end)
        while step < MOST_DOUBLED:
            if not self.slope_at(2 * step) < 0:
                self.slope_at(step)
                break
            step *= 2
        return step


cdef class _Trials(Line):
    cdef object trial, state
    cdef double unit

    def __init__(self, trial):
        self.trial, self.unit = trial, 1.0

    cdef double slope_at(self, double step) except? -1 nogil:
        with gil:
            slope, self.state = self.trial(step * self.unit)
            return slope


def search(trial, double slope):
    """`trial(step)` gives the slope there, and a state that is returned with the chosen step."""
    cdef _Trials line = _Trials(trial)
    step = line.search(slope, line.slope_at(1.0))
    return step, line.state


def expanding_search(trial, double slope):
    """The same for a step of any length. Where the function falls without end, a very long one."""
    cdef _Trials line = _Trials(trial)
    end = line.slope_at(1.0)
    while end < FLAT * slope and line.unit < LONGEST:
        line.unit *= STRIDE
        end = line.slope_at(1.0)
    step = line.unit * line.search(slope, end)
    return step, line.state
