from iadmm_backends.operators.by_columns import *
