"""Easier problems with the same solution: fewer columns, fewer rows, or better variables."""
