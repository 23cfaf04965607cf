"""Run suites, one row at a time."""

import argparse
import importlib
import os
import pkgutil
import time
import warnings

# BLAS reads these when numpy is first imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

from benchmarks import measuring, suites


def main():
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suite", choices=names)
    parser.add_argument("row", nargs="?", default="", help="part of the name of a row")
    parser.add_argument("--quick", action="store_true", help="small sizes, and no repeats")
    given = parser.parse_args()
    warnings.simplefilter("ignore")  # peers warn at each loose tolerance that is tried
    suite, started = importlib.import_module(f"benchmarks.suites.{given.suite}"), time.time()
    getattr(suite, "warm_up", lambda: None)()
    for row in suite.rows(given.quick):
        if given.row in row.name:
            print(measuring.measure(row, given.quick), flush=True)
    print(f"{given.suite} took {time.time() - started:.0f} s")


if __name__ == "__main__":
    main()
