"""Whether the kernel exp(−cost/reg) is positive definite, up to rounding.

Only then is the Sinkhorn divergence sure to be above 0 for images that differ.
"""

import numpy as np

_NEGLIGIBLE = 1e-6  # of the largest eigenvalue; a cost matrix may have been rounded to float32
_LEAST_CONTRAST = 1e-6  # below this, float64's own rounding is what must be allowed for
_LARGEST_EXPONENT = 40.0  # smaller entries change nothing, and subnormal numbers are slow


def is_definite(costs: np.ndarray, reg: float) -> bool:
    """Test a symmetric cost matrix. The time grows with the cube of its side."""
    # Taking out the cost of staying scales rows and columns alike, which keeps the answer.
    halves = costs.diagonal() / 2
    kernel = _kernel(costs - halves[:, None] - halves, reg)
    largest_sum = kernel.sum(axis=1).max()  # which bounds the eigenvalues
    if largest_sum < 2:  # the diagonal outweighs the rest of each row
        return True
    kernel[np.diag_indices_from(kernel)] += largest_sum * _tolerance(kernel)
    try:
        np.linalg.cholesky(kernel)
    except np.linalg.LinAlgError:
        return False
    return True


def is_definite_on_torus(costs: np.ndarray, reg: float) -> bool:
    """Test a cost on even axes that all wrap around, given the costs from the first pixel."""
    kernel = _kernel(costs, reg)
    eigenvalues = np.fft.rfftn(kernel).real
    return bool(eigenvalues.min() >= -eigenvalues.max() * _tolerance(kernel))


def _kernel(costs: np.ndarray, reg: float) -> np.ndarray:
    # An entry above 1 shows that the kernel is indefinite, and need not be large to do so.
    return np.exp(np.clip(costs, -reg, _LARGEST_EXPONENT * reg) / -reg)


def _tolerance(kernel: np.ndarray) -> float:
    """At a large reg all entries are nearly 1, and only their differences decide the divergence."""
    return _NEGLIGIBLE * max(float(np.ptp(kernel)), _LEAST_CONTRAST)
