import os

# Tests run side by side, so a threaded BLAS in each would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# No test may send a cloud client looking for a metadata service.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

pytest_plugins = ["tests.servers.s3", "tests.servers.slurm"]
