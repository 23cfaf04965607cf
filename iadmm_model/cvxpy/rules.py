"""What each CVXPY atom becomes. A rule takes the node and its translated arguments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import iadmm_model as im
from iadmm_model.cvxpy.quadratic import quad_form
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.selection import Signed
from iadmm_model.expressions.sums import Sum
from iadmm_model.expressions.traits import NONNEG, NONPOS

Rule = Callable[..., Any]

BROADCASTING = frozenset(("AddExpression", "multiply", "DivExpression", "maximum", "minimum"))
"""The atoms whose rules take a scalar in place of an array."""

HUBERS = ("huber", "HuberAtom", "HuberPerspectiveAtom")
PERSPECTIVES = ("perspective", "PerspectiveAtom")


def _plain(function: Rule) -> Rule:
    return lambda node, *args: function(*args)


def _along_axis(function: Rule) -> Rule:
    return lambda node, *args: function(*args, axis=node.axis, keepdims=node.keepdims)


def _unchanged(node: Any, x: Any) -> Any:
    return x


def _rearranged(node: Any, *args: Any) -> Any:
    """An atom that only moves entries: applied to their numbers, it shows where each one goes."""
    starts = np.cumsum([0] + [x.size for x in args])
    numbers = [x.positions + start for x, start in zip(args, starts, strict=False)]
    picked = np.asarray(node.numeric(numbers)).astype(int)
    return im.hstack([im.vec(x, order="C") for x in args])[picked]


def _added(node: Any, total: Any, *terms: Any) -> Any:
    """CVXPY holds `a - b` as `a + (-b)`. As a difference again, `tv` can be recognised in it."""
    for term in terms:
        negated = isinstance(term, Sum) and term.weights == (-1.0,)
        total = total - term.args[0] if negated else total + term
    return total


def _power(node: Any, x: Any) -> Any:
    if node.p.parameters():
        raise UnsupportedError("the atom power with a Parameter as its exponent is not supported")
    return im.power(x, float(node.p.value), approx=type(node).__name__ != "Power")


def _geo_mean(node: Any, x: Any) -> Any:
    kept = getattr(node, "_keep", np.ones(len(node.w), bool))
    weights = np.zeros(kept.size)
    weights[kept] = node.w
    return im.geo_mean(x, weights, axis=getattr(node, "axis", None))


def _quad_over_lin(node: Any, x: Any, y: Any) -> Any:
    axis = getattr(node, "axis", None)
    is_one = isinstance(y, im.Constant) and y.value == 1
    return im.sum_squares(x, axis) if is_one else im.quad_over_lin(x, y, axis)


RULES: dict[str, Rule] = {
    # Affine.
    "AddExpression": _added,
    "NegExpression": lambda node, x: -x,
    "MulExpression": lambda node, a, b: a @ b if a.shape and b.shape else im.multiply(a, b),
    "multiply": _plain(im.multiply),
    "DivExpression": lambda node, a, b: a / b,
    "Sum": _along_axis(im.sum),
    "cumsum": lambda node, x: im.cumsum(x, axis=node.axis),
    "Trace": _plain(im.trace),
    "trace": _plain(im.trace),
    "conv": lambda node, a, b: im.convolve(im.vec(a), im.vec(b)),
    "convolve": _plain(im.convolve),
    "kron": _plain(im.kron),
    "index": lambda node, x: x[node.get_data()[1]],
    "special_index": lambda node, x: x[node.key],
    "reshape": lambda node, x: im.reshape(x, node.shape, order=node.order),
    "transpose": lambda node, x: x.T if node.axes is None else _rearranged(node, x),
    "Hstack": lambda node, *parts: im.hstack(parts),
    "Vstack": lambda node, *parts: im.vstack(parts),
    "diag_vec": lambda node, x: im.diag(x, node.k),
    **dict.fromkeys(("diag_mat", "upper_tri", "Concatenate"), _rearranged),
    **dict.fromkeys(("Promote", "broadcast_to"), _unchanged),
    "real": _plain(im.real),
    "imag": _plain(im.imag),
    "conj": _plain(im.conj),
    **dict.fromkeys(("symmetric_wrap", "skew_symmetric_wrap", "hermitian_wrap"), _unchanged),
    **dict.fromkeys(("psd_wrap", "nsd_wrap"), _unchanged),
    "nonneg_wrap": lambda node, x: Signed(x, NONNEG),
    "nonpos_wrap": lambda node, x: Signed(x, NONPOS),
    # By entry.
    "abs": _plain(im.abs),
    "entr": _plain(im.entr),
    "exp": _plain(im.exp),
    **dict.fromkeys(HUBERS, _plain(im.huber)),
    "log": _plain(im.log),
    "log1p": _plain(im.log1p),
    "logistic": _plain(im.logistic),
    "maximum": _plain(im.maximum),
    "minimum": _plain(im.minimum),
    "rel_entr": _plain(im.rel_entr),
    "kl_div": _plain(im.kl_div),
    "xexp": _plain(im.xexp),
    **dict.fromkeys(("power", "Power", "PowerApprox"), _power),
    # Reductions.
    "max": _along_axis(im.max),
    "min": _along_axis(im.min),
    "norm1": _along_axis(im.norm1),
    "norm_inf": _along_axis(im.norm_inf),
    "log_sum_exp": _along_axis(im.log_sum_exp),
    "sum_largest": lambda node, x: im.sum_largest(x, node.k, axis=getattr(node, "axis", None)),
    "quad_over_lin": _quad_over_lin,
    "QuadForm": quad_form,
    **dict.fromkeys(("Pnorm", "PnormApprox"), lambda node, x: im.pnorm(x, node.p, node.axis)),
    **dict.fromkeys(("geo_mean", "GeoMean", "GeoMeanApprox"), _geo_mean),
    "cummax": lambda node, x: im.cummax(x, node.axis),
    "dotsort": _plain(im.dotsort),
    **dict.fromkeys(PERSPECTIVES, _plain(im.perspective)),
    # Of matrices.
    "lambda_max": _plain(im.lambda_max),
    "lambda_sum_largest": lambda node, X: im.lambda_sum_largest(X, node.k),
    "log_det": _plain(im.log_det),
    "MatrixFrac": _plain(im.matrix_frac),
    "normNuc": _plain(im.normNuc),
    "sigma_max": _plain(im.sigma_max),
    "tr_inv": _plain(im.tr_inv),
    "von_neumann_entr": _plain(im.von_neumann_entr),
}
"""By the name of the class, in any version of CVXPY that we support. A result may have the node's
entries in another shape, or be a part that broadcasts to it."""
