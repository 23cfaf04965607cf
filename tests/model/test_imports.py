"""What the contracts of import-linter cannot say about the front end's imports."""

import ast
from functools import cache
from pathlib import Path

import iadmm_model as im
from iadmm_model.expressions.expression import operations

SLOW = ("joblib", "tqdm", "matplotlib", "networkx", "scipy.optimize", "sympy")
ROOT = Path(im.__file__).parent


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@cache
def loads_a_slow_library(module):
    if not module.startswith("iadmm_model."):
        return module.startswith(SLOW)
    file = ROOT.joinpath(*module.split(".")[1:]).with_suffix(".py")
    return file.exists() and any(
        map(loads_a_slow_library, imported(ast.parse(file.read_text("utf-8")).body))
    )


def test_an_import_is_put_off_only_for_a_slow_library():
    for file in ROOT.rglob("*.py"):
        tree = ast.parse(file.read_text("utf-8"))
        for module in imported(node for node in ast.walk(tree) if node not in tree.body):
            assert loads_a_slow_library(module), f"{file.name} hides its import of {module}"


def test_every_operator_of_an_expression_has_its_function():
    assert vars(operations).keys() == type(operations).__annotations__.keys()
