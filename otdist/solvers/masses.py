"""From pixels to masses."""

import numpy as np


def unit_masses(images: np.ndarray) -> np.ndarray:
    """Checked images (count, *shape) as a new C-ordered float64 array (count, pixels) of mass 1.

    Each row depends on its own image alone, to the bit.
    """
    flat = images.reshape(len(images), -1)
    # Scaling by a power of two is exact, and keeps the sum of huge or tiny pixels in range.
    wide = flat.astype(np.result_type(flat.dtype, np.float64), order="C")
    _, exponents = np.frexp(wide.max(axis=1, keepdims=True))
    masses = np.ldexp(wide, -exponents, out=wide).astype(np.float64, copy=False)
    masses /= masses.sum(axis=1, keepdims=True)
    return masses
