"""What the reference holds: the names in the manual's two indices, and their public members."""

import importlib
import inspect
import re
from functools import cache
from pathlib import Path

INDICES = ("api.md", "atoms.md")
# The classes of results are not exported, since a user never makes one.
RESULTS = {
    "SolverStats": "iadmm_model.stats",
    "Step": "iadmm_model.stats",
    "Solutions": "iadmm_model.many.result",
    "Explanation": "iadmm_model.explanation",
    "CustomAtom": "iadmm_model.custom.atom",
    "Path": "iadmm_model.estimators.base",
    "SplitResult": "iadmm_backends.paper.standalone",
}
MADE_BY_THE_LIBRARY = {*RESULTS, "Expression", "Constraint"}


@cache
def topics():
    """The names under each topic, from the first table of each index."""
    found = {}
    for page in INDICES:
        text = (Path(__file__).parents[1] / page).read_text(encoding="utf-8")
        rows = re.search(r"^\| Topic .*\n.*\n((?:\|.*\n)+)", text, re.M)[1]
        for topic, names in re.findall(r"^\| (.*?) \| (.*) \|$", rows, re.M):
            found[topic] = re.findall(r"`(.*?)`", names)
    return found


def full_name(name):
    """An index leaves out `iadmm_model.`."""
    if name.startswith("iadmm_backends."):
        return name
    return f"{RESULTS.get(name, 'iadmm_model')}.{name}"


def find(name):
    module, _, own = full_name(name).rpartition(".")
    return getattr(importlib.import_module(module), own)


def sections(doc):
    """The text under each heading of a numpydoc docstring."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(doc or ""), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(doc, heading):
    """The description of each name under a heading, such as "Parameters"."""
    found = re.findall(r"^(\S.*?)(?: : .*)?$((?:\n .*)*)", sections(doc).get(heading, ""), re.M)
    return {name: " ".join(text.split()) for names, text in found for name in names.split(", ")}


def lists_methods(kind):
    """A class that also has methods for the library's own use lists the public ones."""
    return any("Methods" in sections(base.__doc__) for base in kind.__mro__)


def methods(kind):
    """The public methods. What an estimator inherits from scikit-learn is documented there."""
    if lists_methods(kind):
        return list(entries(kind.__doc__, "Methods"))
    own = [base for base in kind.__mro__ if base.__module__.startswith("iadmm")]
    names = dict.fromkeys(name for base in own for name in vars(base) if name[0] != "_")
    members = {name: getattr(kind, name, None) for name in names}
    return [
        name
        for name, member in members.items()
        if inspect.isfunction(member) and member.__module__.startswith("iadmm")
    ]


def own_methods(kind):
    """Those that the site shows with this class, since no base in the reference has them alike."""
    bases = [base for base in kind.__mro__[1:] if entry_of(base.__name__)]
    return [
        name
        for name in methods(kind)
        if (doc := getattr(kind, name).__doc__)
        and not any(doc is getattr(base, name, None).__doc__ for base in bases)
    ]


def entry_of(name):
    """The full name of the entry that describes a name or a member, or None if there is none."""
    known = {own: own for names in topics().values() for own in names}
    known |= {short: own for own in known if (short := own.rpartition(".")[2])[0].isupper()}
    if name in known:
        return full_name(known[name])
    owner, _, member = name.rpartition(".")
    if owner not in known or not inspect.isclass(kind := find(known[owner])):
        return None
    for base in kind.__mro__:
        if (entry := entry_of(base.__name__)) and member in own_methods(base):
            return f"{entry}.{member}"
        if entry and member in entries(base.__doc__, "Attributes"):
            return entry
    return None
