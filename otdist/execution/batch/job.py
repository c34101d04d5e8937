"""What a worker job runs: `dask worker`, with the run's key.

Its arguments are the path of the key's file, and then those of `dask worker`.
"""

import sys
from pathlib import Path

import dask
from distributed.cli import dask_worker

from otdist.execution.batch.key_file import read_key
from otdist.execution.keys import tls_settings
from otdist.util.errors import RunError


def main() -> None:
    path, *arguments = sys.argv[1:]
    try:
        dask.config.set(tls_settings(read_key(Path(path))))
    except RunError as error:
        sys.exit(str(error))
    dask_worker.main(["--worker-class", "otdist.execution.worker.PrivateWorker", *arguments])


if __name__ == "__main__":
    main()
