from iadmm_backends.methods.newton.basis import *
