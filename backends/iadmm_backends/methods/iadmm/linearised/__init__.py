"""Linearised IADMM whose steps are four compiled passes, for problems too large to factor."""
