"""The one model of the machine: about how many seconds each kind of work takes on one core.

Choices rest on this model and never on a clock, so the same input always takes the same path.
Only the ratios matter.
"""

import math
from typing import Any, NamedTuple, Protocol

from iadmm_backends.core import memory

ROUND_TRIP = 0.02
"""To the workers of a cluster and back: the scheduler's delay, whatever the work."""
SCATTER_SLOWDOWN = 30
"""Of one update at a scattered place, beside a multiplication in a dense matrix product."""
LOOP_OVERHEAD, BLAS_OVERHEAD = 150, 3000
"""To enter a short compiled loop, and to call BLAS from one, in such multiplications."""
MATRIX_FREE_PASSES = 20
"""Over its vectors, in a product whose cost is unknown: about those of a Fourier transform."""

_CALL = 1e-6  # into numpy or a kernel, with short vectors
_PASS_ENTRY = 1e-9  # a pass that reads vectors and writes a new one
_DENSE_ENTRY = 1.5e-10  # streamed from memory by BLAS
_SPARSE_ENTRY = 1e-9  # an index and a scattered read come with it
_MULTIPLICATION = 4e-11  # in a dense matrix product, which works from the cache

# For an entry of a sparse matrix, to gather, sort and order it. An ill-conditioned system is
# factored many times, and they share this work.
_ANALYSIS_ENTRY, _SHARED_ANALYSIS_ENTRY = 3e-7, 2e-8
_ANALYSIS_LINE = 5e-8


class _Rates(NamedTuple):
    """Of a sparse factor: once, for each column, for each entry of L and for each flop."""

    fixed: float
    column: float
    entry: float
    flop: float = 0.0

    def seconds(self, order: int, nonzeros: float, flops: float = 0.0) -> float:
        return self.fixed + self.column * order + self.entry * nonzeros + self.flop * flops


_DISSECTION = _Rates(1e-3, 4e-6, 5e-7)  # METIS coarsens and refines the graph for every cut
_COLUMN_FACTOR = _Rates(8e-6, 6e-9, 9.6e-9, 3e-10)  # small: a column at a time
_COLUMN_SOLVE = _Rates(2e-6, 6e-9, 1.6e-9)
_PANEL_FACTOR = _Rates(1e-5, 1.5e-8, 8e-9, 2.5e-11)  # most flops are in BLAS
_PANEL_SOLVE = _Rates(4e-6, 6e-9, 1e-9)


class Map(Protocol):
    """What the model reads of an operator."""

    shape: tuple[int, int]
    cost: float
    latency: float

    @property
    def is_sparse(self) -> bool: ...


def calls(count: float) -> float:
    """The overhead of so many calls into numpy or a kernel."""
    return count * _CALL


def passes(count: float, size: float) -> float:
    """So many passes over vectors of this size, without the overhead of their calls."""
    return count * _PASS_ENTRY * size


def product(A: Map | None) -> float:
    """One product of `A` with a vector; zero for no matrix."""
    if A is None:
        return 0.0
    return calls(2) + A.latency + A.cost * (_SPARSE_ENTRY if A.is_sparse else _DENSE_ENTRY)


def compiled_product(A: Map) -> float:
    """The same from a compiled loop."""
    return product(A) - calls(1.9)


def sweep(A: Map) -> float:
    """One Gauss-Seidel sweep, which reads each column twice, and its extrapolation."""
    return 2 * product(A) + passes(10, sum(A.shape))


def dense_factor(order: float, gram_cost: float = 0.0) -> float:
    """Forming a matrix by `gram_cost` multiplications, and its Cholesky factor.

    It is infinite where the two would not fit in memory.
    """
    if not memory.fits(16.0 * order**2):
        return math.inf
    return calls(20) + passes(2, order**2) + _MULTIPLICATION * (gram_cost + order**3 / 4)


def dense_solve(order: float) -> float:
    """The two substitutions with a dense factor."""
    return calls(4) + 2 * _DENSE_ENTRY * order**2


def sparse_analysis(lines: int, entries: float, shared: bool = False) -> float:
    """The ordering of a matrix with so many rows and columns together."""
    return (
        _ANALYSIS_LINE * lines + (_SHARED_ANALYSIS_ENTRY if shared else _ANALYSIS_ENTRY) * entries
    )


def nested_dissection(order: int, entries: float) -> float:
    """That ordering of a symmetric matrix, from the entries of one triangle."""
    return _DISSECTION.seconds(order, entries)


def sparse_factor(order: int, nonzeros: float, flops: float, by_panels: bool) -> float:
    """A sparse LDL' whose L has so many `nonzeros`, once its pattern is analysed."""
    return (_PANEL_FACTOR if by_panels else _COLUMN_FACTOR).seconds(order, nonzeros, flops)


def sparse_solve(order: int, nonzeros: float, by_panels: bool) -> float:
    """The two substitutions with that factor."""
    return (_PANEL_SOLVE if by_panels else _COLUMN_SOLVE).seconds(order, nonzeros)


def matrix_product(order: int) -> float:
    """Of two square matrices, with the passes that go with it."""
    return calls(0.2) + passes(2, order**2) + _MULTIPLICATION * order**3


def eigenvectors(order: int) -> float:
    """All those of a symmetric matrix, and a matrix put together from them."""
    return calls(3) + passes(70, order**2) + 6 * _MULTIPLICATION * order**3


def cone_step(order: int) -> float:
    """The products and decompositions of one semidefinite cone, in an interior-point step."""
    return 40 * matrix_product(order)


def clique_step(order: int) -> float:
    """The same with its share of a sparse Schur complement, in which it is a dense block."""
    width = order * (order + 1) / 2
    return calls(3 + 2 * order) + passes(25, width**2) + _MULTIPLICATION * width**3


def singular_vectors(short: int, long: int) -> float:
    """The same for a matrix with these sides."""
    return eigenvectors(short) + passes(10, short * long) + 3 * _MULTIPLICATION * short**2 * long


def gathers(count: Any) -> Any:
    """So many products of entries from scattered places in a compiled loop."""
    return 2 * _SPARSE_ENTRY * count


def sandwich(order: int, rows: Any, entries: Any) -> Any:
    """`W A W` in a compiled loop, for a sparse `A` with so many `entries` in so many `rows`."""
    return _MULTIPLICATION * (4 * BLAS_OVERHEAD + order**2 * (rows + 8) + 6 * order * entries)


def orthogonal_factor(height: int, width: int) -> float:
    """Filling a tall matrix, and its Householder reflections."""
    return calls(20) + passes(5, height * width) + 1.5 * _MULTIPLICATION * height * width**2
