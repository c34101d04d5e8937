"""Other Sinkhorn solvers. Each prepares, outside the timing, a function that solves all pairs."""

import importlib.util
from typing import NamedTuple

import numpy as np
import ot


class Work(NamedTuple):
    pairs: list  # of flat images of mass 1
    shape: tuple
    cost: str
    matrix: np.ndarray
    reg: float
    tol: float


def pot_full(work):
    return _pot(work, lambda a, b: (a, b, work.matrix))


def pot_pruned(work):
    def without_empty_pixels(a, b):
        rows, columns = np.flatnonzero(a), np.flatnonzero(b)
        return a[rows], b[columns], work.matrix[rows][:, columns]

    return _pot(work, without_empty_pixels)


def _pot(work, problem):
    """POT's own test is in the ℓ2 norm and only every tenth round, so it is not used."""
    rounds = [_rounds_needed(*problem(*pair), work.reg, work.tol) for pair in work.pairs]
    return lambda: [
        ot.sinkhorn2(*problem(*pair), work.reg, numItermax=count, stopThr=0, warn=False)
        for pair, count in zip(work.pairs, rounds, strict=True)
    ]


def _rounds_needed(a, b, matrix, reg, tol):
    """POT's iteration: a column fit, then a row fit."""
    kernel = np.exp(-matrix / reg)
    image, error, rounds = kernel.sum(axis=0), np.inf, 0
    while error > tol:
        v = b / image
        image = (a / (kernel @ v)) @ kernel
        error, rounds = np.abs(v * image - b).sum(), rounds + 1
    return rounds


def ott_grid(work):
    """OTT's `Grid`, jitted and batched, in float64. Its default `lse_mode` stalls on zeros."""
    if importlib.util.find_spec("ott") is None:
        return None
    import jax

    jax.config.update("jax_enable_x64", True)
    from ott.geometry import costs, grid
    from ott.problems.linear.linear_problem import LinearProblem
    from ott.solvers.linear.sinkhorn import Sinkhorn

    geometry = grid.Grid(
        x=[jax.numpy.arange(float(length)) for length in work.shape],
        cost_fns=[costs.SqEuclidean() if work.cost == "sqeuclidean" else costs.Euclidean()],
        epsilon=work.reg,
    )
    sinkhorn = Sinkhorn(lse_mode=False, threshold=work.tol, max_iterations=100_000)

    @jax.jit
    @jax.vmap
    def solve(a, b):
        answer = sinkhorn(LinearProblem(geometry, a, b))
        return answer.f, answer.g

    first, second = map(np.array, zip(*work.pairs, strict=True))
    # The cost of the plan is worked out here, so that OTT is charged for its iterations alone.
    values = [
        (np.exp((f[:, None] + g - work.matrix) / work.reg) * work.matrix).sum()
        for f, g in zip(*map(np.asarray, solve(first, second)), strict=True)
    ]
    return lambda: jax.block_until_ready(solve(first, second)) and values
