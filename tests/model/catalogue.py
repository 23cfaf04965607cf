"""Finds the exported functions of expressions. Each has an example on one vector."""

import inspect

import numpy as np

import iadmm_model as im
from iadmm_model.expressions.traits import CONCAVE, CONVEX

FUNCTIONS = {
    name: function
    for name in im.__all__
    if inspect.isfunction(function := getattr(im, name))
    and not name[0].isupper()
    and function.__module__.split(".")[1] in ("atoms", "expressions")
}

# A function of one vector needs no entry here.
_SPD = np.array([[3.0, 1, 0, -1], [1, 2, 1, 0], [0, 1, 2, 0], [-1, 0, 0, 1]])
_FOUR = np.arange(4)


def _symmetric(x):
    """Positive definite where `x` is positive."""
    return sum(x[k] * (np.outer(_SPD[k, :3], _SPD[k, :3]) / 8) for k in range(4)) + np.eye(3) / 4


EXAMPLES = {
    **dict.fromkeys(
        ("lambda_max", "lambda_min", "log_det", "tr_inv", "von_neumann_entr"),
        lambda f, x: f(_symmetric(x)),
    ),
    **dict.fromkeys(
        ("lambda_sum_largest", "lambda_sum_smallest"), lambda f, x: f(_symmetric(x), 2)
    ),
    **dict.fromkeys(("normNuc", "sigma_max"), lambda f, x: f(x.reshape((2, 2), order="C"))),
    "matrix_frac": lambda f, x: f(x[1:], _symmetric(x)),
    "block": lambda f, x: f([[x[:2], x[3]], [np.ones((2, 1)), x.reshape((2, 2), order="C")]]),
    "bmat": lambda f, x: f([[x[None, :2], x[None, 2:]], [np.ones((1, 2)), x[None, 1:3]]]),
    "box": lambda f, x: f(x, -10, 10),
    "broadcast_to": lambda f, x: f(x, (2, 4)),
    "concatenate": lambda f, x: f([x[None, :2], x[None, 1:]], 1),
    "conv": lambda f, x: f(np.array([1.0, -2.0]), x),
    "cvar": lambda f, x: f(x, 0.6),
    "dotsort": lambda f, x: f(x, np.array([1.0, 3.0, 0.5])),
    "einsum": lambda f, x: f("ij,j,jk->ki", _SPD, x, _SPD[:, :2]),
    "kl_div": lambda f, x: f(x[:2], x[2:]),
    "moveaxis": lambda f, x: f(x.reshape((2, 1, 2), order="C"), [0], [2]),
    "partial_trace": lambda f, x: f(_SPD @ x[np.add.outer(_FOUR, 3 * _FOUR) % 4], (2, 2), 1),
    "partial_transpose": lambda f, x: f(_SPD @ x[np.add.outer(_FOUR, _FOUR) % 4], (2, 2)),
    "permute_dims": lambda f, x: f(x.reshape((2, 1, 2), order="C"), (2, 0, 1)),
    "perspective": lambda f, x: f(x[0] ** 2 + 1, x[1]),
    "pnorm": lambda f, x: f(x, 3),
    "promote": lambda f, x: f(x[1], (2, 3)),
    "rel_entr": lambda f, x: f(x[:2], x[2:]),
    "scalar_product": lambda f, x: f(_SPD[0], x),
    "scalene": lambda f, x: f(x, 0.5, 2.0),
    "squeeze": lambda f, x: f(x[None, :, None]),
    "stack": lambda f, x: f([x, x[::-1]], 1),
    "swapaxes": lambda f, x: f(x.reshape((2, 1, 2), order="C"), 0, 2),
    "vdot": lambda f, x: f(_SPD[:2, 1:3], x.reshape((2, 2), order="C")),
    "vec_to_upper_tri": lambda f, x: f(x[:3], True),
    **dict.fromkeys(
        ("hermitian_wrap", "skew_symmetric_wrap", "symmetric_wrap", "upper_tri"),
        lambda f, x: f(x.reshape((2, 2), order="C")),
    ),
    "convolve": lambda f, x: f(np.array([1.0, -2.0]), x),
    "cox_loss": lambda f, x: f(x, np.array([2.0, 1.0, 2.0, 3.0]), np.array([1, 1, 1, 0])),
    "group_norm": lambda f, x: f(x, [[0, 3], [1, 2]]),
    "hstack": lambda f, x: f([x, x[:2]]),
    "kron": lambda f, x: f(_SPD[:2], x[:, None]),
    "matmul": lambda f, x: f(_SPD, x),
    "maximum": lambda f, x: f(x, x[::-1] - 0.5),
    "minimum": lambda f, x: f(x, x[::-1] - 0.5),
    "mixed_norm": lambda f, x: f(x.reshape((2, 2), order="C"), 2, 1),
    "multiply": lambda f, x: f(_SPD[0], x),
    "outer": lambda f, x: f(_SPD[0], x),
    "power": lambda f, x: f(x, 1.5),
    "psd_wrap": lambda f, x: f(_SPD) @ x,
    "quantum_rel_entr": lambda f, x: f(_symmetric(x)[:2, :2], _symmetric(x[::-1])[1:, 1:]),
    "quantum_cond_entr": lambda f, x: f(_symmetric(x)[:2, :2], (2, 1)),
    "quad_form": lambda f, x: f(x, _SPD),
    "quad_over_lin": lambda f, x: f(x[1:], x[0]),
    "quantile_loss": lambda f, x: f(x, 0.3),
    "reshape": lambda f, x: f(x, (2, 2), order="F"),
    "sorted_l1": lambda f, x: f(x, np.array([3.0, 2.0, 2.0, 0.5])),
    "sum_largest": lambda f, x: f(x, 2),
    "sum_smallest": lambda f, x: f(x, 2),
    "trace": lambda f, x: f(x.reshape((2, 2), order="C")),
    "vec": lambda f, x: f(x.reshape((2, 2), order="C"), order="F"),
    "vstack": lambda f, x: f([x, x[::-1]]),
}


def example(name, x, function=None):
    """The function `name` of a vector of four entries."""
    return EXAMPLES.get(name, lambda f, x: f(x))(function or FUNCTIONS[name], x)


def slope(name):
    """What the DCP rules accept inside the atom: 1 if it rises, -1 if it falls, 0 by sign."""
    x, own = im.Variable(4), example(name, im.Variable(4)).traits & (CONVEX | CONCAVE)
    for direction in (1, -1):
        inner = direction * (1 if own == CONVEX else -1) * (im.abs(x) - 1)
        if example(name, inner).is_dcp():
            return direction
    return 0 if example(name, im.abs(x)).is_dcp() else None
