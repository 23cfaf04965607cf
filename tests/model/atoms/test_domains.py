"""An atom keeps its argument in its domain, whatever becomes of its value."""

import cvxpy as cp
import numpy as np
import pytest

import iadmm_model as im
import iadmm_model.cvxpy

NONE = np.array([False, False])
CONVEX = {
    "sqrt": lambda lib, x: -lib.sqrt(x),
    "entr": lambda lib, x: -lib.entr(x),
    "cube": lambda lib, x: lib.power(x, 3),
    "rel_entr": lambda lib, x: lib.rel_entr(x, 1),
    "geo_mean": lambda lib, x: -lib.hstack([lib.geo_mean(x), 0]),
    "geo_mean of one": lambda lib, x: -lib.hstack([lib.geo_mean(x[:1]), lib.geo_mean(x[1:])]),
    "pnorm": lambda lib, x: -lib.hstack([lib.pnorm(x, 0.5), 0]),
}
UNREAD = {
    "mask": lambda lib, e: (0, [e[NONE] >= 1]),
    "slice": lambda lib, e: (lib.sum(e[:0]), []),
    "squares of none": lambda lib, e: (lib.sum_squares(e[NONE]), []),
    "norm of none": lambda lib, e: (lib.norm(e[NONE]), []),
    "bounded norm of none": lambda lib, e: (0, [lib.norm1(e[NONE]) <= 1]),
    "zero": lambda lib, e: (0 * lib.sum(e), []),
    "zero Parameter": lambda lib, e: (lib.Parameter(nonneg=True, value=0) * lib.sum(e), []),
    "zero matrix": lambda lib, e: (0, [np.zeros((3, 2)) @ e <= 1]),
    "no rows": lambda lib, e: (0, [np.zeros((0, 2)) @ e <= 1]),
    "not selected": lambda lib, e: (lib.hstack([e, 0])[2], []),
    "power zero": lambda lib, e: (lib.sum(lib.power(e, 0)) - 2, []),
}


@pytest.mark.parametrize("lib", [im, cp], ids=["native", "bridge"])
@pytest.mark.parametrize("use", UNREAD)
@pytest.mark.parametrize("atom", CONVEX)
def test_an_atom_that_is_not_read_keeps_its_domain(atom, use, lib):
    x = lib.Variable(2)
    cost, rules = UNREAD[use](lib, CONVEX[atom](lib, x))
    problem = lib.Problem(lib.Minimize(lib.sum(x) + 5 + cost), [x >= -1, *rules])
    assert problem.solve(solver="IADMM") == pytest.approx(5, rel=1e-5)
    assert problem.status == "optimal"
