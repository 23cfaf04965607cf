"""A program written against the release keeps working. `released.txt` lists what it may use.

A line is a name, a call with its signature, or `class < base`. Additions need no line to pass.
"""

import ast
import importlib
import inspect
from functools import cache, reduce
from inspect import Parameter
from pathlib import Path

import numpy as np
import pytest

import iadmm_backends
import iadmm_model as im

LINES = Path(__file__).with_name("released.txt").read_text().splitlines()
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


@cache
def roots():
    """The packages, and an instance of each class whose attributes a program reads."""
    for extra in ("plot", "estimators", "cvxpy"):
        importlib.import_module(f"iadmm_model.{extra}")
    x, identity = im.Variable(2), np.eye(2)
    problem = im.Problem(im.Minimize(im.sum_squares(x)), [x >= 1])
    problem.solve()
    oracle, block = iadmm_backends.l1(2), iadmm_backends.Block(ridge=1.0)
    return {
        "iadmm_model": im,
        "iadmm_backends": iadmm_backends,
        "variable": x,
        "parameter": im.Parameter(value=1.0),
        "constant": im.Constant(1.0),
        "expression": im.abs(x) + 1,
        "constraint": problem.constraints[0],
        "cone": im.SOC(x[0], x),
        "objective": problem.objective,
        "problem": problem,
        "explanation": problem.explain(),
        "stats": problem.solver_stats,
        "step": problem.solver_stats.history[0],
        "oracle": oracle,
        "block": block,
        "split_result": iadmm_backends.solve_split(oracle, block, identity, -identity, np.ones(2)),
    }


def find(path):
    root, *names = path.split(".")
    return reduce(getattr, names, roots()[root])


def breaks(released, function):
    """How a call that fits the `released` signature could fail, or change its meaning."""
    old = ast.parse(f"def f{released}: ...").body[0].args
    new = inspect.signature(function).parameters
    kinds = {p.kind for p in new.values()}
    positional = [name for name, p in new.items() if p.kind in POSITIONAL]
    ordered = [a.arg for a in old.posonlyargs + old.args]
    defaults = dict(zip(ordered[::-1], old.defaults[::-1], strict=False))
    defaults |= {a.arg: d for a, d in zip(old.kwonlyargs, old.kw_defaults, strict=True) if d}
    named = [a.arg for a in old.args + old.kwonlyargs]
    unnamed = len(old.posonlyargs)

    if len(positional) < len(ordered) or positional[unnamed : len(ordered)] != ordered[unnamed:]:
        yield "the positional arguments differ"
    if old.vararg and (Parameter.VAR_POSITIONAL not in kinds or len(positional) > len(ordered)):
        yield f"*{old.vararg.arg} differs"
    if old.kwarg and Parameter.VAR_KEYWORD not in kinds:
        yield f"**{old.kwarg.arg} is gone"
    for name in named:
        if name not in new or new[name].kind == Parameter.POSITIONAL_ONLY:
            yield f"{name} is no longer a keyword"
        elif name in defaults and ast.unparse(defaults[name]) != repr(new[name].default):
            yield f"the default of {name} differs"
    for name, p in new.items():
        known = name in named or name in positional[:unnamed]
        if not known and p.kind not in VARIADIC and p.default is p.empty:
            yield f"{name} is new and required"


def faults(line):
    if " < " in line:
        path, base = line.split(" < ")
        if base not in [kind.__name__ for kind in find(path).__mro__]:
            yield "it has lost its base"
        return
    path, bracket, rest = line.partition("(")
    try:
        found = find(path)
    except AttributeError:
        yield "it is gone"
        return
    owner, _, name = path.rpartition(".")
    if inspect.ismodule(find(owner)) and name not in getattr(find(owner), "__all__", [name]):
        yield "it is not in __all__"
    if bracket:
        yield from breaks(bracket + rest, found)


def test_every_released_name_and_signature_holds():
    assert not [f"{line}: {fault}" for line in LINES for fault in faults(line)]


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda x, axis=None, *, keep=False: 0, True),
        (lambda x, axis=None, more=1, keep=False, **rest: 0, True),
        (lambda x, axis=None: 0, False),
        (lambda y, axis=None, *, keep=False: 0, False),
        (lambda x, /, axis=None, *, keep=False: 0, False),
        (lambda x, more=1, axis=None, *, keep=False: 0, False),
        (lambda x, *, axis=None, keep=False: 0, False),
        (lambda x, axis=0, *, keep=False: 0, False),
        (lambda x, axis, *, keep=False: 0, False),
        (lambda x, axis=None, *, keep=False, more: 0, False),
    ],
)
def test_additions_pass_and_changes_fail(function, fits):
    assert (not list(breaks("(x, axis=None, *, keep=False)", function))) == fits


@pytest.mark.parametrize(
    "keywords",
    [{"method": name} for name in ("auto", "iadmm", "pppm")]
    + [{"penalty": name} for name in ("adaptive", "fixed", "accelerated", "heuristic")]
    + [
        {"tol": 1e-7, "max_iter": 1e4, "time_limit": 600, "callback": lambda step: None},
        {"beta0": 1.0, "finish": False, "working_set": False, "warm_start": False},
        {"enforce_dpp": False, "ignore_dpp": True, "gp": False, "qcp": False},
    ],
)
def test_the_released_keywords_of_solve(keywords):
    x = im.Variable(2)
    problem = im.Problem(im.Minimize(im.sum_squares(x)), [x[0] + x[1] >= 2])
    assert problem.solve(**keywords) == pytest.approx(2, rel=1e-5)


def test_the_status_strings():
    for status in ("optimal", "infeasible", "unbounded", "user_limit"):
        assert getattr(im, status.upper()) == status
