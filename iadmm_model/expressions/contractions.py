"""Sums of products over named axes."""

from __future__ import annotations

import math
import re
import string
from typing import Any, NamedTuple

import numpy as np

from iadmm_model.expressions.alignment import aligned
from iadmm_model.expressions.axes import deep_flatten
from iadmm_model.expressions.complex import conj
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import matmul, multiply
from iadmm_model.expressions.reductions import sum
from iadmm_model.expressions.selection import Select, broadcast_to, reshaped
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import FIXED, UNLABELLED

_TERM = re.compile(r"[A-Za-z]*(\.\.\.)?[A-Za-z]*")


def vdot(x: Any, y: Any) -> Expression:
    """The inner product of two arrays, `sum(multiply(conj(x), y))`.

    Parameters
    ----------
    x, y : Expression, array_like or nested list of them
        Each is flattened by `deep_flatten`. One must be constant.

    Returns
    -------
    Expression
        An affine scalar.

    Examples
    --------
    >>> print(im.vdot(np.eye(2), np.array([[1, 2], [3, 4]])).value)
    5.0
    """
    if not (isinstance(x, list) or isinstance(y, list)):
        x, y = as_expression(x), as_expression(y)
        may_have_labels = ~(x.traits & y.traits) & (UNLABELLED | FIXED)
        if x.shape == y.shape and x.ndim > 1 and may_have_labels:  # flattening would drop them
            return Alias("vdot", (x, y), sum(multiply(conj(x), y)))
    x, y = deep_flatten(x), deep_flatten(y)
    return Alias("vdot", (x, y), conj(x) @ y if x.size == y.size else sum(multiply(conj(x), y)))


def scalar_product(x: Any, y: Any) -> Expression:
    """Another name for `vdot`.

    Parameters
    ----------
    x, y : Expression, array_like or nested list of them
        Each is flattened by `deep_flatten`. One must be constant.

    Returns
    -------
    Expression
        An affine scalar.

    Examples
    --------
    >>> print(im.scalar_product([1, 2], [3, 4]).value)
    11.0
    """
    return vdot(x, y)


class _Tensor(NamedTuple):
    """An array, and a letter for each of its axes."""

    x: Expression
    letters: str

    def arranged(self, letters: str) -> Expression:
        """With these axes, in this order. Repeated letters give diagonals, and lost ones sums."""
        if letters == self.letters:
            return self.x
        lost = "".join(dict.fromkeys(c for c in self.letters if c not in letters))
        places = np.einsum(f"{self.letters}->{letters}{lost}", self.x.positions)
        picked = self.x if letters + lost == self.letters else Select(self.x, places)
        return sum(picked, tuple(range(len(letters), picked.ndim))) if lost else picked


class Einsum(Alias):
    """It keeps the letters of each operand and of the result."""

    def __init__(
        self, shown: tuple[Any, ...], definition: Expression, terms: list[str], result: str
    ) -> None:
        self.terms, self.result = terms, result
        super().__init__("einsum", shown, definition)


def einsum(subscripts: str, *exprs: Any, optimize: Any = "greedy") -> Expression:
    """A sum of products in Einstein's notation, as `numpy.einsum` gives it.

    Parameters
    ----------
    subscripts : str
        The letters of each operand's axes and of the result's, such as "ij,j->i".
    *exprs : Expression or array_like
        The operands. All but one must be constant.
    optimize : optional
        Accepted as in numpy, with no effect.

    Returns
    -------
    Expression
        Affine.

    Examples
    --------
    >>> im.einsum("ij,ij->i", np.array([[1, 2], [3, 4]]), np.eye(2)).value
    array([1., 4.])
    """
    args = tuple(map(as_expression, exprs))
    terms, result = _parsed(subscripts, args)
    sizes: dict[str, int] = {}
    for x, term in zip(args, terms, strict=True):
        for letter, size in zip(term, x.shape, strict=True):
            if sizes.get(letter, 1) == 1:
                sizes[letter] = size
            elif size not in (1, sizes[letter]):
                raise ValueError(f"einsum has the sizes {sizes[letter]} and {size} for one axis")
    args = _aligned(args, terms)
    tensors = [
        _Tensor(broadcast_to(x, tuple(sizes[c] for c in term)), term)
        for x, term in zip(args, terms, strict=True)
    ]
    # From the variable outwards, so that no outer product of two constants is formed.
    whole, *waiting = sorted(tensors, key=lambda tensor: tensor.x.is_constant())
    while waiting:
        shared = [len(set(whole.letters) & set(tensor.letters)) for tensor in waiting]
        other = waiting.pop(shared.index(max(shared)))
        whole = _contracted(other, whole, result + "".join(t.letters for t in waiting), sizes)
    return Einsum((repr(subscripts), *args), whole.arranged(result), terms, result)


def _aligned(args: tuple[Expression, ...], terms: list[str]) -> tuple[Expression, ...]:
    """The data in the order of the operand with variables, along each letter that it labels."""
    moved = list(args)
    for lead, letters in zip(args, terms, strict=True):
        if lead.labels and not lead.is_constant():
            for k, term in enumerate(terms):
                for axis, letter in enumerate(term):
                    at = letters.find(letter)
                    if at >= 0 and args[k] is not lead and args[k].shape[axis] == lead.shape[at]:
                        moved[k] = aligned(moved[k], axis, lead.labels[at], "einsum")
    return tuple(moved)


def _contracted(a: _Tensor, b: _Tensor, needed: str, sizes: dict[str, int]) -> _Tensor:
    """The product of two, summed over the letters that are not `needed`, as a matrix product."""
    letters = dict.fromkeys(a.letters + b.letters)
    batch, left, right, inner = (
        "".join(c for c in letters if (c in a.letters, c in b.letters, c in needed) == kind)
        for kind in ((1, 1, 1), (1, 0, 1), (0, 1, 1), (1, 1, 0))
    )

    def matrices(tensor: _Tensor, rows: str, columns: str) -> Expression:
        groups = (batch, rows, columns) if batch else (rows, columns)
        shape = tuple(math.prod(sizes[c] for c in group) for group in groups)
        return reshaped(tensor.arranged(batch + rows + columns), shape)

    product, kept = (
        matmul(matrices(a, left, inner), matrices(b, inner, right)),
        batch + left + right,
    )
    return _Tensor(reshaped(product, tuple(sizes[c] for c in kept)), kept)


def _parsed(subscripts: str, args: tuple[Expression, ...]) -> tuple[list[str], str]:
    """The letters of each operand and of the result, with spare ones in place of `...`."""
    inputs, arrow, result = subscripts.replace(" ", "").partition("->")
    terms = inputs.split(",")
    if len(terms) != len(args) or not all(map(_TERM.fullmatch, [*terms, result])):
        raise ValueError(f"einsum cannot read {subscripts!r} for {len(args)} operands")
    counts = [x.ndim - len(term.replace("...", "")) for x, term in zip(args, terms, strict=True)]
    for x, term, count in zip(args, terms, counts, strict=True):
        if count < 0 or (count and "..." not in term):
            raise ValueError(f"einsum has the axes {term!r} for {x}, of shape {x.shape}")
    spare = "".join(c for c in string.ascii_letters if c not in subscripts)[: max(counts)]
    if not arrow:
        result = "..." + "".join(sorted(c for c in inputs if c.isalpha() and inputs.count(c) == 1))
    terms = [t.replace("...", spare[len(spare) - n :]) for t, n in zip(terms, counts, strict=True)]
    result = result.replace("...", spare)
    if len(set(result)) < len(result) or not set(spare) <= set(result) <= set("".join(terms)):
        raise ValueError(f"the result of einsum({subscripts!r}) repeats, adds or drops an axis")
    return terms, result
