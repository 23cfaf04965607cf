"""The semidefinite programs of PEPit's own examples, as CVXPY problems that nobody has solved."""

import contextlib
import io
import runpy
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import cvxpy


class _Built(Exception):
    """Carries the problem out of an example, which would go on to read its solution."""


def examples():
    """Their files, by `folder/name`. Empty without PEPit."""
    spec = find_spec("PEPit")
    paths = sorted(Path(spec.origin).parent.glob("examples/*/[a-z]*.py")) if spec else []
    return {f"{path.parent.name}/{path.stem}": path for path in paths}


def first_problem(path):
    """The first that the example solves, at the size that its own script uses."""

    def stop(problem, **options):
        raise _Built(problem)

    with mock.patch.object(cvxpy.Problem, "solve", stop), contextlib.redirect_stdout(io.StringIO()):
        try:
            runpy.run_path(str(path), run_name="__main__")
        except _Built as built:
            return built.args[0]
    raise ValueError(f"{path.name} solves nothing")
