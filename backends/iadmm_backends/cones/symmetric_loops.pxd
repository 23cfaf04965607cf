from iadmm_backends.core.views cimport Int, Ints, Out, View, View2

cdef double _LONGEST, _LOW, _HIGH, _HARMLESS

cpdef double measure(View z, View slacks, View duals, Out errors, Out multiplier) noexcept nogil
cpdef double miss(
    Ints starts, View slacks, double damping, View target, View dz, View dy, Out scaled, Out to
) noexcept nogil
cpdef double imbalance(View rhs, View columns, View x, View force, Out residual) noexcept nogil
cpdef (double, double) orthant_measure(
    View2 table, Ints entries, View signs, Int kinks, View places, View slacks, View duals, View z,
    Out errors, Out multiplier
) noexcept nogil
cpdef void orthant_correct(
    Int pairs, View duals, double goal, View slack_move, View dual_move, Out shifts
) noexcept nogil
cpdef void orthant_recenter(
    Int pairs, View slacks, View duals, double goal, double a, double b, View slack_move,
    View dual_move, Out shifts
) noexcept nogil
cpdef void orthant_aim(
    Ints entries, View signs, Int kinks, View errors, View weights, View compliance, View shifts,
    Out target
) noexcept nogil
cpdef double orthant_miss(View compliance, View target, View dz, View dy, Out to) noexcept nogil
cpdef void orthant_follow(
    Ints entries, View signs, Int kinks, View errors, View weights, View slacks, View duals,
    View shifts, View compliance, View target, View dz, View dy, Out slack_move, Out dual_move
) noexcept nogil
cpdef double orthant_room(Int pairs, View v, View move) noexcept nogil
cdef double _tails(View u, View v, Int head, Int end) noexcept nogil
cdef double _radius(View v, Int head, Int end) noexcept nogil
cdef void _turn(
    View w, double sign, double factor, View v, Int head, Int end, Out to
) noexcept nogil
cpdef void soc_scale(Ints starts, View s, View d, Out w, Out eta, Out scaled) noexcept nogil
cpdef double soc_room(Ints starts, View v, View move) noexcept nogil
