"""The convex powers, by entry.

For `p > 1`, `v^p` on `v >= 0`, or `abs(v)^p` on the whole line. For `0 < p < 1`, `-v^p` on
`v >= 0`. For `p < 0`, `v^p` on `v > 0`.
"""

import math

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.functions.elementwise import CompiledElementwise, Kink
from iadmm_backends.functions.scalar_proxes import PowerFunction


class Power(CompiledElementwise):
    native = PowerFunction

    def __init__(self, size: int, p: float, whole_line: bool = False) -> None:
        if not math.isfinite(p) or p in (0, 1):
            raise ValueError(f"a power needs a finite exponent other than 0 and 1, not {p}")
        if whole_line and p < 1:
            raise ValueError(f"abs(v) ** {p} is not convex on the whole line")
        super().__init__(size)
        self.p, self.sign = float(p), -1.0 if 0 < p < 1 else 1.0
        self.lower = -math.inf if whole_line else 0.0
        self.infimum = -math.inf if 0 < p < 1 else 0.0
        if p < 1:
            self.slopes = (-math.inf, 0.0)
        elif not whole_line:
            self.kinks = (Kink(0.0, -math.inf, 0.0),)
        if p == 2:
            self.strong_convexity, self.smoothness = 2.0, 2.0 if whole_line else math.inf

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        p, one, unit = self.p, Affine.constant(v.size, 1.0), form.magnitude(v)
        if p > 1:
            form.power(level.affine(unit**p), one, v, 1.0 / p)
            if self.lower == 0:
                form.nonnegative(v)
        elif p < 0:
            form.power(level.affine(unit**p), v, one, 1.0 / (1.0 - p))
        else:
            root = form.variable(v.size, unit**p)
            form.power(v, one, root, p)
            level.less(-root).close()
