"""What a suite is made of.

A suite is a module in `benchmarks/suites`. The first line of its docstring is its title, and the
rest is its text in the docs. `rows(quick)` yields its rows, and makes no data. It may also have:

- `warm_up()`, which runs once before the rows, to load or compile what they use;
- `full_rows()`, which yields heavy rows that only `--full` runs and that are never saved;
- `TIMED = False`, if its figures are counts that a busy machine does not change;
- `draw(folder)`, which saves its pictures.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class Prepared:
    """A job with a set-up that is not timed. `make(*data)` returns the function to time."""

    make: Callable[..., Callable[[], Any]]


Job = Callable[..., Any] | Prepared
"""Takes the row's data and returns an answer. It fails by raising an exception."""


@dataclass(frozen=True)
class Row:
    """Our time over that of the fastest peer whose answer agrees with ours."""

    name: str
    ours: Job
    peers: Mapping[str, Job | Sequence[Job]]
    """The likely winner first. Of a sequence, from loose to tight, the first to agree counts."""
    _: KW_ONLY
    target: float | None = None
    """The largest ratio of times that meets the target."""
    data: Callable[[], tuple] = tuple
    """Makes the arguments of every job. It is not timed."""
    value: Callable[..., Any] | None = None
    """`value(answer, *data)` gives the number or array to compare. It is not timed."""
    tolerance: float | None = 1e-5
    """Relative to the largest entry. None compares nothing, as beside a yardstick."""
    floor: float = 0.0
    """Values below this are compared as if they had this size."""
    least: bool = False
    """The value is a cost that `value` recomputes, so the lower of two is the right one."""
    expected: float | None = None
    """A known value, which every side must match."""
    check: Callable[..., bool] | None = None
    """`check(answer, *data)` judges each answer by itself, in place of any comparison."""
    remark: Callable[..., str] | None = None
    """`remark(answer, *data)` describes our answer, as by its count of steps."""
    yardstick: bool = False
    """The peer is no rival, but ourselves or a unit of work. The summary counts no win or loss."""
    memory: bool | float = False
    """Whether to report peak memory. A number is the target for its ratio."""
    cap: float | None = None
    """Seconds at which a peer is stopped. By default, a little after the target is decided."""
    limit: float = 30.0
    """Seconds at which our job is stopped."""
    wall: bool = False
    """Elapsed time in place of processor time, for work in several processes."""


@dataclass(frozen=True)
class Set:
    """Many rows shown as one: how many we solve, and the geometric mean of the ratios."""

    name: str
    rows: Sequence[Row]
    _: KW_ONLY
    target: float | None = None
    """For the mean. The set also misses it if a row misses its own, or if we fail on one."""
    may_fail: bool = False
    """We need only solve as many as the peers do."""
    restricted: bool = False
    """It does not run our defaults, so the summary counts no win or loss."""
    listed: bool = False
    """Whether the table also shows each row."""


@dataclass(frozen=True)
class Figure:
    """Any other number, such as a count of right answers or a growth of memory."""

    name: str
    job: Callable[[], float | tuple[float, str]]
    """Returns the number, or the number and a remark."""
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None
    limit: float = 60.0
