"""Prints the lowest version that pyproject.toml allows of each library that a user installs."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
ours = {"dev", "bench", "docs", "heavy"}
tested_elsewhere = {"torch"}  # `make test-heavy` pins its lowest, which wants a later SymPy
for_users = [line for name in extras.keys() - ours - tested_elsewhere for line in extras[name]]
for requirement in sorted(project["dependencies"] + for_users):
    print(requirement.replace(">=", "==", 1))
