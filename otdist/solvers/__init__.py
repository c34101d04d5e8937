"""The solvers and their results. Nothing here knows of files or of Dask."""
