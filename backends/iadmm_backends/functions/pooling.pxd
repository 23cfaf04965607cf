from iadmm_backends.core.views cimport Int, Out, View

cdef double _sweep(
    View v, double step, Out knots, Out bends, Out floors, Out ceilings
) noexcept nogil
cdef void _fill_runs(View v, double step, double level, Out floors, View ceilings) noexcept nogil
cdef double _cap(View v, Int first, Int end, double amount) noexcept nogil
