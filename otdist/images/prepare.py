"""From raw pixels to masses: channel or luminance, inversion, opacity, background, pad, size."""

import math
import warnings
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from otdist.images.arrays import flat_rows
from otdist.images.options import ReadOptions, Shape
from otdist.images.pixels import EMPTY, LeftOut, PixelRule, as_plain, pixel_axes, within_range
from otdist.images.problems import AmbiguousInput, decoding, size_text
from otdist.images.stack import Stack, check_channel
from otdist.util.memory import require_memory

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LUMA_THOUSANDTHS = (299.0, 587.0, 114.0)  # ITU-R BT.601. Whole numbers keep a grey pixel exact.
# Whatever the solver, a pair is held as pixels and as masses, both of up to 8 bytes.
_LEAST_BYTES_PER_PIXEL = 32
_BYTES_PER_OVERLAP = 64  # while the table of an old and a new axis is made
_EMPTY_INVERTED = (
    "is empty once inverted: it is all white or transparent, so it has no mass to move"
)
_EMPTY_CLEAR = "is empty: every pixel is black or transparent; for dark ink, use --invert"
_TOO_HIGH = (
    "--invert takes {:g} for white, which looks too high: some images stay below a quarter of it. "
    "Give the level with --white, such as 4095 for 12 bits."
)


def prepare(stack: Stack, piece: range, options: ReadOptions) -> tuple[np.ndarray, dict[int, str]]:
    """The good images of `piece`, prepared, and the reason for each bad one by its place in it."""
    if piece.start == 0:
        _check_memory(stack, options)
    with decoding("image"):
        raw = stack.read(piece.start, piece.stop)
    images, rule = as_plain(raw), options.needs.pixel_rule
    faults = {index - piece.start: stack.faults.pop(index) for index in list(stack.faults)}
    if len(faults) == len(piece):
        return images[:0], faults
    if piece.start == 0:
        _check_shape(images, stack, options)
    if options.channel is not None and not stack.is_one_channel:
        check_channel(options.channel, images.shape[-1] if stack.channels else 1)
        images = images[..., [options.channel]] if stack.channels else images
    is_clear = stack.channels and images.shape[-1] in (2, 4)
    if changes_pixels(stack, options):
        # Mixing pixels could hide a bad one, and would move it.
        gaps: LeftOut = None if rule.left_out is None else "nan"
        is_clipped = options.background is not None
        faults = PixelRule(rule.negative or is_clipped, True, gaps).faults(images) | faults
        if faults:
            images = images.copy()
            images[list(faults)] = 0
        has_levels = options.white or isinstance(options.background, float)
        if images.dtype == np.float64 and not (rule.keeps_scale or has_levels):
            images = within_range(images)
        images = _masses(images, stack, stack.white or _white_of(raw.dtype), options)
        images = _padded(images, options.pad) if options.pad else images
        images = resized(images, options.resize or images.shape[1:])
    for index, fault in rule.faults(images).items():
        faults.setdefault(index, _why_empty(is_clear, options) if fault == EMPTY else fault)
    return np.delete(images, list(faults), axis=0) if faults else images, faults


def changes_pixels(stack: Stack, options: ReadOptions) -> bool:
    return stack.channels or options.changes_pixels or options.resize not in (None, stack.shape)


def _check_memory(stack: Stack, options: ReadOptions) -> None:
    """Before the first image is made, since a solver can refuse only once all are read."""
    shape = options.resize or options.pad or stack.shape
    require_memory(
        _LEAST_BYTES_PER_PIXEL * math.prod(shape),
        f"Even one pair of images of {size_text(shape)} pixels",
        "Make them smaller with --resize.",
    )
    if changes_pixels(stack, options):
        # Resizing takes one float64 copy. Mixing channels, or changing levels, takes two more.
        copies = 3 if stack.channels or options.invert or options.background is not None else 1
        largest = max(stack.shape, options.pad or (), key=math.prod)
        require_memory(
            8 * copies * math.prod(largest),
            f"Preparing an image of {size_text(largest)} pixels",
            "Give a smaller --pad." if options.pad else "Crop or shrink the images first.",
        )
    if options.resize not in (None, options.pad or stack.shape):
        longest = max(*shape, *(options.pad or stack.shape))
        require_memory(
            _BYTES_PER_OVERLAP * longest,
            f"Resizing an axis of {longest:,} pixels",
            "Use a shorter axis.",
        )


def _why_empty(is_clear: bool, options: ReadOptions) -> str:
    if options.background is not None:
        return "is empty once its background is subtracted, so it has no mass to move"
    return _EMPTY_INVERTED if options.invert else _EMPTY_CLEAR if is_clear else EMPTY


def _check_shape(images: np.ndarray, stack: Stack, options: ReadOptions) -> None:
    if options.shape not in (None, stack.shape):
        raise AmbiguousInput(
            f"is {size_text(stack.shape)}, not --shape {size_text(options.shape)}. To change "
            "the size of images, use --resize"
        )
    if options.volumes and len(stack.shape) != 3:
        raise AmbiguousInput(
            f"is {size_text(stack.shape)}, and --volumes needs three axes. Slices in separate "
            "files must be stacked into one file first, unless they are a DICOM series"
        )
    if stack.was_flat:
        stack.choose("each from a flat row")
        flat_rows.check_order(images, options)
    elif images.ndim == 2 and all(axis.only_counts for axis in stack.axes):
        flat_rows.check_histograms(images, options)


def _masses(
    images: np.ndarray, stack: Stack, white: float | None, options: ReadOptions
) -> np.ndarray:
    opacity = None
    if stack.channels:
        if images.shape[-1] > 2:
            stack.choose("colour as luminance")
        images, opacity = _grey(images), _opacity(images, white)
    if options.invert:
        images = _inverted(images, stack, white, options)
    if opacity is not None:
        images = images * opacity
    if options.background is not None:
        images = images.astype(np.float64)
        level = _medians(images, options) if options.background == "median" else options.background
        images = np.maximum(np.subtract(images, level), 0)
    return images


def _inverted(
    images: np.ndarray, stack: Stack, white: float | None, options: ReadOptions
) -> np.ndarray:
    is_wide = images.dtype == np.float32 or options.white is not None
    images = images.astype(np.float64) if is_wide else images
    brightest, white = _brightest(images), options.white or white
    if white is None:
        return brightest - images
    peak = np.fmax.reduce(brightest, None)
    if options.white is not None and peak > white:
        raise AmbiguousInput(f"has a pixel of {peak:g}, which is above --white {white:g}")
    if options.white is None and 0 < peak <= white / 4:
        stack.note(_TOO_HIGH.format(white))
    return images.dtype.type(white) - images


def _medians(images: np.ndarray, options: ReadOptions) -> np.ndarray:
    if (
        isinstance(left_out := options.needs.pixel_rule.left_out, np.ndarray)
        and left_out.shape == images.shape[1:]
    ):
        images = np.where(left_out, np.nan, images)
    with warnings.catch_warnings(action="ignore"):  # of an image that is all missing
        medians = [np.nanmedian(image) for image in images]
    return np.expand_dims(medians, pixel_axes(images))


def _padded(images: np.ndarray, target: Shape) -> np.ndarray:
    shape = images.shape[1:]
    if len(shape) != len(target) or any(np.greater(shape, target)):
        raise AmbiguousInput(
            f"is {size_text(shape)}, which does not fit in --pad {size_text(target)}"
        )
    margins = np.subtract(target, shape)
    return np.pad(images, [(0, 0), *zip(margins // 2, margins - margins // 2, strict=True)])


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
