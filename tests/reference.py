"""Answers that owe nothing to otdist."""

import numpy as np
import ot
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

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


def sinkhorn(a, b, cost, reg, spacing=1.0):
    """⟨C, P⟩ of the entropic plan, converged in the log domain to a marginal error of 1e-11."""
    matrix = cost_matrix(np.shape(a), cost, spacing) if isinstance(cost, str) else cost
    a, b = unit(a), unit(b)
    matrix = matrix[np.ix_(a > 0, b > 0)]
    return float((matrix * _entropic_plan(a[a > 0], b[b > 0], matrix, reg)).sum())


def _entropic_plan(a, b, matrix, reg):
    """Fits alone take millions of rounds at a small reg, so each is followed by a Newton step."""
    g = np.zeros(len(b))
    for eta in reg * 2.0 ** np.arange(max(np.ceil(np.log2(matrix.max() / reg + 1)), 0), -1, -1):

        def row_fitted(g, eta=eta):
            exponents = (g - matrix) / eta
            totals = logsumexp(exponents, axis=1)
            return np.log(a)[:, None] + exponents - totals[:, None], eta * (a @ totals) - b @ g

        for _ in range(2000):
            g = g + eta * (np.log(b) - logsumexp(row_fitted(g)[0], axis=0))
            logs, objective = row_fitted(g)
            plan = np.exp(logs)
            sums = plan.sum(axis=0)
            if np.abs(sums - b).sum() < (1e-11 if eta == reg else 1e-6):
                break
            hessian = np.diag(sums * (1 + 1e-12) + 1e-300) - plan.T @ (plan / a[:, None])
            step = eta * np.linalg.solve(hessian, b - sums)
            while row_fitted(g + step)[1] > objective + 1e-14 * matrix.max():
                step /= 2
            g = g + step
        else:
            raise RuntimeError("The reference did not converge")
    return plan
