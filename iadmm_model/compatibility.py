"""What CVXPY scripts pass or look for that has no counterpart here."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from iadmm_backends.problem.options import DEFAULTS, Options
from iadmm_model.errors import UnsupportedError

IADMM = "IADMM"
_OPTIONS = [entry.name for entry in fields(Options)]
_NO_EFFECT = {
    "enforce_dpp",
    "ignore_dpp",
    "canon_backend",
    "solver_verbose",
    "bibtex",
    "use_quad_obj",
}
_MODES = {
    "gp": "geometric programming",
    "qcp": "quasiconvex programming",
    "nlp": "nonconvex programming",
    "requires_grad": "differentiating outside iadmm_model's own Problem.solve",
}
_SOLVERS = (
    "CBC CLARABEL COPT COSMO CPLEX CUCLARABEL CUOPT CVXOPT DAQP DIFFCP ECOS ECOS_BB GLOP GLPK "
    "GLPK_MI GUROBI HIGHS IPOPT KNITRO MOREAU MOSEK MPAX NAG OSQP PDCS PDLP PIQP PROXQP QOCO "
    "QPALM SCIP SCIPY SCS SDPA UNO XPRESS"
)
_STATUSES = "OPTIMAL_INACCURATE INFEASIBLE_INACCURATE UNBOUNDED_INACCURATE SOLVER_ERROR"


def options_from(keywords: dict[str, Any], other_solver: bool) -> Options:
    """With another solver named, keywords that are not ours are taken to be that solver's."""
    if not keywords:
        return DEFAULTS
    for name in keywords.keys() - _OPTIONS:
        if name in _MODES:
            if keywords[name]:
                way = ' here; CVXPY reduces it for solver="IADMM"' * (name in ("gp", "qcp"))
                raise UnsupportedError(f"{_MODES[name]} ({name}=True) is not supported{way}")
        elif name not in _NO_EFFECT and not other_solver:
            known = ", ".join(["verbose", "warm_start", *_OPTIONS])
            raise TypeError(f"solve() has no keyword {name!r}; it takes {known}")
    return Options(**{name: value for name, value in keywords.items() if name in _OPTIONS})


def solver_notice(solver: Any, keywords: dict[str, Any]) -> str:
    ignored = sorted(keywords.keys() - _OPTIONS - _MODES.keys() - _NO_EFFECT)
    tail = f" Its options are ignored: {', '.join(ignored)}." if ignored else ""
    return f"solver={solver} is not used: IADMM or PPPM runs instead.{tail}"


def installed_solvers() -> list[str]:
    """The names of the solvers, as in CVXPY. There is one, which is also `im.IADMM`.

    Returns
    -------
    list of str
        The names that `Problem.solve` takes without a warning.

    Examples
    --------
    >>> im.installed_solvers()
    ['IADMM']
    """
    return [IADMM]


def attribute(name: str) -> str:
    """The name of one of CVXPY's solvers, or of a status that never occurs here."""
    if name in _SOLVERS.split():
        return name
    if name in [f"{backend}_CANON_BACKEND" for backend in ("COO", "CPP", "RUST", "SCIPY")]:
        return name.partition("_")[0]
    if name in _STATUSES.split():
        return name.lower()
    raise AttributeError(f"module 'iadmm_model' has no attribute {name!r}")
