"""Which way to solve a system: by its modelled cost and by what fits in memory."""

from __future__ import annotations

from functools import cache, partial

from iadmm_backends.core import costs, memory
from iadmm_backends.linalg.copies import SharedCholesky
from iadmm_backends.linalg.dense import Cholesky, dense_seconds
from iadmm_backends.linalg.iterative import UNNOTICED_SECONDS, ConjugateGradients, iteration_seconds
from iadmm_backends.linalg.kkt import Blocks, SparseKKT
from iadmm_backends.linalg.slacks import WithSlacks
from iadmm_backends.linalg.system import System
from iadmm_backends.operators.operator import Operator

_NEGLIGIBLE_SECONDS = costs.calls(300)  # a sparse analysis takes longer than this
_LONGEST_FACTOR_SECONDS = 60.0  # no limit or interrupt is served inside a dense factor
_FEW_ENTRIES = 2e5  # up to here, treating dense data as sparse costs little
_BYTES_TO_ANALYSE, _BYTES_IN_FACTOR = 100.0, 12.0  # for an entry of the matrix, and of L
# What an ill-conditioned system pays for a sparse factor: this many dense ones, and a little more.
_SPARSE_PREMIUM, _SPARSE_EXTRA_SECONDS = 4, costs.calls(1000)
_FACTORS_AN_ANALYSIS = 4  # few runs take fewer factorisations
_ILL_CONDITIONED = 5  # times the typical iterations: on dense data, or with unknown weights
_TYPICAL_ITERATIONS = 60  # of conjugate gradients on a well-conditioned system


def direct_system(
    P: Operator | None, A: Operator, ill_conditioned: bool = False, blocks: Blocks | None = None
) -> System | None:
    """The cheapest factorisation, or None where none is affordable.

    A `ill_conditioned` system has weights of very different sizes. A Gram matrix loses the small
    ones, so the sparse factor is preferred at several times the cost. `blocks` are those of cones.
    """
    if (
        blocks is None
        and (A.latency or _has_dense_core(A))
        and (system := WithSlacks.of(P, A, partial(direct_system, ill_conditioned=ill_conditioned)))
    ):
        return system
    dense = dense_seconds(P, A)
    entries = A.cost + (P.cost if P else 0)
    explicit = A.explicit and (P is None or P.explicit) and memory.fits(_BYTES_TO_ANALYSE * entries)
    if ill_conditioned:
        is_candidate = entries <= _FEW_ENTRIES or A.is_sparse
    else:
        is_candidate = dense > _NEGLIGIBLE_SECONDS and (A.is_sparse or not A.cost)
    allowance = _SPARSE_EXTRA_SECONDS + _SPARSE_PREMIUM * dense if ill_conditioned else dense
    analysis = costs.sparse_analysis(sum(A.shape), entries, shared=ill_conditioned)
    if explicit and is_candidate and analysis < max(allowance, _FACTORS_AN_ANALYSIS * dense):
        sparse = SparseKKT(P, A, blocks)
        affordable = sparse.factor_seconds < min(allowance, _LONGEST_FACTOR_SECONDS)
        if affordable and memory.fits(_BYTES_IN_FACTOR * sparse.nonzeros):
            return sparse
    kind = SharedCholesky if SharedCholesky.applies(P, A) else Cholesky
    return kind(P, A) if dense < _LONGEST_FACTOR_SECONDS else None


def _has_dense_core(A: Operator) -> bool:
    """Whether the matrix is tall, dense data beside slack variables, as in a soft-margin SVM."""
    if not (A.explicit and A.is_sparse and A.cost > _FEW_ENTRIES):
        return False
    others = int((~A.slacks()).sum())
    return others < A.shape[0] and A.shape[0] * others < 4 * A.cost


def favours_iteration(P: Operator | None, A: Operator) -> bool:
    """Whether a well-conditioned system is solved sooner by products than by a dense factor."""
    return dense_seconds(P, A) > iteration_budget(P, A)


def iteration_budget(P: Operator | None, A: Operator) -> float:
    """The time that products take on such a system. Dense data tends to need more of them."""
    return _TYPICAL_ITERATIONS * iteration_seconds(P, A) * (1 if A.is_sparse else _ILL_CONDITIONED)


def any_system(P: Operator | None, A: Operator, well_conditioned: bool = False) -> System:
    """A factorisation where one pays, and conjugate gradients elsewhere."""
    if well_conditioned and favours_iteration(P, A) and (A.has_gram or not A.latency):
        return ConjugateGradients(P, A, cache(partial(direct_system, P, A)))
    system = direct_system(P, A)
    allowance = UNNOTICED_SECONDS + _ILL_CONDITIONED * iteration_budget(P, A)
    if system and (A.latency or system.factor_seconds < allowance):
        return system
    return ConjugateGradients(P, A, lambda: system)
