"""What a check finds, and how much it puts down to rounding."""

import numpy as np

VERDICT = np.dtype(
    [
        ("value", float),  # the cost of the solver's flow, as the check sums it
        ("lower", float),  # bounds on the optimum of the images before they were scaled,
        ("upper", float),  # which hold whether or not the value is proved
        ("residual", float),  # the mass that the flow misses at both ends together
        ("pivots", np.int64),  # the solver's own count
        ("proved", bool),
    ],
    align=True,
)

EPSILON = float(np.finfo(float).eps)
# A proved value exceeds its dual bound by at most this share, and by rounding.
RELATIVE_GAP = 1e-9
# The relative error of a mass, from scaling its image.
MASS_ERROR = 4 * EPSILON


def new_verdicts(count: int) -> np.ndarray:
    return np.zeros(count, VERDICT)
