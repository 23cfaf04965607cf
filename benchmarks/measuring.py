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


def measure(row, quick=False):
    """Never raises: a row that crashes or runs out of time has an `error` in its record."""
    enough = 0.0 if quick else timing.ENOUGH
    if isinstance(row, Set):
        members = [_guarded(_race, member, enough / 3, row.target) for member in row.rows]
        fields = {key: getattr(row, key) for key in ("target", "may_fail", "restricted", "listed")}
        return {"name": row.name, **fields, "members": members}
    if isinstance(row, Figure):
        return _guarded(_figure, row) | {"at_most": row.at_most, "at_least": row.at_least}
    return _guarded(_race, row, enough)


def _guarded(run, row, *arguments):
    record = {"name": row.name}
    if isinstance(row, Row):
        record |= {"target": row.target, "yardstick": row.yardstick, "memory": row.memory}
    try:
        return record | timing.isolated(partial(run, row, *arguments), 30 * row.limit + 300)
    except (Stopped, Failed) as error:
        return record | _error(error, row)


def _error(error, row):
    text = f"stopped at {row.limit:g} s" if isinstance(error, Stopped) else str(error)
    return {"error": text.partition("\n")[0][:100]}


def _figure(row):
    timing.stop_after(row.limit)
    found = row.job()
    number, remark = found if isinstance(found, tuple) else (found, "")
    return {"figure": float(number), "remark": remark}


def _judged(row, is_ours, answer, *data):
    """What is sent back of an answer: its value, and our remark."""
    if row.check and not row.check(answer, *data):
        raise Failed("wrong answer")
    remark = row.remark(answer, *data) if is_ours and row.remark else ""
    if row.check or row.tolerance is None:
        return None, remark
    return np.asarray(row.value(answer, *data) if row.value else answer, float), remark


def _fault(row, value, reference):
    if value is None:
        return None
    if not np.isfinite(value).all():
        return "wrong answer"
    if reference is None:
        return None
    size = max(np.max(np.abs(reference)), row.floor)
    excess = np.max(value - reference if row.least else np.abs(value - reference))
    return f"off by {excess / (size or 1):.1g}" if excess > row.tolerance * size else None


def _race(row, enough, shared_target=None):
    data = row.data()

    def timed(jobs, reference, limit, is_ours=False):
        return timing.first_accepted(
            jobs if isinstance(jobs, Sequence) else [jobs],
            lambda found: _fault(row, found[0], reference),
            *(data, limit, partial(_judged, row, is_ours), row.wall, enough),
        )

    def sizes(side):
        return {"seconds": side.seconds} | ({"bytes": side.bytes} if row.memory else {})

    try:
        ours = timed(row.ours, row.expected, row.limit, is_ours=True)
        (value, remark), record = ours.value, sizes(ours)
        record |= {"remark": remark} if remark else {}
    except (Stopped, Failed) as error:
        value, record = None, _error(error, row)
    target = min(filter(None, (row.target, shared_target)), default=1.0)
    cap = row.cap or max(MARGIN * record.get("seconds", 0) / target, LEAST_CAP)
    peers, best = {}, math.inf
    for name, jobs in row.peers.items():
        limit = min(cap, MARGIN * best)
        try:
            theirs = timed(jobs, value if row.expected is None else row.expected, limit)
        except Stopped:
            peers[name] = {"over": limit}
        except Failed as error:
            peers[name] = _error(error, row)
        else:
            peers[name], best = sizes(theirs), min(best, theirs.seconds)
            if row.least and (fault := _fault(row, value, theirs.value[0])):
                record = {"error": fault}
    return record | {"peers": peers}
