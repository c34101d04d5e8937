"""What an entropic solver finds at one reg, for a batch of pairs."""

from typing import NamedTuple

import numpy as np


class Fitted(NamedTuple):
    """An entry for each pair. Its plan P has mass 1, and the marginals p and q.

    Those are the images, unless a KL penalty lets them yield. Then the optimal plan is a multiple
    of P.
    """

    value: np.ndarray  # ⟨C, P⟩
    regularised: np.ndarray | None  # ⟨C, P⟩ + reg·KL(P ‖ pqᵀ)
    converged: np.ndarray
    iterations: np.ndarray
    marginal_error: np.ndarray
    log_mass: np.ndarray  # the logarithm of that multiple
    # (count, pixels of both images), -inf on empty pixels: the (f, g) of P = exp((f + g − C)/reg)
    potentials: np.ndarray | None
