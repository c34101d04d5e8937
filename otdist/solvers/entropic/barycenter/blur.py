"""The kernel K = exp(−C/reg), applied to whole images by the vectorised sweeps."""

from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import EvenAxes
from otdist.solvers.entropic.kernels import layout
from otdist.solvers.entropic.kernels.elementary import larger, largest, mix
from otdist.solvers.entropic.kernels.layout import (
    EXTENT,
    FORWARD,
    FRAME_FIELDS,
    INWARD,
    OUTWARD,
    SIZE,
    STRIDE,
    GridLayout,
    SweepPlan,
    apply_kernel,
    copy_box,
    place,
    plan_sweeps,
    vectors,
)
from otdist.solvers.entropic.kernels.log_separable import LogGaussianBand, new_log_band
from otdist.solvers.entropic.kernels.powers import LN2, exp2, log2
from otdist.solvers.entropic.kernels.separable import PLAIN, GaussianBand, new_band
from otdist.solvers.jit.decorators import int64, jit_entry, jit_inner
from otdist.solvers.jit.simd import LANES, fill, fma, load, store

# A plain sum loses the terms whose logarithm is 690 below the largest. It is trusted to this depth.
_SOUND_DEPTH = 620.0


class Blur(NamedTuple):
    band: GaussianBand
    log_band: LogGaussianBand
    grid: GridLayout
    sweeps: SweepPlan
    frames: np.ndarray  # of `source` and of `target`
    source: np.ndarray
    target: np.ndarray


def new_blur(axes: EvenAxes, reg: float) -> Blur:
    grid, spacing = layout.arrange(axes.shape, axes.spacing)
    rates, size = spacing**2 / reg, layout.capacity(grid.shape, grid.lanes)
    spare, source, target = (vectors(size, np.float64) for _ in range(3))
    frames = np.zeros((2, FRAME_FIELDS), np.int64)
    frames[:, EXTENT:STRIDE] = grid.shape
    sweeps = layout.new_sweep_plan(grid, spare)
    _plan(grid, sweeps, frames)
    kernels = new_band(rates, grid.shape), new_log_band(rates, grid.shape)
    return Blur(*kernels, grid, sweeps, frames, source, target)


@jit_entry
def _plan(grid: GridLayout, sweeps: SweepPlan, frames: np.ndarray) -> None:
    for side in range(2):
        place(frames[side], grid.lanes, side == 1)
    plan_sweeps(sweeps.passes, grid, frames[0], frames[1])


@jit_inner
def _put(blur: Blur, image: np.ndarray, nothing: float) -> None:
    fill(blur.source, 0, blur.frames[0, SIZE], nothing)
    copy_box(image, blur.source, blur.grid, blur.frames[0], int64(0), INWARD)


@jit_inner
def _take(blur: Blur, out: np.ndarray) -> None:
    copy_box(out, blur.target, blur.grid, blur.frames[1], int64(0), OUTWARD)


@jit_inner
def blur_image(blur: Blur, image: np.ndarray, out: np.ndarray) -> None:
    """out = K·image."""
    _put(blur, image, blur.band.nothing)
    apply_kernel(blur.band, blur.sweeps, FORWARD, blur.source, blur.target, PLAIN)
    _take(blur, out)


@jit_inner
def blur_logs(blur: Blur, logs: np.ndarray, out: np.ndarray) -> None:
    """out = ln(K·exp(logs)). Plain sums are far quicker, and serve unless one underflows."""
    top, source, target = largest(logs), blur.source, blur.target
    _put(blur, logs, blur.log_band.nothing)
    for slot in range(0, blur.frames[0, SIZE], LANES):
        store(source, slot, exp2((load(source, slot) - top) * (1 / LN2)))
    apply_kernel(blur.band, blur.sweeps, FORWARD, source, target, PLAIN)
    for slot in range(0, blur.frames[1, SIZE], LANES):
        store(target, slot, fma(log2(load(target, slot)), LN2, top))
    _take(blur, out)
    deepest = 0.0
    for i in range(len(out)):
        deepest = larger(deepest, top - out[i])
    if deepest > _SOUND_DEPTH:
        mix(1 / LN2, logs, 0.0, logs, out)
        _put(blur, out, blur.log_band.nothing)
        apply_kernel(blur.log_band, blur.sweeps, FORWARD, source, target, PLAIN)
        _take(blur, out)
        mix(LN2, out, 0.0, out, out)
