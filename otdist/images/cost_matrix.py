"""A cost matrix in a file."""

import numpy as np

from otdist.images.containers import whole_array
from otdist.images.formats import table
from otdist.images.formats.registry import TABLE, format_of
from otdist.images.problems import Unreadable, decoding, naming
from otdist.images.sources import require_file


def read_cost_matrix(path: str) -> np.ndarray:
    """The matrix in a table or an array file, or in FILE:KEY. The core checks its values."""
    file = require_file(str(path))
    with naming(f"The cost matrix {path}"):
        kind = format_of(file)
        with decoding(kind.name):
            matrix = table.read_matrix(file) if kind is TABLE else whole_array(file, kind)
        if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
            raise Unreadable(
                f"holds {matrix.dtype} of shape {matrix.shape}, and must be rows and columns of "
                "real numbers"
            )
    return matrix
