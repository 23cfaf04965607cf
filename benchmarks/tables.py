"""Reads a record: its ratio, whether it meets its target, and its lines in a Markdown table."""

import math
from statistics import geometric_mean
from typing import NamedTuple

RACES = ("Work", "Ours", "Beside", "Its time", "Ratio", "Target", "Notes")
FIGURES = ("Work", "Figure", "Target", "Notes")


class Ratio(NamedTuple):
    """Our time over the peer's. It is a bound from above where the peer was stopped."""

    value: float
    is_bound: bool = False

    def __str__(self):
        if not self.is_bound:
            return _digits(self.value)
        unit = 10 ** (math.floor(math.log10(self.value)) - 1)
        return f"< {_digits(math.ceil(self.value / unit - 1e-9) * unit)}"


def _digits(number):
    return f"{number:,.0f}" if number >= 99.5 else f"{number:.2g}"


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def members(record):
    return record.get("members", [record])


def best_peer(record):
    """The name and the record of the fastest that agreed, or else of one that was stopped."""

    def rank(item):
        peer = item[1]
        return "error" in peer, "over" in peer, peer.get("seconds", peer.get("over", 0))

    return min(record.get("peers", {}).items(), key=rank, default=("", {"error": "not run"}))


def _time(peer):
    return peer.get("seconds", peer.get("over"))


def mean(ratios):
    if ratios := [found for found in ratios if found]:
        values, bounds = zip(*ratios, strict=True)
        return Ratio(geometric_mean(values), any(bounds))
    return None


def ratio(record):
    if "members" in record:
        return mean(map(ratio, record["members"]))
    peer = best_peer(record)[1]
    if "seconds" not in record or "error" in peer:
        return None
    return Ratio(record["seconds"] / _time(peer), "over" in peer)


def _memory_ratio(record):
    theirs = best_peer(record)[1].get("bytes")
    return record["bytes"] / theirs if theirs and "bytes" in record else None


def _memory_target(record):
    return None if isinstance(target := record.get("memory"), bool) else target


def verdict(record):
    """ "met", "missed", "not shown" where no peer's time decides it, or "" without a target."""
    if "at_most" in record:
        low, high = record["at_least"], record["at_most"]
        if low is None and high is None:
            return ""
        figure = record.get("figure", math.nan)
        is_met = (low is None or figure >= low) and (high is None or figure <= high)
        return "met" if is_met else "missed"
    parts = members(record)
    targets = [record["target"], *(part["target"] for part in parts), *map(_memory_target, parts)]
    if all(target is None for target in targets):
        return ""
    failures = sum("error" in part for part in parts)
    allowed = sum("seconds" not in best_peer(part)[1] for part in parts)
    if failures > (allowed if record.get("may_fail") else 0):
        return "missed"
    if "members" in record and "missed" in [verdict(part) for part in parts if "seconds" in part]:
        return "missed"
    most, memory = _memory_target(record), _memory_ratio(record)
    if most and memory and memory > most:
        return "missed"
    if (found := ratio(record)) is None or (most and not memory):
        return "not shown"
    if found.value <= (record["target"] or math.inf):
        return "met"
    return "not shown" if found.is_bound else "missed"


def _target(record):
    if "at_most" in record:
        kinds = (("at most", record["at_most"]), ("at least", record["at_least"]))
        texts = [f"{kind} {bound:,g}" for kind, bound in kinds if bound is not None]
    else:
        texts = [f"{record['target']:.4g}"] if record["target"] else []
        if each := [part["target"] for part in record.get("members", []) if part["target"]]:
            texts.append(f"each {max(each):.3g}")
        if memory := _memory_target(record):
            texts.append(f"memory {memory:g}")
    word = verdict(record).replace("missed", "**missed**")
    return f"{', '.join(texts)}: {word}" if texts else ""


def _names(parts):
    names = [part["name"] for part in parts]
    return "; ".join(names) if len(names) <= 3 else str(len(names))


def _set_cells(record):
    parts = record["members"]
    compared = [part for part in parts if ratio(part)]
    peers = list(dict.fromkeys(name for part in parts for name in part.get("peers", {})))
    beside = ("the fastest of " if len(peers) > 1 else "") + ", ".join(peers)
    beside = beside.replace(", CVXPY + ", ", ") if beside.count("CVXPY + ") > 1 else beside
    solved = sum("error" not in part for part in parts)
    notes = [f"We solve {solved} of {len(parts)}"]
    if wrong := [p for p in parts if p.get("error", "").startswith(("wrong", "off by"))]:
        notes.append(f"**Our answer is wrong on {_names(wrong)}**")
    elif solved < len(parts) <= solved + 3:
        notes[0] += f", and not {_names([part for part in parts if 'error' in part])}"
    for key, words in (("over", "is stopped"), ("error", "fails")):
        if count := sum(key in best_peer(part)[1] for part in parts):
            notes.append(f"The peer {words} on {count}")
    if not compared:
        return "", beside, "", "", ". ".join(notes)
    worst = max(compared, key=ratio)
    notes.append(f"Worst {ratio(worst)}: {worst['name']}")
    ours = geometric_mean(part["seconds"] for part in compared)
    theirs = duration(ours / (found := ratio(record)).value)
    return duration(ours), beside, "> " * found.is_bound + theirs, found, ". ".join(notes)


def _row_cells(record):
    (name, peer), notes = best_peer(record), [record.get("remark"), record.get("error")]
    if "error" in peer:
        theirs, notes = "fails" if name else "", [*notes, name and f"The peer: {peer['error']}"]
    else:
        theirs = "> " * ("over" in peer) + duration(_time(peer))
    if "bytes" in record:
        sizes = [f"{side['bytes'] / 1e6:,.0f} MB" for side in (record, peer) if "bytes" in side]
        notes.append(" beside ".join(sizes))
    ours = "**fails**" if "error" in record else duration(record["seconds"])
    return ours, name, theirs, ratio(record) or "", ". ".join(filter(None, notes))


def cells(record):
    """Under `FIGURES` for a figure, and under `RACES` for the rest."""
    if "at_most" in record:
        figure = record.get("figure")
        text = (
            "**fails**" if figure is None else f"{figure:,.0f}" if figure > 999 else f"{figure:.3g}"
        )
        return record["name"], text, _target(record), record.get("remark", record.get("error"))
    *times, notes = _set_cells(record) if "members" in record else _row_cells(record)
    return record["name"], *times, _target(record), notes


def line(texts):
    return "| " + " | ".join(str(text).replace("|", "/") for text in texts) + " |"


def table(columns, rows):
    """Without the columns that are empty."""
    kept = [k for k in range(len(columns)) if any(row[k] for row in rows)]
    rows = [columns, ["---"] * len(columns), *rows]
    return "\n".join(line(row[k] for k in kept) for row in rows)


def suite_tables(records):
    races, figures = [], []
    for record in records:
        if record.get("listed"):
            races += map(cells, record["members"])
            races.append((f"**{record['name']}**", *cells(record)[1:]))
        else:
            (figures if "at_most" in record else races).append(cells(record))
    kinds = (RACES, races), (FIGURES, figures)
    return "\n\n".join(table(columns, rows) for columns, rows in kinds if rows)
