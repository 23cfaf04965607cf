cdef double _SHRINK, _MERGE
