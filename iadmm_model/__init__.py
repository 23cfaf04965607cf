"""Convex models from atoms, solved by self-adaptive ADMM.

Build a `Problem` from `Variable`s, data and atoms such as `norm1`, and call its `solve`. The
examples in all docstrings assume `import iadmm_model as im`, `import numpy as np` and
`import pandas as pd`.

Examples
--------
>>> x = im.Variable(2)
>>> problem = im.Problem(im.Minimize(im.sum_squares(x - [3, 0]) + im.norm1(x)), [x >= 1])
>>> print(round(problem.solve(), 3), problem.status, x.value.round(3))
4.75 optimal [2.5 1. ]
"""

from iadmm_backends.problem.results import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT
from iadmm_model import compatibility
from iadmm_model import errors as error
from iadmm_model.atoms.abs import abs
from iadmm_model.atoms.box import box
from iadmm_model.atoms.cones import RSOC, ExpCone, PowCone3D, PowConeND
from iadmm_model.atoms.conv import conv
from iadmm_model.atoms.convolve import convolve, kron
from iadmm_model.atoms.cox_loss import cox_loss
from iadmm_model.atoms.cummax import cummax
from iadmm_model.atoms.cumsum import cumsum
from iadmm_model.atoms.dotsort import dotsort
from iadmm_model.atoms.eigenvalues import (
    lambda_max,
    lambda_min,
    lambda_sum_largest,
    lambda_sum_smallest,
    log_det,
    tr_inv,
    von_neumann_entr,
)
from iadmm_model.atoms.entr import entr
from iadmm_model.atoms.exp import exp
from iadmm_model.atoms.finite_set import FiniteSet
from iadmm_model.atoms.geo_mean import geo_mean, inv_prod
from iadmm_model.atoms.group_norm import group_norm
from iadmm_model.atoms.hinge import hinge
from iadmm_model.atoms.huber import huber
from iadmm_model.atoms.log import log, log1p
from iadmm_model.atoms.log_normcdf import log_normcdf
from iadmm_model.atoms.log_sum_exp import log_sum_exp
from iadmm_model.atoms.loggamma import loggamma
from iadmm_model.atoms.logistic import logistic
from iadmm_model.atoms.matrix_frac import matrix_frac
from iadmm_model.atoms.max import max, min
from iadmm_model.atoms.maximum import maximum, minimum
from iadmm_model.atoms.norm import mixed_norm, norm, norm2, pnorm
from iadmm_model.atoms.norm1 import norm1
from iadmm_model.atoms.norm_inf import norm_inf
from iadmm_model.atoms.perspective import perspective
from iadmm_model.atoms.pos import neg, pos
from iadmm_model.atoms.power import inv_pos, power, sqrt
from iadmm_model.atoms.quad_form import psd_wrap, quad_form
from iadmm_model.atoms.quad_over_lin import quad_over_lin
from iadmm_model.atoms.quantile_loss import quantile_loss
from iadmm_model.atoms.quantum import quantum_cond_entr, quantum_rel_entr
from iadmm_model.atoms.rank_loss import rank_loss
from iadmm_model.atoms.rel_entr import kl_div, rel_entr
from iadmm_model.atoms.semidefinite import PSD
from iadmm_model.atoms.singular_values import normNuc, sigma_max
from iadmm_model.atoms.soc import SOC
from iadmm_model.atoms.sorted_l1 import sorted_l1
from iadmm_model.atoms.square import square
from iadmm_model.atoms.statistics import cvar, harmonic_mean, ptp, scalene, std, var
from iadmm_model.atoms.sum_largest import sum_largest, sum_smallest
from iadmm_model.atoms.sum_squares import sum_squares
from iadmm_model.atoms.tv import tv
from iadmm_model.atoms.xexp import xexp
from iadmm_model.compatibility import IADMM, installed_solvers
from iadmm_model.custom.atom import check_atom
from iadmm_model.custom.from_code import prox_atom
from iadmm_model.custom.from_formula import symbolic_atom
from iadmm_model.errors import (
    DCPError,
    DerivativeWarning,
    LimitWarning,
    ParameterError,
    SolverError,
    StatusWarning,
    UnsupportedError,
)
from iadmm_model.expressions.axes import (
    block,
    concatenate,
    deep_flatten,
    moveaxis,
    permute_dims,
    promote,
    squeeze,
    stack,
    swapaxes,
)
from iadmm_model.expressions.comparisons import NonNeg, NonPos, Zero
from iadmm_model.expressions.complex import conj, imag, real
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.contractions import einsum, scalar_product, vdot
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import CallbackParam, Parameter, Variable
from iadmm_model.expressions.objective import Maximize, Minimize
from iadmm_model.expressions.products import matmul, multiply, outer
from iadmm_model.expressions.reductions import diff, mean, sum, trace
from iadmm_model.expressions.selection import (
    bmat,
    broadcast_to,
    diag,
    hstack,
    reshape,
    transpose,
    vec,
    vstack,
)
from iadmm_model.expressions.triangles import (
    hermitian_wrap,
    partial_trace,
    partial_transpose,
    skew_symmetric_wrap,
    symmetric_wrap,
    upper_tri,
    vec_to_upper_tri,
)
from iadmm_model.lowering.gradients import linearize
from iadmm_model.problem import Problem
from iadmm_model.transforms import suppfunc

__version__ = "0.2.0"
__all__ = [
    "IADMM",
    "INFEASIBLE",
    "OPTIMAL",
    "PSD",
    "RSOC",
    "SOC",
    "UNBOUNDED",
    "USER_LIMIT",
    "CallbackParam",
    "Constant",
    "Constraint",
    "DCPError",
    "DerivativeWarning",
    "ExpCone",
    "Expression",
    "FiniteSet",
    "LimitWarning",
    "Maximize",
    "Minimize",
    "NonNeg",
    "NonPos",
    "Parameter",
    "ParameterError",
    "PowCone3D",
    "PowConeND",
    "Problem",
    "SolverError",
    "StatusWarning",
    "UnsupportedError",
    "Variable",
    "Zero",
    "abs",
    "block",
    "bmat",
    "box",
    "broadcast_to",
    "check_atom",
    "concatenate",
    "conj",
    "conv",
    "convolve",
    "cox_loss",
    "cummax",
    "cumsum",
    "cvar",
    "deep_flatten",
    "diag",
    "diff",
    "dotsort",
    "einsum",
    "entr",
    "error",
    "exp",
    "geo_mean",
    "group_norm",
    "harmonic_mean",
    "hermitian_wrap",
    "hinge",
    "hstack",
    "huber",
    "imag",
    "installed_solvers",
    "inv_pos",
    "inv_prod",
    "kl_div",
    "kron",
    "lambda_max",
    "lambda_min",
    "lambda_sum_largest",
    "lambda_sum_smallest",
    "linearize",
    "log",
    "log1p",
    "log_det",
    "log_normcdf",
    "log_sum_exp",
    "loggamma",
    "logistic",
    "matmul",
    "matrix_frac",
    "max",
    "maximum",
    "mean",
    "min",
    "minimum",
    "mixed_norm",
    "moveaxis",
    "multiply",
    "neg",
    "norm",
    "norm1",
    "norm2",
    "normNuc",
    "norm_inf",
    "outer",
    "partial_trace",
    "partial_transpose",
    "permute_dims",
    "perspective",
    "pnorm",
    "pos",
    "power",
    "promote",
    "prox_atom",
    "psd_wrap",
    "ptp",
    "quad_form",
    "quad_over_lin",
    "quantile_loss",
    "quantum_cond_entr",
    "quantum_rel_entr",
    "rank_loss",
    "real",
    "rel_entr",
    "reshape",
    "scalar_product",
    "scalene",
    "sigma_max",
    "skew_symmetric_wrap",
    "sorted_l1",
    "sqrt",
    "square",
    "squeeze",
    "stack",
    "std",
    "sum",
    "sum_largest",
    "sum_smallest",
    "sum_squares",
    "suppfunc",
    "swapaxes",
    "symbolic_atom",
    "symmetric_wrap",
    "tr_inv",
    "trace",
    "transpose",
    "tv",
    "upper_tri",
    "var",
    "vdot",
    "vec",
    "vec_to_upper_tri",
    "von_neumann_entr",
    "vstack",
    "xexp",
]


def __getattr__(name: str) -> str:
    return compatibility.attribute(name)
