from iadmm_backends.core.views cimport Int, Out2, View, View2

cdef Int STEP, LEVEL, LOW, HIGH, LAST_STEP, LAST_VALUE, RESERVE, STRAIGHT, SHRINK, HEIGHT, DONE
cdef Int MOST_TURNS
cdef double LEAST_STEP

cpdef Int _advance(
    Out2 state, View2 v, View2 nearest, View2 p, View2 drift, View values, Int turn
) noexcept nogil
cdef double _model_step(double excess, double rate, double back, double rise) noexcept nogil
