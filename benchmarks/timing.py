"""Runs a job in a process of its own, where it can be stopped, and measures it. Needs `fork`."""

import contextlib
import gc
import multiprocessing
import resource
import signal
import statistics
import sys
import time
from typing import Any, NamedTuple

import psutil

from benchmarks.rows import Prepared

ENOUGH = 0.15  # seconds for which a short job is repeated
LONG = 0.7  # seconds of a run that is not repeated, and beside which loading code matters little
LOADING = 0.2  # seconds past its limit that a run may spend on loading code
PATIENCE = 10  # elapsed time over the limit, at which a process that only waits is stopped


class Stopped(Exception):
    """The job reached its limit."""


class Failed(Exception):
    """The job raised an exception, or its process died."""


class Timing(NamedTuple):
    seconds: float
    bytes: int
    value: Any


def isolated(run, patience=None):
    """The result of `run()` in a child process."""

    def child():
        try:
            sender.send(run())
        except (Stopped, Failed) as error:
            sender.send(error)
        except Exception as error:
            sender.send(Failed(f"{type(error).__name__}: {error}".removeprefix("RuntimeError: ")))

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    sys.stdout.flush()
    gc.freeze()  # or the child's collector would copy every page of the parent
    process = context.Process(target=child)
    process.start()
    sender.close()
    try:
        result = receiver.recv() if receiver.poll(patience) else Stopped()
    except EOFError:
        process.join()
        code = process.exitcode
        result = Stopped() if code == -signal.SIGPROF else Failed(f"ended with code {code}")
    finally:
        if process.is_alive():
            _kill(process.pid)
        process.join()
    if isinstance(result, Stopped | Failed):
        raise result
    return result


def _kill(pid):
    parent = psutil.Process(pid)
    for process in (*parent.children(recursive=True), parent):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def stop_after(seconds):
    """Ends this process after so much processor time, even inside compiled code. 0 cancels."""
    signal.setitimer(signal.ITIMER_PROF, seconds)


def processor_time():
    """While the timer of `stop_after` is set, `time.process_time` moves only once a tick."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _added_bytes(before):
    """At the peak, and without the libraries' code, which a new process must map again."""
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    code = getattr(psutil.Process().memory_info(), "shared", 0) - getattr(before, "shared", 0)
    return max(peak - before.rss - code, 0)


def timed(job, data=(), limit=30.0, value=None, wall=False, enough=ENOUGH):
    """The median time, the memory that the first run adds, and the value of its answer."""
    return first_accepted([job], lambda _: None, data, limit, value, wall, enough)


def first_accepted(jobs, fault, data, limit, value, wall, enough):
    """The timing of the first job that does not fail, and in whose value `fault` finds none.

    The first run of a short job warms up, and is left out.
    """
    clock = time.perf_counter if wall else processor_time

    def once(job):
        run = job.make(*data) if isinstance(job, Prepared) else lambda: job(*data)
        stop_after(limit + LOADING)
        try:
            started = clock()
            answer = run()
            return clock() - started, answer
        finally:
            stop_after(0)

    def repeated(job, before):
        seconds, answer = once(job)
        added = _added_bytes(before)
        found = value(answer, *data) if value else answer
        if reason := fault(found):
            raise Failed(reason)
        times, end = [], processor_time() + enough
        while seconds < LONG and (not times or processor_time() < end):
            times.append(once(job)[0])
        return Timing(statistics.median(times or [seconds]), added, found)

    def climb():
        before = psutil.Process().memory_info()
        for job in jobs[:-1]:
            with contextlib.suppress(Exception):
                return repeated(job, before)
        return repeated(jobs[-1], before)

    return isolated(climb, PATIENCE * len(jobs) * limit + 60)
