from iadmm_backends.methods.newton.pivoting import *
