"""The Newton matrix of an active set, and its inverse, kept from one solve to the next.

Its unknowns are the variables that are free, and the multipliers of the rows held on a kink
or a bound. Entry `j` of `x` has the number `j`, and row `i` the number `x.size + i`.
"""

from __future__ import annotations

import cython
import numpy as np
from cython import address
from cython.cimports.iadmm_backends.core.simd import axpy, dot
from cython.cimports.iadmm_backends.core.views import Bool, Flat, Flat2, Int, Out, Out2, Real
from cython.cimports.iadmm_backends.functions.table_rows import LEFT, RIDGE, RIGHT
from cython.cimports.iadmm_backends.problem.exact import Instance

from iadmm_backends.core.arrays import Index
from iadmm_backends.problem.exact import Plain

_SINGULAR = 1e-9  # a pivot, over the terms that it is made of


class Basis:
    def __init__(self, pieces: Index, room: Int) -> None:
        self.pieces, self.room, size = pieces, room, len(pieces)
        """For each number, the row of the table that names its piece, its kink or its bound."""
        self.order = np.zeros(room + 1, np.intp)
        """The unknowns' numbers, followed by their count in the last entry."""
        self.places = np.full(size, -1)
        """Of each number in `order`, or -1."""
        self.inverse, self.diagonal = np.empty((room, room)), np.zeros(size)
        """The diagonal is that of the matrix, by number."""
        self.column, self.image = np.zeros((2, size))

    @staticmethod
    def empty(pieces: Index, room: Int) -> Basis:
        return Basis(pieces, room)


def multiply(inverse: Flat2, size: Int, v: Flat, result: Out) -> None:
    for i in range(size):
        result[i] = dot(size, address(inverse[i, 0]), address(v[0]))


def _add_outer(inverse: Out2, size: Int, u: Flat, factor: float) -> None:
    for i in range(size):
        axpy(size, factor * u[i], address(u[0]), address(inverse[i, 0]))


def _append(inverse: Out2, size: Int, image: Flat, pivot: float) -> None:
    """`image` is the inverse times the new column, and `pivot` its Schur complement."""
    _add_outer(inverse, size, image, 1.0 / pivot)
    for i in range(size):
        inverse[i, size] = inverse[size, i] = -image[i] / pivot
    inverse[size, size] = 1.0 / pivot


def _remove(inverse: Out2, size: Int, place: Int, work: Out) -> None:
    """The last row and column take that place."""
    for i in range(size):
        work[i] = inverse[place, i]
    _add_outer(inverse, size, work, -1.0 / work[place])
    last = size - 1
    for i in range(size):
        inverse[place, i] = inverse[last, i]
    for i in range(size):
        inverse[i, place] = inverse[i, last]


def is_unknown(piece: Int, number: Int, columns: Int) -> Bool:
    return (piece in (LEFT, RIGHT)) == (number < columns)


def _border(p: Instance, basis: Basis, number: Int, count: Int, column: Out) -> float:
    """Write the entries that `number` shares with the first unknowns, and return its own. It
    overwrites `p.image` and `p.offset`."""
    n, m, own = len(p.q), len(p.b), 0.0
    for i in range(m):
        p.image[i] = 0.0
    for k in range(count):
        column[k] = 0.0
        if basis.order[k] < n:
            p.offset[basis.order[k]] = 0.0
    if number >= n:
        p.image[number - n] = 1.0
    else:
        p.offset[number] = p.ridge[number] + p.r[RIDGE, number]
        p.P.add(number, 1.0, p.offset)
        p.A.add(number, 1.0, p.image)
        for k in range(count):
            if basis.order[k] >= n:
                column[k] = p.image[basis.order[k] - n]
        for i in range(m):
            p.image[i] *= p.h[RIDGE, i]
        own = p.offset[number] + p.A.dot(number, p.image)
    for k in range(count):
        j = basis.order[k]
        if j < n:
            column[k] = p.offset[j] + p.A.dot(j, p.image)
    basis.diagonal[number] = own
    return own


def write_matrix(plain: Plain, basis: Basis) -> Int:
    """List the unknowns of the pieces, and put their matrix where its inverse belongs."""
    p: Instance = Instance(plain)
    count, M = 0, basis.inverse
    for number in range(len(basis.pieces)):
        basis.places[number] = -1
        if is_unknown(basis.pieces[number], number, len(p.q)):
            M[count, count] = _border(p, basis, number, count, M[count])
            for k in range(count):
                M[k, count] = M[count, k]
            basis.order[count], basis.places[number] = number, count
            count += 1
    basis.order[basis.room] = count
    return count


@cython.locals(is_column=Bool, terms=Real)
def toggle(p: Instance, basis: Basis, number: Int) -> Bool:
    """Make it an unknown, or no longer one, unless the matrix would be singular or too large."""
    count, place, is_column = basis.order[basis.room], basis.places[number], number < len(p.q)
    if place >= 0:
        pivot, own = basis.inverse[place, place], basis.diagonal[number]
        if not (pivot > 0 and (not own or pivot * own > _SINGULAR) if is_column else pivot < 0):
            return False
        _remove(basis.inverse, count, place, basis.image)
        basis.order[place] = moved = basis.order[count - 1]
        basis.places[moved] = place
        basis.places[number], basis.order[basis.room] = -1, count - 1
        return True
    if count == basis.inverse.shape[0]:
        return False
    pivot = terms = _border(p, basis, number, count, basis.column)
    multiply(basis.inverse, count, basis.column, basis.image)
    for k in range(count):
        pivot -= basis.column[k] * basis.image[k]
        terms += abs(basis.column[k] * basis.image[k])
        own = basis.diagonal[basis.order[k]]
        if not is_column and own > 0:
            terms += basis.column[k] ** 2 / own
    if not (pivot if is_column else -pivot) > _SINGULAR * terms:
        return False
    _append(basis.inverse, count, basis.image, pivot)
    basis.order[count], basis.places[number], basis.order[basis.room] = number, count, count + 1
    return True


def clear(basis: Basis) -> None:
    basis.order[basis.room] = 0
    for number in range(len(basis.places)):
        basis.places[number] = -1


def move_to_pieces(p: Instance, basis: Basis) -> Bool:
    """Make the unknowns those of the pieces, if a chain of regular matrices leads there."""
    while True:
        moved = waiting = 0
        for number in range(len(basis.pieces)):
            if is_unknown(basis.pieces[number], number, len(p.q)) != (basis.places[number] >= 0):
                if toggle(p, basis, number):
                    moved += 1
                else:
                    waiting += 1
        if not (waiting and moved):
            return not waiting


def reach(plain: Plain, basis: Basis) -> bool:
    return move_to_pieces(Instance(plain), basis)
