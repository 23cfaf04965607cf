# The rows of a `Piecewise` table, as in piecewise.py.
cdef enum:
    RIDGE, KINK, LEFT, RIGHT, LOWER, UPPER
