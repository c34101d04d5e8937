"""The warning that an entropic solver gave up on some pairs."""

import numpy as np

from otdist.util.caller import warn_caller
from otdist.util.errors import ConvergenceWarning
from otdist.util.progress import counted


def warn_unconverged(what: str) -> None:
    warn_caller(ConvergenceWarning(f"{what} Raise max_iter, or loosen the accuracy."))


def warn_if_any_unconverged(converged: np.ndarray, noun: str = "pair") -> None:
    if missed := np.count_nonzero(~converged):
        warn_unconverged(f"{missed:,} of {counted(converged.size, noun)} did not converge.")
