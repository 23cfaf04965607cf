"""The paper's examples as `f, g, B, C, b`, the arguments of `solve_split`."""

import numpy as np
import scipy.sparse as sp

from iadmm_backends import Block, Conjugate, Norm2, RankLoss, TotalVariation, box, hinge, l1
from problems import synthetic


def tv_least_squares(m, n, weight=1.0):
    """The dual. Minus its multiplier is the solution."""
    H, b = synthetic.tv_least_squares(m, n)
    f = Conjugate(TotalVariation(1, n).transformed(weight))
    return f, Block(ridge=1.0, linear=b), sp.eye_array(n), H.T, 0.0


def elastic_net_svm(m, n):
    B = synthetic.two_classes(m, n)
    return hinge(m, 1 / m), Block(l1(n, 0.01), ridge=0.01), -sp.eye_array(m), B, 0.0


def square_root_elastic_net(m, n):
    B, c = synthetic.square_root_regression(m, n)
    return Norm2(1, m), Block(l1(n, 0.01), ridge=0.1), -sp.eye_array(m), B, c


def dense_qp(n, modulus=1.0):
    H, h, B, lower, upper = synthetic.dense_qp(n, modulus)
    return box(n, lower, upper), Block(P=H, linear=h, modulus=modulus), -sp.eye_array(n), B, 0.0


def rank_lasso(A, b, weight):
    m, n = A.shape
    return RankLoss(1, m), l1(n, weight), -sp.eye_array(m), A, np.asarray(b)
