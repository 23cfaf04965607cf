"""The nested dissection ordering, by METIS."""

import signal

import numpy as np

from iadmm_backends.core.arrays import Index


def nested_dissection(indptr: Index, indices: Index) -> Index | None:
    """As `minimum_degree`. None without pymetis, which some platforms lack."""
    try:
        import pymetis
    except ImportError:
        return None
    adjacency = pymetis.CSRAdjacency(indptr, indices)
    order = pymetis.nested_dissection(adjacency=adjacency)[0]
    # METIS traps these while it runs. It puts their handlers back, but not that they wake a wait.
    for number in (signal.SIGABRT, signal.SIGTERM):
        if callable(signal.getsignal(number)) and hasattr(signal, "siginterrupt"):
            signal.siginterrupt(number, True)
    return np.array(order)
