"""The largest public problems

These would take too long to time beside their peers. Each is stopped at 40 s of the processor.
"""

import math
from functools import partial

from benchmarks import timing
from benchmarks.rows import Figure
from benchmarks.suites import programs, sdplib

TIMED = False
LIMIT = 40


def solved(rows):
    faults = []
    for row in rows:
        try:
            if not timing.timed(row.ours, row.data(), LIMIT, row.check, enough=0).value:
                faults.append(f"**{row.name} is wrong**")
        except (timing.Stopped, timing.Failed):
            faults.append(f"{row.name} is unsolved")
    return len(rows) - len(faults), "; ".join(faults)


def rows(quick):
    timed = {row.name for row in programs.quadratic("qp", programs.MOST_VARIABLES, {})}
    quadratic = [row for row in programs.quadratic("qp", math.inf, {}) if row.name not in timed]
    semidefinite = list(
        sdplib.members(sdplib.MOST_ROWS, 21_000 if quick else math.inf, False, LIMIT)
    )
    for name, found in (("Maros-Meszaros QPs", quadratic), ("SDPLIB problems", semidefinite))[
        quick:
    ]:
        count = len(found)
        job = partial(solved, found)
        yield Figure(f"{name} solved, of {count}", job, at_least=count, limit=count * LIMIT)
