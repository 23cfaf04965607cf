"""Bounds the time that sympy may take, which has no limit of its own.

A trace function watches the clock. It belongs to the calling thread alone, so this needs no signal
and works in any thread.
"""

from __future__ import annotations

import inspect
import math
import sys
import threading
from collections.abc import Callable
from time import perf_counter, thread_time
from types import FrameType
from typing import Any, TypeVar

import mpmath

Result = TypeVar("Result")

# Seconds of the thread's own work. An ordinary formula takes under one in all.
MOST_SECONDS = 10.0
_HURRY_AFTER = 6.0  # then what remains goes to the steps that cannot be left out
_ATTEMPT, _HURRIED_ATTEMPT = 2.5, 0.05
# These write a polynomial out in a loop that makes no call, whatever its degree.
_SILENT_LOOPS = frozenset({"dup_from_dict", "dmp_from_dict", "dup_from_raw_dict"})


class OutOfPatience(BaseException):
    """Not an `Exception`, which sympy would catch and go on."""


class _Clock(threading.local):
    hurry_at = deadline = math.inf


_clock = _Clock()


def in_a_hurry() -> bool:
    """Whether a search should settle for what it has."""
    return thread_time() > _clock.hurry_at


def in_time(work: Callable[[], Result]) -> Result:
    """The result of all the work on one formula. Raises `OutOfPatience` after `MOST_SECONDS`."""
    before, _clock.hurry_at = _clock.hurry_at, thread_time() + _HURRY_AFTER
    try:
        return _within(MOST_SECONDS, work)
    finally:
        _clock.hurry_at = before


def attempt(work: Callable[[], Result], otherwise: Result) -> Result:
    """The result of a step that can be done without, if it comes soon."""
    try:
        return _within(_HURRIED_ATTEMPT if in_a_hurry() else _ATTEMPT, work)
    except (OutOfPatience, MemoryError, OverflowError, RecursionError):
        if thread_time() > _clock.deadline:
            raise OutOfPatience from None
        return otherwise


def _within(seconds: float, work: Callable[[], Result]) -> Result:
    outer, tracer, precision = _clock.deadline, sys.gettrace(), mpmath.mp.prec
    _clock.deadline = deadline = min(outer, thread_time() + seconds)
    next_look = 0.0

    def watch(frame: FrameType, event: str, argument: Any) -> Any:
        nonlocal next_look
        if perf_counter() > next_look:  # the far cheaper clock, which never lags the other
            left = deadline - thread_time()
            if left < 0 and _may_interrupt(frame):
                raise OutOfPatience
            next_look = perf_counter() + left
        return watch if frame.f_code.co_name in _SILENT_LOOPS else None

    sys.settrace(watch)
    try:
        return work()
    except OutOfPatience:
        sys.settrace(None)
        mpmath.mp.prec = precision  # it may have been stopped before it put that back
        raise
    finally:
        sys.settrace(tracer)
        _clock.deadline = outer


def _may_interrupt(frame: FrameType) -> bool:
    """Only sympy's own work, and no clean-up, where Python would swallow the exception."""
    code, package = frame.f_code, frame.f_globals.get("__name__", "").partition(".")[0]
    cleans_up = code.co_flags & inspect.CO_GENERATOR or code.co_name.startswith("__")
    return package in ("sympy", "mpmath") and not cleans_up
