"""IADMM and PPPM as they read in the paper, in plain Python. `methods/iadmm/` is the fast form."""
