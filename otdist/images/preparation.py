"""From raw pixels to masses: checks, luminance, inversion, transparency and size, in this order."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from otdist.images import flattening
from otdist.images.options import ReadOptions, Shape
from otdist.images.pixels import EMPTY, LeftOut, PixelRule, as_plain, pixel_axes, within_range
from otdist.images.problems import AmbiguousInput, decoding, size_text
from otdist.images.stack import Stack

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LUMA_THOUSANDTHS = (299.0, 587.0, 114.0)  # ITU-R BT.601. Whole numbers keep a grey pixel exact.
_EMPTY_INVERTED = (
    "is empty once inverted: it is all white or transparent, so it has no mass to move"
)
_EMPTY_CLEAR = "is empty: every pixel is black or transparent; for dark ink, use --invert"


def prepare(stack: Stack, piece: range, options: ReadOptions) -> tuple[np.ndarray, dict[int, str]]:
    """The good images of `piece`, prepared, and the reason for each bad one by its place in it."""
    with decoding("image"):
        raw = stack.read(piece.start, piece.stop)
    images, rule = as_plain(raw), options.rule
    if piece.start == 0:
        _check_shape(images, stack, options)
    faults = {index - piece.start: stack.faults.pop(index) for index in list(stack.faults)}
    if changes_pixels(stack, options):
        # Mixing pixels could hide a bad one, and would move it.
        gaps: LeftOut = None if rule.left_out is None else "nan"
        faults = PixelRule(rule.negative, True, gaps).faults(images) | faults
        if faults:
            images = images.copy()
            images[list(faults)] = 0
        if images.dtype == np.float64 and not rule.keeps_scale:
            images = within_range(images)
        images = _changed(images, stack.channels, stack.white or _white_of(raw.dtype), options)
    for index, fault in rule.faults(images).items():
        if fault == EMPTY and (options.invert or (stack.channels and raw.shape[-1] in (2, 4))):
            fault = _EMPTY_INVERTED if options.invert else _EMPTY_CLEAR
        faults.setdefault(index, fault)
    return np.delete(images, list(faults), axis=0) if faults else images, faults


def changes_pixels(stack: Stack, options: ReadOptions) -> bool:
    return stack.channels or options.invert or options.resize not in (None, stack.shape)


def _check_shape(images: np.ndarray, stack: Stack, options: ReadOptions) -> None:
    if options.shape not in (None, stack.shape):
        raise AmbiguousInput(
            f"is {size_text(stack.shape)}, not --shape {size_text(options.shape)}. To change "
            "the size of images, use --resize"
        )
    if options.volumes and len(stack.shape) != 3:
        raise AmbiguousInput(
            f"is {size_text(stack.shape)}, and --volumes needs three axes. Slices in separate "
            "files must be stacked into one file first"
        )
    if stack.was_flat:
        flattening.check_order(images, options)
    elif images.ndim == 2:
        flattening.check_histograms(images, options)


def _changed(
    images: np.ndarray, has_channels: bool, white: float | None, options: ReadOptions
) -> np.ndarray:
    opacity = None
    if has_channels:
        images, opacity = _grey(images), _opacity(images, white)
    if options.invert:
        images = images.astype(np.float64) if images.dtype == np.float32 else images
        images = (_brightest(images) if white is None else images.dtype.type(white)) - images
    if opacity is not None:
        images = images * opacity
    return resized(images, options.resize or images.shape[1:])


def _white_of(dtype: np.dtype) -> float | None:
    if dtype.kind == "b":
        return 1
    return np.iinfo(dtype).max if dtype.kind == "u" and dtype.itemsize <= 2 else None


def _brightest(images: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(images, pixel_axes(images), keepdims=True)


def _grey(images: np.ndarray) -> np.ndarray:
    if images.shape[-1] < 3:
        return images[..., 0]
    grey = np.zeros(images.shape[:-1])
    for channel, weight in enumerate(_LUMA_THOUSANDTHS):
        grey += np.multiply(images[..., channel], weight, dtype=np.float64)
    return grey / 1000


def _opacity(images: np.ndarray, white: float | None) -> np.ndarray | None:
    if images.shape[-1] in (1, 3):
        return None
    alpha = images[..., -1]
    opaque = white or np.where(_brightest(alpha) > 0, _brightest(alpha), 1)
    return None if (alpha == opaque).all() else alpha / np.asarray(opaque, np.float64)


def resized(images: np.ndarray, target: Shape) -> np.ndarray:
    """Share each pixel's mass among the new pixels that overlap it, by area."""
    shape = images.shape[1:]
    if len(shape) != len(target):
        raise AmbiguousInput(
            f"is {size_text(shape)}, so --resize needs {len(shape)} lengths, "
            f"such as {size_text([32] * len(shape))}, not {size_text(target)}"
        )
    if shape == target:
        return images
    # Shrinking first keeps what lies between the steps no larger than either end.
    for axis in sorted(range(len(target)), key=lambda axis: target[axis] / shape[axis]):
        lines = np.moveaxis(images, axis + 1, 0)
        # A sparse product sums in one fixed order, so an image's bits do not depend on its batch.
        moved = _overlaps(shape[axis], target[axis]) @ lines.reshape(len(lines), -1)
        images = np.moveaxis(moved.reshape(-1, *lines.shape[1:]), 0, axis + 1)
    return images


@lru_cache(maxsize=256)
def _overlaps(old: int, new: int) -> "csr_array":
    """The sparse (new, old) matrix of the share of each old pixel that lies in each new one."""
    from scipy import sparse

    # In units of 1 / (old * new) of the axis, all edges are whole numbers.
    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    starts = edges[:-1]
    return sparse.csr_array((np.diff(edges) / new, (starts // old, starts // new)), (new, old))
