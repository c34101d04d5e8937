"""Dask workers as jobs of Slurm, PBS, SGE or LSF."""
