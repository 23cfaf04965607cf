from math import *

INFINITY: float
NAN: float

def rint(x: float) -> float: ...
