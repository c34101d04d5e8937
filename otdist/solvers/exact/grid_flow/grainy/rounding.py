"""Feasible flows and heights in whole numbers, from the estimates of the splitting."""

import math

import numpy as np

from otdist.solvers.exact.cones import edge_lengths, spread_heights

HEIGHTS_A_STEP = 2**12  # heights are counted in this share of the distance between two pixels


def whole_flow(
    estimate: tuple[np.ndarray, np.ndarray], scale: float, supply: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Round a flow times `scale`, so that it meets a supply in whole numbers.

    What the estimate misses is carried along each row, and then down the last column.
    """
    right, down = ((each * np.float32(scale)).astype(np.int64) for each in estimate)
    carried = supply - np.diff(right, axis=1)
    carried -= np.diff(down, axis=0)
    carried.cumsum(axis=1, out=carried)
    right[:, 1:-1] += carried[:, :-1]
    down[1:-1, -1] += carried[:-1, -1].cumsum()
    return right, down


def feasible_heights(estimate: np.ndarray) -> np.ndarray:
    """Return the mean of the nearest feasible heights above an estimate and below it."""
    size, places = (
        (1, len(estimate), estimate.shape[1]),
        np.tile(np.arange(max(estimate.shape)), (3, 1)),
    )
    envelopes = np.empty((2, estimate.size))
    np.rint(estimate.ravel() * (HEIGHTS_A_STEP / 2), out=envelopes[0])
    np.negative(envelopes[0], out=envelopes[1])
    spread_heights(edge_lengths(size, places, (HEIGHTS_A_STEP / 2,) * 3), envelopes, -math.inf)
    return np.asarray(envelopes[0] - envelopes[1], np.int64).reshape(estimate.shape)


def whole_steps(heights: np.ndarray) -> np.ndarray:
    """Round feasible heights to whole steps, which keeps them feasible.

    Optimal heights all have one fractional part, so the circular mean of those parts is taken off.
    """
    counts = np.bincount(heights.ravel() % HEIGHTS_A_STEP, minlength=HEIGHTS_A_STEP)
    turns = np.exp(2j * np.pi * np.arange(HEIGHTS_A_STEP) / HEIGHTS_A_STEP)
    mean = np.angle((counts * turns).sum()) / (2 * np.pi)
    return (heights + round((0.5 - float(mean)) * HEIGHTS_A_STEP)) // HEIGHTS_A_STEP
