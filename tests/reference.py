"""Answers that owe nothing to otdist."""

import numpy as np
import ot
from scipy.spatial.distance import cdist

# Two small dense images, whose values were checked with POT and with an LP solver.
A = np.fromfunction(lambda i, j: 1 + (3 * i + 5 * j) % 7 + i, (6, 9))
B = np.fromfunction(lambda i, j: 1 + (i * j + 2 * i) % 5 + j, (6, 9))


def unit(image):
    flat = np.asarray(image, float).ravel()
    return flat / flat.sum()


def cost_matrix(shape, cost="cityblock", spacing=1.0):
    points = np.indices(shape).reshape(len(shape), -1).T * np.asarray(spacing, float)
    return cdist(points, points, cost)


def emd(a, b, cost="cityblock", spacing=1.0):
    """POT's exact value, for a named cost or a matrix."""
    matrix = cost_matrix(np.shape(a), cost, spacing) if isinstance(cost, str) else cost
    return ot.emd2(unit(a), unit(b), matrix, numItermax=10**9)


def random_images(rng, count, shape, empty=0.3):
    """Images with about this share of empty pixels, and at least one that is not."""
    images = rng.random((count, *shape)) * (rng.random((count, *shape)) >= empty)
    flat = images.reshape(count, -1)
    flat[np.arange(count), rng.integers(flat.shape[1], size=count)] += 0.5
    return images
