"""Optimal-transport distance matrices over image datasets.

The names in `__all__` are the public interface. Every submodule is private.
"""

from otdist.api import pairwise, solve
from otdist.core.result import Result
from otdist.errors import ConvergenceWarning, InputError, RunError, RunStopped
from otdist.version import __version__

__all__ = [
    "ConvergenceWarning",
    "InputError",
    "Result",
    "RunError",
    "RunStopped",
    "__version__",
    "pairwise",
    "solve",
]
