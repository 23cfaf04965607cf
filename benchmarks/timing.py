"""Runs a job in a process of its own, where it can be stopped, and measures it. Needs `fork`."""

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

ENOUGH = 0.25  # seconds for which a short job is repeated
LONG = 1.0  # seconds of a run that is not repeated, and beside which loading code matters little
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
            sender.send(Failed(f"{type(error).__name__}: {error}"))

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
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
    try:
        parent = psutil.Process(pid)
        for process in (*parent.children(recursive=True), parent):
            process.kill()
    except psutil.NoSuchProcess:
        pass


def stop_after(seconds):
    """Ends this process after so much processor time, even inside compiled code. 0 cancels."""
    signal.setitimer(signal.ITIMER_PROF, seconds)


def processor_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _peak_bytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def timed(job, data=(), limit=30.0, value=None, wall=False, enough=ENOUGH):
    """The median time, the memory that the first run adds, and the value of the last.

    The first run of a short job warms up, and is left out.
    """
    clock = time.perf_counter if wall else processor_time

    def once():
        run = job.make(*data) if isinstance(job, Prepared) else lambda: job(*data)
        stop_after(limit)
        started = clock()
        answer = run()
        seconds = clock() - started
        stop_after(0)
        return seconds, answer

    def repeated():
        before = psutil.Process().memory_info().rss
        seconds, answer = once()
        added, times, end = max(_peak_bytes() - before, 0), [], processor_time() + enough
        while seconds < LONG and (not times or processor_time() < end):
            seconds, answer = once()
            times.append(seconds)
        found = value(answer, *data) if value else answer
        return Timing(statistics.median(times or [seconds]), added, found)

    return isolated(repeated, PATIENCE * limit + 30)
