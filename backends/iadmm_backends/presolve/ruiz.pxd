from iadmm_backends.core.views cimport Int, Out, View

cpdef double root_mean_square(View v)
cdef double _median(Out v, Int count)
cpdef double power_of_two(double value) noexcept
