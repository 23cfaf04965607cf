from iadmm_backends.functions.piecewise import *
