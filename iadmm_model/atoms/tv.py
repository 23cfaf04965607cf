"""Total variation."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions.total_variation import TotalVariation
from iadmm_backends.operators.differences import Differences
from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.atom import Reader, Reduction, Summed, Terms
from iadmm_model.atoms.norm2 import Norm2
from iadmm_model.expressions.complex import imag, real
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import hstack, reshaped
from iadmm_model.expressions.sums import Alias, scale
from iadmm_model.expressions.traits import NONNEG, UNKNOWN

_STORED = 10_000  # entries of the matrix of differences, up to which it is written out


class TV(Reduction):
    title, own_sign = "tv", NONNEG

    def oracle(self, groups: int, *settings: Any) -> TotalVariation:
        return TotalVariation(groups, self.width)

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        x = self.operand
        return Summed(Abs(x[1:] - x[:-1])).add_bound(model, level)


class Gradient(Expression):
    """The matrix of the differences of some images, with those at one pixel side by side."""

    def __init__(self, count: int, shape: tuple[int, ...]) -> None:
        self.grid = (count, *shape)
        super().__init__(Differences(*self.grid).shape, (as_expression(count),))

    def compute(self, *values: Any) -> Any:
        matrix = Differences(*self.grid)
        return matrix if matrix.cost > _STORED else matrix.to_sparse()

    def sign_from(self, *signs: int) -> int:
        return UNKNOWN

    def matches(self, other: Any) -> bool:
        return self.grid == other.grid

    def format(self, depth: int) -> str:
        return "gradient"


def tv(value: Any, *channels: Any) -> Expression:
    """The total variation of a signal, or the isotropic total variation of an image.

        vector:  sum over i of |x[i+1] - x[i]|
        matrix:  sum over i, j of norm2([X[i+1, j] - X[i, j], X[i, j+1] - X[i, j]])

    The second sum is over the pixels that have both neighbours.

    Parameters
    ----------
    value : Expression or array_like
        A real or complex vector or matrix.
    *channels : Expression or array_like
        More matrices of that shape, such as colours. All the differences at a pixel share one norm.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.tv([1, 4, 2]).value, im.tv(np.array([[0, 3], [4, 9]])).value)
    5.0 5.0
    """
    images = [as_expression(image) for image in (value, *channels)]
    x = images[0]
    if x.ndim == 1 and not channels:
        return Alias("tv", images, abs(x[1:] - x[:-1]).sum()) if x.is_complex() else TV(x)
    if x.ndim != 2 or any(image.shape != x.shape for image in images):
        shapes = ", ".join(str(image.shape) for image in images)
        raise ValueError(f"tv needs one vector, or matrices of one shape, and has {shapes}")
    if not x.is_matrix():
        return Alias("tv", images, scale(0.0, real(hstack(images)).sum()))
    parts = [part for z in images for part in ((real(z), imag(z)) if z.is_complex() else (z,))]
    pixels, width = [reshaped(part, (part.size,)) for part in parts], 2 * len(parts)
    steps = Gradient(len(parts), x.shape) @ (hstack(pixels) if len(parts) > 1 else pixels[0])
    return Alias("tv", images, Norm2(reshaped(steps, (steps.size // width, width)), axis=1).sum())
