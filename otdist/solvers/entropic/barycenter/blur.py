"""The kernel K = exp(−C/reg), applied to whole images by the vectorised sweeps."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import EvenAxes
from otdist.solvers.entropic.gibbs.elementary import exp, larger, largest, log, mix
from otdist.solvers.entropic.simd_sinkhorn import layout
from otdist.solvers.entropic.simd_sinkhorn.kernels import PLAIN, Band, new_band
from otdist.solvers.entropic.simd_sinkhorn.layout import (
    EXTENT,
    FORWARD,
    FRAME_FIELDS,
    INWARD,
    OUTWARD,
    SIZE,
    STRIDE,
    Grid,
    Route,
    copy_box,
    place,
    plan_route,
    travel,
    vectors,
)
from otdist.solvers.entropic.simd_sinkhorn.log_kernels import LogBand, new_log_band
from otdist.solvers.jit import int64, jit_entry, jit_inner
from otdist.solvers.simd import fill

_LN2 = math.log(2)
_LEAST_SOUND_SUM = 1e-270  # of terms up to 1, among which those under 1e-300 are lost


class Blur(NamedTuple):
    band: Band
    log_band: LogBand
    grid: Grid
    route: Route
    frames: np.ndarray  # of `source` and of `target`
    source: np.ndarray
    target: np.ndarray


def new_blur(axes: EvenAxes, reg: float) -> Blur:
    grid, spacing = layout.arrange(axes.shape, axes.spacing)
    rates, size = spacing**2 / reg, layout.capacity(grid.shape, grid.lanes)
    spare, source, target = (vectors(size, np.float64) for _ in range(3))
    frames = np.zeros((2, FRAME_FIELDS), np.int64)
    frames[:, EXTENT:STRIDE] = grid.shape
    route = layout.new_route(grid, spare)
    _plan(grid, route, frames)
    kernels = new_band(rates, grid.shape), new_log_band(rates, grid.shape)
    return Blur(*kernels, grid, route, frames, source, target)


@jit_entry
def _plan(grid: Grid, route: Route, frames: np.ndarray) -> None:
    for side in range(2):
        place(frames[side], grid.lanes, side == 1)
    plan_route(route.legs, grid, frames[0], frames[1])


@jit_inner
def _apply(kernel: Band | LogBand, blur: Blur, image: np.ndarray, out: np.ndarray) -> None:
    fill(blur.source, 0, blur.frames[0, SIZE], kernel.nothing)
    copy_box(image, blur.source, blur.grid, blur.frames[0], int64(0), INWARD)
    travel(kernel, blur.route, FORWARD, blur.source, blur.target, PLAIN)
    copy_box(out, blur.target, blur.grid, blur.frames[1], int64(0), OUTWARD)


@jit_inner
def blur_image(blur: Blur, image: np.ndarray, out: np.ndarray) -> None:
    """out = K·image."""
    _apply(blur.band, blur, image, out)


@jit_inner
def blur_logs(blur: Blur, logs: np.ndarray, out: np.ndarray) -> None:
    """out = ln(K·exp(logs)). Plain sums are far quicker, and serve unless one underflows."""
    top = largest(logs)
    for i in range(len(out)):
        out[i] = exp(logs[i] - top)
    blur_image(blur, out, out)
    minus_least = -math.inf
    for i in range(len(out)):
        minus_least = larger(minus_least, -out[i])
        out[i] = top + log(out[i])
    if -minus_least < _LEAST_SOUND_SUM:
        mix(1 / _LN2, logs, 0.0, logs, out)
        _apply(blur.log_band, blur, out, out)
        mix(_LN2, out, 0.0, out, out)
