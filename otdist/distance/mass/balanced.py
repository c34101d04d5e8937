"""Each image is scaled to mass 1, and all of that moves."""

import numpy as np

from otdist.distance.mass.base import Mass


class Balanced(Mass):
    balanced = keeps_marginal_bound = keeps_dual_bound = True

    def masses(self, images: np.ndarray) -> np.ndarray:
        flat = images.reshape(len(images), -1)
        # Scaling by a power of two is exact, and keeps the sum of huge or tiny pixels in range.
        wide = flat.astype(np.result_type(flat.dtype, np.float64), order="C")
        _, exponents = np.frexp(wide.max(axis=1, keepdims=True))
        masses = np.ldexp(wide, -exponents, out=wide).astype(np.float64, copy=False)
        masses /= masses.sum(axis=1, keepdims=True)
        return masses
