"""Where a task runs: in this process, on local workers, on a Dask cluster or in a queue."""
