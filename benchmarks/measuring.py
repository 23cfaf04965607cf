"""Turns a row into its record in the data file."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from benchmarks import timing
from benchmarks.rows import Figure, Row, Set
from benchmarks.timing import Failed, Stopped

LEAST_CAP = 2.0  # seconds that a peer gets, however early the target is decided
MARGIN = 1.25  # how far a peer runs past the target, or past the best peer
LOADING = 0.1  # seconds that a first run may spend on loading code


def measure(row, quick=False):
    """Never raises: a row that crashes or runs out of time has an `error` in its record."""
    enough = 0.0 if quick else timing.ENOUGH
    if isinstance(row, Set):
        members = [_guarded(_race, member, enough / 5) for member in row.rows]
        return {"name": row.name, "target": row.target, "members": members}
    if isinstance(row, Figure):
        return {"at_most": row.at_most, "at_least": row.at_least} | _guarded(_figure, row)
    return _guarded(_race, row, enough)


def _guarded(run, row, *arguments):
    record = {"name": row.name} | ({"target": row.target} if isinstance(row, Row) else {})
    try:
        return record | timing.isolated(partial(run, row, *arguments), 30 * row.limit + 300)
    except Stopped:
        return record | {"error": f"stopped at {row.limit:g} s"}
    except Failed as error:
        return record | {"error": str(error).splitlines()[0][:120]}


def _figure(row):
    timing.stop_after(row.limit)
    found = row.job()
    number, remark = found if isinstance(found, tuple) else (found, "")
    return {"figure": float(number), "remark": remark}


def _agrees(row, found, reference):
    if row.tolerance is None:
        return True
    excess = np.asarray(found, float) - reference
    allowed = row.tolerance * max(np.max(np.abs(reference)), row.floor)
    return bool(np.max(excess if row.least else np.abs(excess)) <= allowed)


def _race(row, enough):
    value = row.value if row.tolerance is not None else lambda *_: None
    timed = partial(timing.timed, data=row.data(), value=value, wall=row.wall, enough=enough)
    ours = timed(row.ours, limit=row.limit)
    if row.expected is not None and not _agrees(row, ours.value, row.expected):
        raise Failed(f"wrong value: {ours.value} for {row.expected}")
    cap = row.cap or max(MARGIN * ours.seconds / (row.target or 1.0), LEAST_CAP)
    peers, best = {}, math.inf
    for name, jobs in row.peers.items():
        limit = min(cap, MARGIN * best + LOADING)
        peers[name] = _climb(row, jobs, ours.value, partial(timed, limit=limit), limit)
        best = min(best, peers[name].get("seconds", math.inf))
    record = {"seconds": ours.seconds, "peers": peers}
    return record | ({"bytes": ours.bytes, "memory": row.memory} if row.memory else {})


def _climb(row, jobs, ours, timed, limit):
    """A peer's time at the first of its tolerances that agrees, a bound on it, or its error."""
    reference = ours if row.expected is None else row.expected
    for job in jobs if isinstance(jobs, Sequence) else [jobs]:
        try:
            theirs = timed(job)
        except Stopped:
            return {"over": limit}
        except Failed as failure:
            error = str(failure).splitlines()[0][:120]
            continue
        if row.least and not _agrees(row, ours, theirs.value):
            raise Failed(f"wrong value: {ours}, where a peer finds {theirs.value}")
        if _agrees(row, theirs.value, reference):
            return {"seconds": theirs.seconds} | ({"bytes": theirs.bytes} if row.memory else {})
        error = f"differs by {np.max(np.abs(np.subtract(theirs.value, reference))):.1g}"
    return {"error": error}
