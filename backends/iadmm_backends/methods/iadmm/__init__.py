"""IADMM and PPPM as one compiled loop. It gives the iterates of `paper/iadmm.py` and `pppm.py`."""
