"""Optima that are not published, and so are computed when the folder is built."""

import clarabel
import numpy as np
import scipy.sparse as sp

import iadmm_model as im
from problems import datasets

_STATUSES = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
_BRACKET = 1e-8


def by_clarabel(file, P=None):
    """The status and the optimum of a cone program, with `x'Px / 2` added."""
    n, b = file["c"].size, file["b"]
    A = sp.csr_array((file["A_data"], file["A_indices"], file["A_indptr"]), shape=(b.size, n))
    cones = [clarabel.ZeroConeT(file["zero"]), clarabel.NonnegativeConeT(file["nonneg"])]
    cones += [clarabel.SecondOrderConeT(int(size)) for size in file["soc"]]
    cones += [clarabel.ExponentialConeT()] * file["exp"]
    cones += [clarabel.PowerConeT(float(a)) for a in file["pow"]]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    P = sp.csc_matrix((n, n)) if P is None else sp.csc_matrix(sp.triu(P))
    found = clarabel.DefaultSolver(P, file["c"], sp.csc_matrix(A), b, cones, settings).solve()
    if not (status := _STATUSES.get(str(found.status))):
        raise ValueError(f"Clarabel gives no reference: {found.status}")
    return status, found.obj_val + file["offset"] if status == "optimal" else ""


def rank_lasso_bracket(path, degree, weight):
    """A lower and an upper bound on the optimum. The solver only proposes a primal and a dual
    point: the bounds are computed from those here, and hold whatever it proposed."""
    A, b = datasets.monomials(path, degree)
    x, e, n = im.Variable(A.shape[1]), im.Variable(b.size), b.size
    tie = e == b - A @ x
    im.Problem(im.Minimize(im.rank_loss(e) + weight * im.norm1(x)), [tie]).solve(tol=_BRACKET)
    slopes = 2 * np.arange(1 - n, n, 2) / (n * (n - 1))
    upper = slopes @ np.sort(b - A @ x.value) + weight * np.abs(x.value).sum()
    # A dual point is a mixture of permutations of the slopes, with `A'y` within the weight.
    y = tie.dual_value.mean() - tie.dual_value
    mixture = np.max(np.cumsum(np.sort(y))[:-1] / np.cumsum(slopes)[:-1])
    return b @ y / max(mixture, np.abs(A.T @ y).max() / weight), upper
