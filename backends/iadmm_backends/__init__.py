"""IADMM and PPPM on arrays, for `min f(y) + g(z)` subject to `By + Cz = b`.

The names here are public. The modules inside serve `iadmm_model` and may change.
"""

from iadmm_backends.functions.conjugate import Conjugate
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import box, hinge, l1, squares
from iadmm_backends.functions.rank_loss import RankLoss
from iadmm_backends.functions.total_variation import TotalVariation
from iadmm_backends.paper.split import Block
from iadmm_backends.paper.standalone import solve_split

__all__ = [
    "Block",
    "Conjugate",
    "Norm2",
    "Oracle",
    "RankLoss",
    "TotalVariation",
    "box",
    "hinge",
    "l1",
    "solve_split",
    "squares",
]
