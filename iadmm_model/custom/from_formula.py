"""Atoms from a sympy formula. sympy is imported only when one is made."""

from __future__ import annotations

from typing import Any

from iadmm_model.custom.atom import CustomAtom, checked_name


def symbolic_atom(
    formula: Any,
    symbol: Any,
    domain: Any = None,
    *,
    name: str = "formula",
    assume_convex: bool = False,
) -> CustomAtom:
    """Make an elementwise atom from a convex sympy expression in one real symbol.

    Parameters
    ----------
    formula : sympy.Expr
        It may hold `Piecewise`, `Abs`, `Max` and `Min`. A string is refused.
    symbol : sympy.Symbol
        Its variable.
    domain : (lower, upper) or sympy.Interval, optional
        None stands for no bound. The atom is +inf outside it, and wherever the formula is not real.
    name : str, default "formula"
        What the atom prints as.
    assume_convex : bool, default False
        Accept the formula if its convexity can be neither proved nor refuted.

    Returns
    -------
    CustomAtom
        It also has `domain`, `kinks` and `prox_formula`, and prints what was derived.

    Raises
    ------
    DCPError
        The formula is not convex. The error's `point` shows where.

    Examples
    --------
    >>> import sympy
    >>> t = sympy.Symbol("t", real=True)
    >>> net = im.symbolic_atom(sympy.Abs(t) + t**2 / 2, t)
    >>> print(net([2]).value, net.prox([5]).round(3))
    [4.] [2.]
    """
    from iadmm_model.custom.symbolic import SymbolicAtom

    return SymbolicAtom(formula, symbol, domain, checked_name(name), assume_convex)
