"""What the reductions and the z-steps would save. `core/costs.py` models the machine."""

from __future__ import annotations

import numpy as np

from iadmm_backends import settings
from iadmm_backends.core import costs, memory
from iadmm_backends.functions.smooth_terms import smooth_terms
from iadmm_backends.linalg.choice import favours_iteration
from iadmm_backends.linalg.dense import dense_seconds
from iadmm_backends.linalg.sweeps import TYPICAL_SWEEPS
from iadmm_backends.methods.newton.methods import ProjectedNewton
from iadmm_backends.operators.in_place import stencils
from iadmm_backends.operators.operator import SPARSE_BELOW
from iadmm_backends.presolve.classical import ClassicalPresolve, Presolved, only_bounds
from iadmm_backends.presolve.working_set import WorkingSet
from iadmm_backends.problem.composite import Composite
from iadmm_backends.strategy.levels import middle_level


def presolve_pays(problem: Composite) -> bool:
    """The eliminations take about as long as ten products, so they are simply tried."""
    if problem.rows < settings.PRESOLVE_FROM or not ClassicalPresolve.applies(problem):
        return False
    if only_bounds(problem.h).mean() < settings.PRESOLVE_CONSTRAINTS:
        return False
    if problem.decomposition_seconds or any(stencils(problem.A)):
        return False  # their structure is worth more than a smaller size
    if working_set_pays(problem) and WorkingSet.applies(problem):
        return False
    return Presolved(problem).removed_share >= settings.PRESOLVE_SHARE


def working_set_pays(problem: Composite) -> bool:
    A, P, h, n = problem.A, problem.P, problem.h, problem.columns
    if (P and P.is_sparse) or dual_pays(problem):
        return False  # a factor, or a sweep, is cheap
    if P or not h.is_finite:
        # A solution moves about as many columns as there are constraints.
        constraints = np.count_nonzero(h.base.bounded)
        constraints += sum(f.groups for _, f in h.others if f.domain())
        has_dense_part = P is not None or not A.is_sparse
        most = n // settings.COLUMNS_A_CONSTRAINT if has_dense_part else settings.FEW_CONSTRAINTS
        return bool(n >= settings.WORKING_SET_FROM and constraints <= most and not A.latency)
    if n >= settings.WORKING_SET_FROM:
        return True
    rounds = costs.calls(5000) + 2 * settings.TYPICAL_ROUNDS * costs.product(A)
    return not A.latency and costs.dense_factor(A.shape[1], A.gram_cost()) > rounds


def quadratic_models_pay(problem: Composite) -> bool:
    """Where Newton steps cannot take the problem as it is, and the losses are most of its rows."""
    h = problem.h
    if not h.others or sum(problem.A.shape) < settings.MODELLED_FROM or problem.A.latency:
        return False
    if h.has_derivatives and ProjectedNewton.applies(problem):
        return False
    terms = smooth_terms(h)
    if sum(term.f.size for term in terms) < settings.MODELLED_SHARE * problem.rows:
        return False
    is_finite = all(term.f.has_derivatives for term in terms)
    if is_finite and _rests(problem):
        return False  # a working set takes it as it is
    if models_compress(problem):
        # Semismooth steps and second-order cones cost far less than a cone for each row.
        is_plain = h.is_finite or all(term.f.strong_convexity for term in terms)
        fewest = settings.PLAIN_MODELLED_FROM if is_plain else settings.MODELLED_FROM
        return problem.rows >= fewest
    # Each model then has a working set, which pays where the barrier's factor is expensive.
    if any(term.f.width > 1 for term in terms):
        return _rests(problem) and problem.rows <= problem.columns
    is_expensive = dense_seconds(None, problem.A) > settings.MODELLED_FACTOR_SECONDS
    return _rests(problem) and is_expensive and not problem.A.is_sparse


def losses_outweigh_constraints(problem: Composite) -> bool:
    """Whether most rows belong to finite losses, for each of which the barrier would need cones."""
    losses = sum(f.size for _, f in problem.h.others if f.has_derivatives)
    is_large = sum(problem.A.shape) >= settings.MODELLED_FROM
    return is_large and losses >= settings.MODELLED_SHARE * max(problem.rows, 1)


def models_compress(problem: Composite) -> bool:
    """Whether all the dense factors of the models cost less than the barrier's work on the rows."""
    A, (m, n) = problem.A, problem.A.shape
    if m < settings.MODELLED_ROWS_A_COLUMN * n:
        return False
    saved = costs.passes(settings.BARRIER_PASSES_A_ROW, m)
    saved += settings.GRAMS_SAVED * costs.dense_factor(0, A.gram_cost())
    return settings.FACTORS_OF_THE_MODELS * costs.dense_factor(n, 0.5 * n**3) < saved


def _rests(problem: Composite) -> bool:
    """Whether most of many columns may stay on a kink or a bound."""
    return problem.columns >= settings.WORKING_SET_FROM and WorkingSet.applies(problem)


def most_columns(problem: Composite) -> int:
    """Of a working set. The barrier factors a matrix as large as the rows are many, and from half
    as many columns on, it takes as long on a part as on the whole."""
    by_barrier = (
        is_large_sparse_lp(problem) and dense_seconds(None, problem.A) < settings.BARRIER_SECONDS
    )
    return problem.rows // 2 if by_barrier else problem.columns


def modulus_pays(problem: Composite) -> bool:
    """To prove one takes a factor of all of `P`, which a working set would never need."""
    large = problem.P is not None and problem.columns > settings.PROVED_UP_TO
    return not (large and working_set_pays(problem) and WorkingSet.applies(problem))


def batch(problem: Composite, sweeps: bool) -> int:
    """The number of columns whose solve takes about as long as a pass over all of them."""
    A, (m, n) = problem.A, problem.A.shape
    if problem.P:  # a round then costs little but its overhead, and few columns stay
        return int(min(settings.QUADRATIC_BATCH * n**0.5, 2 * settings.LARGEST_SHARE * n))
    seconds = 2 * (costs.product(A) + costs.passes(20, n))
    if sweeps:
        return int(n * min(settings.LARGEST_SHARE, seconds / (TYPICAL_SWEEPS * costs.sweep(A))))
    seconds /= 1 if problem.h.has_derivatives else settings.FACTORS_OF_A_KINKED_LOSS
    pairs = 0.5 * m * min(1.0, costs.SCATTER_SLOWDOWN * (A.cost / (m * n)) ** 2)
    size = float(min(settings.FIRST_BATCH, n // 5 + 1))
    while size < settings.LARGEST_SHARE * n:
        if costs.dense_factor(larger := 1.3 * size, pairs * larger**2) >= seconds:
            break
        size = larger
    return int(size)


def compression_pays(problem: Composite) -> bool:
    A, n = problem.A, problem.columns
    entries = A.cost + settings.ENTRIES_A_ROW * int(problem.square_rows.sum())
    shrinks = entries >= max(3 * n * n, 0 if A.latency else settings.COMPRESS_FROM)
    return shrinks and not favours_iteration(None, A)


def active_rows_pay(problem: Composite) -> bool:
    return problem.A.cost > settings.ACTIVE_ROWS_FROM


def is_large_sparse_lp(problem: Composite) -> bool:
    """With kinks for constraints. Semismooth steps find their many active rows a few at a time."""
    h, A = problem.h, problem.A
    is_large = min(A.shape) >= settings.SPARSE_LP_FROM and A.explicit and A.is_sparse
    return is_large and is_lp(problem) and h.is_finite


def is_lp(problem: Composite) -> bool:
    curves = problem.P or problem.ridge.any() or problem.h.base.curved.size
    return problem.is_piecewise and not (curves or problem.r.base.curved.size)


def prox_is_expensive(problem: Composite) -> bool:
    """Whether the loss's prox is a root search on so many rows that it costs a Newton step."""
    searched = sum(f.size for _, f in problem.h.others if f.has_derivatives)
    return searched >= settings.EXPENSIVE_PROX_FROM


def entries_pay(problem: Composite) -> bool:
    """Of a structured matrix under kinks or constraints. Those take many Newton matrices, each from
    other rows, and the structure serves only all the rows at once. A factor needs entries."""
    A, (m, n) = problem.A, problem.A.shape
    if A.explicit or A.latency or problem.h.has_derivatives:
        return False
    is_small = m * n <= settings.FORMED_UP_TO and 0 < n <= m
    has_constraints = not problem.h.is_finite and A.entries < np.inf
    if is_small and (has_constraints or (A.has_gram and problem.is_piecewise)):
        return True
    is_sparse = A.entries < min(SPARSE_BELOW * m * n, settings.FORMED_FILL * A.cost)
    needs_factor = not problem.h.is_finite or (
        problem.is_piecewise and n > settings.WORKING_SET_FROM
    )
    return is_sparse and needs_factor and memory.fits(settings.BYTES_OF_A_FACTOR * A.entries)


def dual_pays(problem: Composite) -> bool:
    """Whether Newton steps on the dual beat IADMM's opening ones, which need large solves."""
    A, r, h = problem.A, problem.r, problem.h
    if problem.P or h.others or h.has_derivatives or r.widest > 1:
        return False
    if np.count_nonzero(r.in_base & (problem.ridge + r.base.ridge == 0)) > settings.DUAL_MOST_FLAT:
        return False
    # The dual's Newton matrix has a line for each row. Kinks suit a working set better.
    fewest = max(settings.DUAL_COLUMNS_A_ROW * problem.rows, settings.FEWEST_TO_DUALISE)
    if (
        A.explicit
        and problem.columns >= fewest
        and (r.others or (r.is_indicator and h.is_indicator))
    ):
        return True
    is_wide = problem.rows <= settings.DUAL_ROWS_A_COLUMN * problem.columns
    is_thin = A.cost <= settings.THIN * problem.rows  # as a band is, on which sweeps crawl
    return is_wide and A.explicit and A.is_sparse and A.cost >= settings.DUAL_FROM and not is_thin


def is_chain_of_equations(problem: Composite) -> bool:
    """As dynamics are. Sweeps on the dual crawl along it, and its sparse factor is cheap."""
    A, h = problem.A, problem.h.base
    is_equations = 2 * np.count_nonzero(h.lower == h.upper) > problem.rows
    if not (problem.is_piecewise and is_equations and A.is_stored_sparsely):
        return False
    return middle_level(A.to_sparse())[0] >= settings.MESH_DEPTH


def projection_pays(problem: Composite) -> bool:
    """Projected Newton steps suit a smooth loss, and one with a few constraints beside it."""
    h, n = problem.h, problem.columns
    if not ProjectedNewton.applies(problem):
        return False
    if h.has_derivatives:
        return True
    sets = [f for _, f in h.others if not f.has_derivatives]
    if (
        n < settings.FEWEST_TO_PROJECT
        or (problem.r.free.all() and not losses_outweigh_constraints(problem))
        or not all(f.is_indicator for f in sets)
    ):
        return False  # a norm of many rows has as many kinks
    terms = np.count_nonzero(~h.base.smooth) + sum(f.groups for f in sets)
    curved = problem.P or h.base.curved.size or h.others
    return bool(curved and terms <= max(settings.FEW_TERMS, n // settings.COLUMNS_A_TERM))


def pivoting_by_factors_pays(problem: Composite) -> bool:
    """In a re-solve: where the ordinary solve would itself factor the whole problem many times."""
    if problem.h.has_derivatives or (problem.h.is_finite and problem.rows >= settings.MANY_KINKS):
        return False
    return not (working_set_pays(problem) and WorkingSet.applies(problem))


def has_wide_kinks(problem: Composite) -> bool:
    """Whether some functions of several entries are not smooth, and all have small conic forms."""
    wide = [f for _, f in problem.r.others + problem.h.others if f.width > 1]
    is_small = all(f.conic_copies <= settings.FEW_TERMS for f in wide)
    return is_small and not all(f.has_derivatives for f in wide)


def is_long_band(problem: Composite) -> bool:
    """Whether a piecewise problem has many short rows, as the differences of a signal are."""
    A = problem.A
    is_thin = A.is_stored_sparsely and A.cost <= settings.THIN * problem.rows
    return is_thin and problem.is_piecewise and min(A.shape) >= settings.MANY_KINKS


def second_run_pays(problem: Composite) -> bool:
    """For a point that a repair has neither proved nor refuted."""
    return problem.A.cost + problem.rows + problem.columns <= settings.SECOND_RUN_UP_TO


def check_seconds(problem: Composite) -> float:
    """The modelled time of one optimality check."""
    products = 3 * costs.product(problem.A) + costs.product(problem.P)
    return costs.calls(100) + costs.passes(30, problem.rows + problem.columns) + products
