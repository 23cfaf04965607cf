"""Kim's accelerated proximal point method, on the Douglas-Rachford map that ADMM iterates.

D. Kim, "Accelerated proximal point method for maximally monotone operators", 2021.
"""

import itertools

from iadmm_backends.paper.residuals import kkt_residuals
from iadmm_backends.paper.split import Iterate


def accelerated_admm(split, start):
    """The state `s` is the multiplier plus `beta (By - b)`, and the penalty stays."""
    y, z, b, beta = start.y, start.z, split.b, start.beta
    By, Cz = split.B @ y, split.C @ z
    mapped = before = s = start.multiplier + beta * (By - b)
    for i in itertools.count():
        z, Cz = split.z_step(split.g, -s / beta, beta, z, Cz)
        multiplier = s + beta * Cz
        y, By = split.y_step(split.f, b - Cz - multiplier / beta, beta, y, By)
        new = Iterate(y, z, multiplier, beta)
        new.primal_residual, new.dual_residual = kkt_residuals(split, new, new, By, Cz, By + Cz - b)
        yield new
        last, mapped = mapped, multiplier + beta * (By - b)
        before, s = s, mapped + i / (i + 2) * ((mapped - last) - (last - before))
