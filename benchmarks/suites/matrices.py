"""Matrix models

The prox of each is one decomposition. Clarabel's factor of such a cone is dense, and slow at
these orders, so the peer is SCS.
"""

from functools import partial

import numpy as np

from benchmarks.jobs import beside_cvxpy
from problems.matrices import MODELS


def seeded(model, order, cp):
    return model(cp, order, np.random.default_rng(0))


def rows(quick):
    order = 30 if quick else 150
    for model in MODELS:
        name = f"{model.__name__.replace('_', ' ')}, order {order}"
        yield beside_cvxpy(name, partial(seeded, model, order), ["SCS"], tolerance=5e-5, target=1)
