"""What the DCP rules know of an expression, as bits that combine with `&`."""

UNKNOWN = 0

CONVEX, CONCAVE, AFFINE = 1, 2, 3
CONSTANT = 4
"""Holds no Variable."""
FIXED = 8
"""Holds no Parameter."""
REAL = 16
"""Has no imaginary part."""
OWNED = 32
"""Holds no matrix that was borrowed from the user."""
UNLABELLED = 64
"""Holds no pandas or xarray data."""
PLAIN = REAL | OWNED | UNLABELLED
"""What holds of most expressions, and of a node if it does of all its arguments."""

NONNEG, NONPOS, ZERO = 1, 2, 3

INCREASING, DECREASING = NONNEG, NONPOS
"""Monotonicity is the sign of the slope, so a sign can stand for it."""

FLIPPED = (0, 2, 1, 3)
"""The curvature, sign or monotonicity of the negated expression."""


def sign_of_number(number: float) -> int:
    return NONNEG * (number >= 0) + NONPOS * (number <= 0)


def scaled(bits: int, sign: int) -> int:
    """The curvature or sign `bits` after a product with something of this sign."""
    return (bits if sign & NONNEG else 0) | (FLIPPED[bits] if sign & NONPOS else 0)


def sign_of_product(left: int, right: int) -> int:
    return ZERO if ZERO in (left, right) else scaled(left, right)
