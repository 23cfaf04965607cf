"""Run benchmarks one after another, and print their tables as Markdown."""

import argparse
import importlib
import os
import platform
import warnings
from importlib.metadata import version

from benchmarks.datasets import MissingData

NAMES = (
    "lasso",
    "classifiers",
    "variants",
    "pairings",
    "against_cvxpy",
    "rank_lasso",
    "small",
    "scaling",
    "programs",
    "cone_programs",
    "idle_constraint",
    "semidefinite",
    "matrices",
    "applied",
    "first_order",
    "iadmm_alone",
    "constraint_loop",
    "many",
    "labelled",
    "integers",
    "random_integers",
    "random_models",
    "random_derivatives",
    "statuses",
    "symbolic_prox",
    "bridge",
    "dask_cluster",
)
PACKAGES = "numpy scipy cvxpy clarabel osqp scs piqp skglm celer scikit-learn"


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(NAMES)}; all by default")
    parser.add_argument("--quick", action="store_true", help="smaller problems, and fewer")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    warnings.simplefilter("ignore")  # peers warn at each loose tolerance that is tried
    print(f"Python {platform.python_version()} on {os.cpu_count()} {platform.machine()} cores")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES.split()))
    for name in arguments.names or NAMES:
        try:
            importlib.import_module(f"benchmarks.{name}").main(arguments.quick)
        except MissingData as error:
            print(f"\nThe rest of {name} is skipped: {error}")


if __name__ == "__main__":
    main()
