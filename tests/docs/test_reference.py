"""Every public name has a docstring that fits its code, and an example that runs."""

import dataclasses
import doctest
import importlib
import inspect
import re
import runpy
import sys
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import iadmm_model as im
from docs.site import reference
from docs.site.reference import entries, sections
from iadmm_backends.problem.options import Options
from iadmm_model.expressions.layouts import KINDS
from tests.model import catalogue

INDEXED = [name for names in reference.topics().values() for name in names]
NAMES = [name for name in INDEXED if name != "torch.Layer"]
CLASSES = [name for name in NAMES if inspect.isclass(reference.find(name))]
OBJECTS = {name: reference.find(name) for name in NAMES} | {
    f"{name}.{method}": getattr(reference.find(name), method)
    for name in CLASSES
    for method in reference.methods(reference.find(name))
}
ATOMS = [
    name for name in catalogue.FUNCTIONS if not catalogue.example(name, im.Variable(4)).is_affine()
]
# These take their keywords through `**`, and describe each.
KEYWORDS = {
    "Problem.solve": {field.name for field in dataclasses.fields(Options)},
    "Variable": {"nonneg", "nonpos", "bounds", "integer", "boolean", "symmetric", "PSD", "NSD"}
    | set(KINDS),
}


def parameters(name, found):
    """Those that a user passes."""
    if name in reference.MADE_BY_THE_LIBRARY or (
        inspect.isclass(found) and issubclass(found, Exception)
    ):
        return set()
    own = inspect.signature(found).parameters.values()
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    names = {stars.get(p.kind, "") + p.name for p in own} - {"self"}
    return {n for n in names if n[:2] != "**"} | KEYWORDS[name] if name in KEYWORDS else names


def faults(name, found, is_method=False):
    """A method of one line may name its parameters in backquotes, in place of a list."""
    doc = inspect.getdoc(found) if is_method else inspect.cleandoc(found.__doc__ or "")
    if not doc:
        return ["no docstring"]
    summary, wanted = doc.partition("\n\n")[0], parameters(name, found)
    listed = entries(doc, "Parameters")
    if is_method and doc == summary:
        quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", doc))))
        listed = dict.fromkeys(wanted & quoted, doc)
    needs_result = not is_method and inspect.isfunction(found)
    needs_result = needs_result and inspect.signature(found).return_annotation not in (None, "None")
    return [
        *["the summary is not one line"] * ("\n" in summary),
        *["no example"] * (not is_method and ">>>" not in sections(doc).get("Examples", "")),
        *["no result"] * (needs_result and "Returns" not in sections(doc)),
        *[f"{p} is not described" for p in sorted(wanted) if not listed.get(p)],
        *[f"{p} is no parameter" for p in listed if p not in wanted],
    ]


def test_the_indices_list_each_export_once():
    exported = {"torch.Layer", *reference.RESULTS}
    for prefix in ("", "plot.", "estimators.", "cvxpy.", "iadmm_backends."):
        module = importlib.import_module(reference.full_name(prefix)[:-1])
        exported |= {prefix + name for name in module.__all__ if callable(getattr(module, name))}
    assert sorted(INDEXED) == sorted(exported)


def test_every_name_and_parameter_is_described():
    assert not [
        f"{name}: {fault}"
        for name, found in OBJECTS.items()
        for fault in faults(name, found, is_method=name not in NAMES)
    ]


def test_the_layer_is_described(monkeypatch):
    """PyTorch is among the heavy tests, which run the example. Here two bases stand in for it."""
    bases = {"nn": SimpleNamespace(Module=object), "autograd": SimpleNamespace(Function=object)}
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(**bases))
    layer = runpy.run_module("iadmm_model.torch")["Layer"]
    assert faults("Layer", layer) + faults("forward", layer.forward, is_method=True) == []


@pytest.mark.parametrize(
    ("name", "entry"),
    [
        ("huber", "iadmm_model.huber"),
        ("Problem.solve", "iadmm_model.Problem.solve"),
        ("Solutions.status", "iadmm_model.many.result.Solutions"),
        ("Variable.to_pandas", "iadmm_model.Expression.to_pandas"),
        ("RankLasso.predict", "iadmm_model.estimators.ConvexRegressor.predict"),
        ("Expression.compute", None),
        ("hubre", None),
    ],
)
def test_a_link_leads_to_the_entry_that_describes_it(name, entry):
    assert reference.entry_of(name) == entry


def test_each_kind_of_fault_is_found():
    def scaled(x, factor, shift) -> float:
        """A multiple.

        Parameters
        ----------
        x, y : float
            Numbers.
        factor : float
        """

    assert faults("bare", lambda x: x) == ["no docstring"]
    assert faults("scaled", scaled) == [
        "no example",
        "no result",
        "factor is not described",
        "shift is not described",
        "y is no parameter",
    ]


def test_the_attributes_are_those_of_the_objects():
    x, p = im.Variable(1), im.Parameter(1, value=[1.0])
    problem = im.Problem(im.Minimize(im.sum_squares(x)), [x >= p])
    problem.solve(finish=False)
    stats, results = problem.solver_stats, problem.solve_many({p: [[1.0]]})
    whole = [problem, stats, stats.history[0], results, problem.explain()]
    for instance in (*whole, x, p, im.Constant(1.0), problem.objective):
        described = entries(type(instance).__doc__, "Attributes")
        assert described and described.keys() <= set(dir(instance))
    for kind, instance in ((im.Expression, x + 1), (im.Constraint, x >= p)):
        assert entries(kind.__doc__, "Attributes").keys() <= set(dir(instance))
    internal = {field.name for field in dataclasses.fields(stats) if not field.repr}
    for instance in whole:
        public = {name for name in dir(instance) if name[0] != "_"} - internal
        kind = type(instance)
        assert public == {*entries(kind.__doc__, "Attributes"), *reference.methods(kind)}


@pytest.mark.parametrize("name", ATOMS)
def test_an_atom_states_what_the_rules_assume(name):
    """The first word of each kind counts, since later ones are about other settings."""
    e = catalogue.example(name, im.Variable(4))
    text = " ".join(sections(getattr(im, name).__doc__)["Returns"].lower().split())
    assert re.search("convex|concave", text)[0] == e.curvature.lower()
    if name in ("dotsort", "perspective", "power", "quad_form", "quad_over_lin"):
        return  # The rest depends on another argument.
    sign = re.search("nonnegative(?! if)|nonpositive(?! if)|any sign|the sign of|it is non", text)[
        0
    ]
    assert (sign == "nonnegative", sign == "nonpositive") == (e.is_nonneg(), e.is_nonpos())
    slopes = {"increasing where": 0, "increasing": 1, "decreasing": -1, "not monotone": None}
    assert slopes[re.search("|".join(slopes), text)[0]] == catalogue.slope(name)


EXAMPLES = OBJECTS | {"iadmm_model": im, "Expression.loc": im.Expression.loc}


@pytest.mark.parametrize("name", [k for k, v in EXAMPLES.items() if ">>>" in (v.__doc__ or "")])
def test_the_example_runs(name):
    plt.switch_backend("agg")
    given = {"im": im, "np": np, "pd": pd}
    test = doctest.DocTestParser().get_doctest(EXAMPLES[name].__doc__, given, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    plt.close("all")
    assert attempted and not failed
