"""Branch and bound: a layer above the convex solver, which knows none of its methods."""
