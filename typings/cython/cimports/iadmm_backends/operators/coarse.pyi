from iadmm_backends.operators.coarse import *
