"""Ways to take a step of IADMM: by a prox, a linear system, Newton's method, or linearised."""
