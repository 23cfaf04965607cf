import argparse
import os
import sys
from pathlib import Path

from problems.data.build import PARTS, Builder

parser = argparse.ArgumentParser(
    "python -m problems.data",
    description="Fills the folder that IADMM_DATA names, or else data/.",
)
parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; all by default")
parts = parser.parse_args().parts or PARTS
if unknown := set(parts) - set(PARTS):
    parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")

builder = Builder(Path(os.environ.get("IADMM_DATA") or "data").resolve())
for part in parts:
    builder.build(part)
if builder.failures:
    sys.exit(f"{len(builder.failures)} files failed. Run this again to try only those.")
print(f"Ready: export IADMM_DATA={builder.root}")
