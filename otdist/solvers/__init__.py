"""Costs, solvers and their results. Knows no file and no Dask."""
