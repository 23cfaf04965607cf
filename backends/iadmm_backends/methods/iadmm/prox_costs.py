"""The modelled time of the proxes in one step of IADMM."""

from __future__ import annotations

from iadmm_backends.core import costs
from iadmm_backends.functions.balls import Ball2
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.geo_mean import PowerCone
from iadmm_backends.functions.log_sum_exp import LogSumExp
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.problem.composite import Composite

# Passes over the entries: for a closed form, a sort or one root search, and a search of searches.
_CLOSED, _SEARCHED, _NESTED = 6, 40, 400
_PYTHON_CALLS = 50


def prox_seconds(problem: Composite) -> float:
    """Beyond that of the piecewise terms, which is one pass."""
    others = problem.r.others + problem.h.others
    return problem.decomposition_seconds + sum(_seconds(f) for _, f in others)


def _seconds(f: Oracle) -> float:
    size, is_epigraph, is_python = f.size, False, type(f).compile is Oracle.compile
    while inner := getattr(f, "inner", None):
        is_epigraph, f = is_epigraph or isinstance(f, Epigraph), inner
        is_python = is_python or type(f).compile is Oracle.compile
    passes = _NESTED if is_epigraph or isinstance(f, LogSumExp | PowerCone) else _SEARCHED
    if isinstance(f, Norm2 | Ball2):
        passes = _CLOSED
    return costs.passes(passes, size) + costs.calls(_PYTHON_CALLS * is_python)
