"""Optimal-transport distance matrices over image datasets.

The names in `__all__` are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING

from otdist.api import neighbors, open, pairwise, run, solve
from otdist.averaging import barycenter
from otdist.errors import ConvergenceWarning, InputError, InputWarning, RunError, RunStopped
from otdist.forks import make_forks_safe as _make_forks_safe
from otdist.learning.embedding import embed
from otdist.learning.loss import torch_loss
from otdist.learning.pairs import Gradients, gradients, paired
from otdist.solvers.result import Result
from otdist.version import __version__

if TYPE_CHECKING:
    from otdist.products.matrix.summary import Summary
    from otdist.results.embedding import Embedding
    from otdist.results.matrix import Matrix
    from otdist.results.neighbors import Neighbors
    from otdist.store.status import Status
    from otdist.transformers import DistanceTransformer, EmbeddingTransformer, NeighborsTransformer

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

_LOADED_ON_USE = {
    "DistanceTransformer": "otdist.transformers",
    "NeighborsTransformer": "otdist.transformers",
    "EmbeddingTransformer": "otdist.transformers",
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
