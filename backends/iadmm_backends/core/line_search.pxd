cdef class Line:
    cdef double slope_at(self, double step) except? -1 nogil
    cdef double search(self, double slope, double end) except? -1 nogil
    cdef double doubling_search(self, double slope) except? -1 nogil
