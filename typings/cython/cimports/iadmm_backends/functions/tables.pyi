from iadmm_backends.functions.tables import *
