cdef double _LEAST_PIVOT
