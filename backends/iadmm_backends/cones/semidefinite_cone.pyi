from iadmm_backends.cones.interface import CurvedCone

class Semidefinite(CurvedCone):
    order: int
