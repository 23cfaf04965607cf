"""The record of one phase's steps. It also tells the running method when to pause.

A method's loop is `while not log.record(...)`, so many steps pass without the interpreter.
"""

import numpy as np

cimport cython
from cpython.time cimport perf_counter
from libc.math cimport INFINITY, NAN
from libc.string cimport memcpy

from iadmm_backends.core.views cimport Flat, check_signals

FIGURES = ("primal", "dual", "error", "beta", "least", "most", "sigma", "event", "clock")
EVENTS = ("", "start", "restart", "extrapolation", "outer")

cdef double PROGRESS = 0.7  # of the lowest figure so far
# Seconds between two looks for Ctrl-C, each of which takes the GIL.
cdef double SIGNAL_PERIOD = 0.05
cdef Int FIRST_ROWS = 128


@cython.final
cdef class StepLog:
    """It keeps a copy of the `width` numbers of the method's state for the first `kept` steps, and
    for the last `recent` ones."""

    def __init__(self, double tol, Int width, Int kept, Int recent):
        self.tol, self.width, self.kept, self.recent = tol, width, kept, recent
        self._figures = np.empty((FIRST_ROWS, len(FIGURES)))
        self._states = np.empty((min(FIRST_ROWS, kept + recent), width))
        self.beta = self.least_beta = self.most_beta = NAN
        self.error = self.least_error = self.least_primal = self.deadline = INFINITY
        self.signals_at = perf_counter() + SIGNAL_PERIOD

    cdef int record(
        self, double primal, double dual, double error, const double* state
    ) except -1 nogil:
        """The method's own relative residuals, and its estimate of what the optimality check would
        find. Returns 1 if the method must pause after this step."""
        cdef double now = perf_counter()
        cdef Int slot = self._slot(self.count)
        if self.count == self._figures.shape[0] or slot == self._states.shape[0]:
            with gil:
                self._grow()
        cdef double* row = &self._figures[self.count, 0]
        row[0], row[1], row[2], row[3] = primal, dual, error, self.beta
        row[4], row[5], row[6], row[7] = self.least_beta, self.most_beta, self.sigma, self.event
        row[8] = now
        if slot >= 0 and self.width:
            memcpy(&self._states[slot, 0], state, self.width * sizeof(double))
        self.count, self.idle = self.count + 1, self.idle + 1
        self.error, self.event = error, NO_EVENT

        # An iterate that runs away shrinks its relative primal residual, and only that.
        primal = max(primal, 1e-3 * max(self.tol, dual))
        if error < PROGRESS * self.least_error:
            self.least_error, self.idle = error, 0
        if primal < PROGRESS * self.least_primal:
            self.least_primal, self.idle = primal, 0
        if now > self.signals_at:
            self.signals_at = now + SIGNAL_PERIOD
            check_signals()
        if error <= self.test_below or now >= self.deadline:
            return 1
        return self.count >= self.pause_at or 0 < self.patience <= self.idle

    cdef Int _slot(self, Int step) noexcept nogil:
        if step < self.kept:
            return step
        return self.kept + (step - self.kept) % self.recent if self.recent else -1

    def _grow(self):
        rows = 2 * self.count
        self._figures = _longer(self._figures.base, rows)
        if self._states.shape[0] < self.kept + self.recent:
            self._states = _longer(self._states.base, min(rows, self.kept + self.recent))

    def add(self, double primal, double dual, double error, state):
        """`record`, for a method that is written in Python."""
        cdef Flat view = np.ascontiguousarray(state, float)
        return self.record(primal, dual, error, &view[0] if view.shape[0] else NULL)

    @property
    def figures(self):
        """A row for each step, with the columns `FIGURES`."""
        return np.asarray(self._figures)[: self.count]

    def state(self, Int step):
        """That of a step, counted from zero; None if it was not kept."""
        if step < self.kept or step >= self.count - self.recent:
            return np.array(self._states[self._slot(step)])
        return None


def _longer(table, rows):
    result = np.empty((rows, table.shape[1]))
    result[: len(table)] = table
    return result
