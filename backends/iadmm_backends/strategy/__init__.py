"""The one place that estimates costs, and chooses the reductions and the methods."""
