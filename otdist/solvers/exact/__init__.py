"""Exact solvers: one network simplex on the grid graph, one on pairs of pixels."""
