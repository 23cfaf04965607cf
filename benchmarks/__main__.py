"""Run suites, one row at a time. docs/benchmarks.md has the method and the results."""

import argparse
import datetime
import importlib
import os
import re
import runpy
import time
import warnings
from functools import partial
from pathlib import Path

# BLAS reads these when numpy is first imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

from benchmarks import jobs, measuring, pages, results, tables, timing
from benchmarks.rows import Set
from problems.datasets import MissingData

SUITES = {path.stem: path for path in sorted(Path(__file__).with_name("suites").glob("[a-z]*.py"))}


def is_timed(path):
    return not re.search(r"^TIMED = False", path.read_text("utf-8"), re.MULTILINE)


def chosen(name):
    if name in ("timed", "counts"):
        return [path for path in SUITES.values() if is_timed(path) == (name == "timed")]
    path = SUITES.get(name, Path(name))
    return [path] if path.is_file() else []


def matching(rows, text, may_split):
    for row in rows:
        if text in row.name:
            yield row
        elif may_split and isinstance(row, Set):
            yield from matching(row.rows, text, False)


def save(path, suite, records, given, started):
    with results.editing(given.save) as data:
        before = data["suites"].get(path.stem, {})
        kept = before.get("rows", []) if given.row and before.get("quick") == given.quick else []
        data["suites"][path.stem] = {
            "title": suite["__doc__"].partition("\n")[0],
            "timed": is_timed(path),
            "quick": given.quick,
            "date": datetime.date.today().isoformat(),
            "commit": results.commit(),
            "elapsed": before["elapsed"] if kept else time.monotonic() - started,
            "rows": list({record["name"]: record for record in (*kept, *records)}.values()),
        }
        data["suites"] = {k: v for k, v in data["suites"].items() if k in SUITES or k == path.stem}


def run(path, given):
    """It has a process of its own, so that no suite inherits the imports of another."""
    started, records = time.monotonic(), []
    is_ours = path in SUITES.values()
    if is_ours:
        suite = vars(importlib.import_module(f"benchmarks.suites.{path.stem}"))
    else:
        suite = runpy.run_path(str(path))
    suite.get("warm_up", tuple)()
    jobs.end_threads()
    rows = [*suite["rows"](given.quick), *(suite.get("full_rows", tuple)() if given.full else ())]
    for row in matching(rows, given.row, may_split=not given.save):
        before = time.monotonic()
        records.append(record := measuring.measure(row, given.quick))
        for shown in (*record.get("members", ()), record):
            print(tables.line(tables.cells(shown)))
        print(f"  ({time.monotonic() - before:.1f} s)", flush=True)
        if given.save:
            save(path, suite, records, given, started)
    if given.save == results.FILE and "draw" in suite and not given.quick:
        suite["draw"](pages.FIGURES)


def arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    kinds = f"one of {', '.join(SUITES)}; a suite's file; or the group timed (default) or counts"
    parser.add_argument("suite", nargs="?", default="timed", help=kinds)
    parser.add_argument("row", nargs="?", default="", help="part of the name of a row")
    parser.add_argument("--quick", action="store_true", help="small sizes, and few repeats")
    parser.add_argument("--full", action="store_true", help="add the heavy rows")
    about = "keep the results in FILE; by default in benchmarks/results.json and the docs"
    parser.add_argument(
        "--save", nargs="?", const=results.FILE, type=Path, metavar="FILE", help=about
    )
    given = parser.parse_args()
    if not chosen(given.suite):
        parser.error(f"there is no suite {given.suite!r}")
    if given.full and given.save == results.FILE:
        parser.error("the docs hold no heavy rows, so give --save a file of its own")
    return given


def main():
    given, broken = arguments(), []
    warnings.simplefilter("ignore")  # peers warn at each loose tolerance that is tried
    if given.save:
        results.claim(given.save)
    jobs.load_solvers()
    for path in chosen(given.suite):
        started, processor = time.monotonic(), timing.processor_time()
        print(f"\n## {path.stem}")
        try:
            timing.isolated(partial(run, path, given))
        except (timing.Failed, timing.Stopped) as error:
            print(f"The rest of the suite did not run: {error}")
            broken += [path.stem] * (not str(error).startswith(MissingData.__name__))
        elapsed, processor = time.monotonic() - started, timing.processor_time() - processor
        print(f"{path.stem} took {elapsed:.0f} s, and {processor:.0f} s of the processor")
    if given.save == results.FILE:
        pages.write()
    if broken:
        raise SystemExit(f"These suites broke: {', '.join(broken)}")


if __name__ == "__main__":
    main()
