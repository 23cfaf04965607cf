from iadmm_backends.problem.exact import *
