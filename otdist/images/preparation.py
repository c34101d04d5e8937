"""From raw pixels to masses: checks, luminance, inversion, transparency and size, in this order."""

from functools import lru_cache
from typing import Any

import numpy as np

from otdist.errors import InputError
from otdist.images import flattening, limits
from otdist.images.options import ReadOptions, Shape
from otdist.images.pixels import EMPTY, all_have_mass, as_plain, impossible_values, within_range
from otdist.images.problems import AmbiguousInput, decoding, size_text
from otdist.images.stack import Stack

_LUMA_THOUSANDTHS = (299.0, 587.0, 114.0)  # ITU-R BT.601. Whole numbers keep a grey pixel exact.


def prepare(stack: Stack, piece: range, options: ReadOptions) -> tuple[np.ndarray, dict[int, str]]:
    """The good images of `piece`, prepared, and the reason for each bad one by its place in it."""
    with decoding("image"):
        raw = stack.read(piece.start, piece.stop)
    white = stack.white or _white_of(raw.dtype)
    images = as_plain(raw)
    if piece.start == 0:
        _check_shape(images, stack, options)
    faults = {index - piece.start: stack.faults.pop(index) for index in list(stack.faults)}
    if stack.channels or options.invert or not all_have_mass(images):
        images = _masses(images, stack.channels, white, options, faults)
    target = options.target_shape
    if target is not None and len(images):
        images = resized(images, target)
    return images, faults


def _check_shape(images: np.ndarray, stack: Stack, options: ReadOptions) -> None:
    if options.image_shape not in (None, stack.shape):
        raise AmbiguousInput(
            f"is {size_text(stack.shape)}, not --shape {size_text(options.image_shape)}. To change "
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


def _masses(
    images: np.ndarray,
    has_channels: bool,
    white: float | None,
    options: ReadOptions,
    faults: dict[int, str],
) -> np.ndarray:
    """The good images in grey. The others are added to `faults`."""
    faults.update(impossible_values(images, options.allows_negative))
    if faults:
        images = images.copy()
        images[list(faults)] = 0
    opacity = None
    if has_channels:
        images, opacity = _grey_and_opacity(images, white)
    if options.invert:
        images = _inverted(images, white)
    if opacity is not None:
        images = images * opacity
    if not options.allows_empty:
        for index in np.flatnonzero(~images.any(axis=tuple(range(1, images.ndim)))):
            faults.setdefault(int(index), _empty_reason(options.invert, opacity is not None))
    return np.delete(images, list(faults), axis=0) if faults else images


def changes_pixels(stack: Stack, options: ReadOptions) -> bool:
    return stack.channels or options.invert or options.target_shape not in (None, stack.shape)


def _empty_reason(inverted: bool, masked: bool) -> str:
    if inverted:
        return "is empty once inverted: it is all white or transparent, so it has no mass to move"
    if masked:
        return "is empty: every pixel is black or transparent; for dark ink, use --invert"
    return EMPTY


def _white_of(dtype: np.dtype) -> float | None:
    if dtype.kind == "b":
        return 1
    return np.iinfo(dtype).max if dtype.kind == "u" and dtype.itemsize <= 2 else None


def _brightest(images: np.ndarray) -> np.ndarray:
    return images.max(axis=tuple(range(1, images.ndim)), keepdims=True)


def _grey_and_opacity(
    images: np.ndarray, white: float | None
) -> tuple[np.ndarray, np.ndarray | None]:
    channels = images.shape[-1]
    grey = images[..., 0] if channels < 3 else _luminance(images[..., :3])
    if channels in (1, 3):
        return grey, None
    alpha = images[..., -1]
    opaque = white or np.where(_brightest(alpha) > 0, _brightest(alpha), 1)
    return grey, None if (alpha == opaque).all() else alpha / np.asarray(opaque, np.float64)


def _luminance(rgb: np.ndarray) -> np.ndarray:
    if rgb.dtype == np.float64:
        rgb = within_range(rgb)
    grey = np.zeros(rgb.shape[:-1])
    for channel, weight in enumerate(_LUMA_THOUSANDTHS):
        grey += np.multiply(rgb[..., channel], weight, dtype=np.float64)
    grey /= 1000
    return grey


def _inverted(images: np.ndarray, white: float | None) -> np.ndarray:
    if images.dtype == np.float32:
        images = images.astype(np.float64)
    return (_brightest(images) if white is None else images.dtype.type(white)) - images


def check_target(target: Shape | None) -> None:
    if target is not None and np.prod(target, dtype=float) > limits.MAX_PIXELS:
        raise InputError(
            f"resize to {size_text(target)} is past the limit of {limits.MAX_PIXELS:,} pixels "
            "for one image."
        )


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
    if images.dtype == np.float64:
        images = within_range(images)
    # Shrinking first keeps what lies between the steps no larger than either end.
    for axis in sorted(range(len(target)), key=lambda axis: target[axis] / shape[axis]):
        lines = np.moveaxis(images, axis + 1, 0)
        # A sparse product sums in one fixed order, so an image's bits do not depend on its batch.
        moved = _overlaps(shape[axis], target[axis]) @ lines.reshape(len(lines), -1)
        images = np.moveaxis(moved.reshape(-1, *lines.shape[1:]), 0, axis + 1)
    return images


@lru_cache(maxsize=256)
def _overlaps(old: int, new: int) -> Any:
    """The sparse (new, old) matrix of the share of each old pixel that lies in each new one."""
    from scipy import sparse

    # In units of 1 / (old * new) of the axis, all edges are whole numbers.
    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    starts = edges[:-1]
    return sparse.csr_array((np.diff(edges) / new, (starts // old, starts // new)), (new, old))
