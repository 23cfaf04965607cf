from math import *

INFINITY: float
NAN: float

def frexp(x: float, exponent: object) -> float: ...  # type: ignore[no-redef]
def rint(x: float) -> float: ...
