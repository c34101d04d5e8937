"""Optimal-transport distance matrices over image datasets.

Start with `solve` for one pair, `pairwise` for a matrix in memory, and `run` for a matrix that is
saved as it is solved. The names in `__all__` are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING

from otdist.api.barycenter import barycenter
from otdist.api.embedding import embed
from otdist.api.matrix import pairwise, run
from otdist.api.neighbors import neighbors
from otdist.api.pairs import Gradients, gradients, paired
from otdist.api.solve import solve
from otdist.api.stores import open
from otdist.api.torch.loss import torch_loss
from otdist.distance.points import Points
from otdist.solvers.result import Result
from otdist.util.errors import ConvergenceWarning, InputError, InputWarning, RunError, RunStopped
from otdist.util.forks import make_forks_safe as _make_forks_safe
from otdist.version import __version__

if TYPE_CHECKING:
    from otdist.api.transformers import (
        DistanceTransformer,
        EmbeddingTransformer,
        NeighborsTransformer,
    )
    from otdist.products.matrix.summary import Summary
    from otdist.results.embedding import Embedding
    from otdist.results.matrix import Matrix
    from otdist.results.neighbors import Neighbors
    from otdist.store.status import Status

__all__ = [
    "ConvergenceWarning",
    "DistanceTransformer",
    "Embedding",
    "EmbeddingTransformer",
    "Gradients",
    "InputError",
    "InputWarning",
    "Matrix",
    "Neighbors",
    "NeighborsTransformer",
    "Points",
    "Result",
    "RunError",
    "RunStopped",
    "Status",
    "Summary",
    "__version__",
    "barycenter",
    "embed",
    "gradients",
    "neighbors",
    "open",
    "paired",
    "pairwise",
    "run",
    "solve",
    "torch_loss",
]

# These need scikit-learn or Zarr, which would make `import otdist` slow.
_LOADED_ON_USE = {
    "DistanceTransformer": "otdist.api.transformers",
    "NeighborsTransformer": "otdist.api.transformers",
    "EmbeddingTransformer": "otdist.api.transformers",
    "Embedding": "otdist.results.embedding",
    "Matrix": "otdist.results.matrix",
    "Neighbors": "otdist.results.neighbors",
    "Status": "otdist.store.status",
    "Summary": "otdist.products.matrix.summary",
}

_make_forks_safe()


def __getattr__(name: str) -> object:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module 'otdist' has no attribute {name!r}")
    return getattr(importlib.import_module(_LOADED_ON_USE[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
