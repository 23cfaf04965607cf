"""Run the paper's experiments: print the tables as Markdown, and draw the two figures."""

import argparse
from pathlib import Path

from benchmarks.paper import penalties, quadratic_programs, rank_lasso
from problems.datasets import MissingData


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="smaller problems and shorter caps")
    parser.add_argument("--no-rivals", action="store_true", help="leave out LADMM and ADMM")
    parser.add_argument("--figures", type=Path, default=Path("build/figures"), help="their folder")
    arguments = parser.parse_args()
    arguments.figures.mkdir(parents=True, exist_ok=True)
    penalties.robustness(arguments.quick, arguments.figures / "paper-penalties.png")
    penalties.convergence(arguments.quick, arguments.figures / "paper-convergence.png")
    rank_lasso.synthetic_tables(arguments.quick, not arguments.no_rivals)
    try:
        rank_lasso.real_table(arguments.quick, not arguments.no_rivals)
        quadratic_programs.table(arguments.quick)
    except MissingData as error:
        print(f"\nThe tables on public data are skipped: {error}")


if __name__ == "__main__":
    main()
