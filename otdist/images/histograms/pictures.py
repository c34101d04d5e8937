"""From a reader's stack of pixels to point sets: which pixels count, and what their levels mean."""

import math

import numpy as np

from otdist.distance.geometry.coordinates import MOST_LENGTH
from otdist.images.fill_values import refuse_fill_values, with_gaps
from otdist.images.histograms import binning
from otdist.images.histograms.thumbnails import thumbnail
from otdist.images.options import COLOUR_BINS, GREY_BINS, ReadOptions
from otdist.images.pixels import as_plain
from otdist.images.point_sets import PointSets
from otdist.images.prepare import check_shape, white_of
from otdist.images.problems import AmbiguousInput, Unreadable, decoding, size_text
from otdist.images.stack import Stack, check_channel
from otdist.util.memory import require_memory

_BYTES_PER_PIXEL = 24  # beside the picture itself
_TWELVE_BITS = 2**12 - 1


def turn_into_histograms(stack: Stack, options: ReadOptions) -> None:
    """Let `stack` give a point set in place of each image. Where its pixels lie plays no part."""
    if stack.read_points:
        raise AmbiguousInput("holds points, and --histogram needs pixels. Leave it out")
    require_memory(
        _BYTES_PER_PIXEL * math.prod(stack.shape),
        f"The histogram of {size_text(stack.shape)} pixels",
        "Crop or shrink the images first.",
    )

    def read_points(start: int, stop: int) -> PointSets:
        with decoding("image"):
            raw = stack.read(start, stop)
        images, white = as_plain(raw), options.white or stack.white or white_of(raw.dtype)
        if start == 0:
            check_shape(images, stack, options)
        images = _with_channels(images, stack, options)
        dimensions = 3 if options.histogram == "lab" or images.shape[-1] > 2 else 1
        nothing = binning.BinnedPixels(np.empty((0, dimensions)), np.empty(0))
        found = dict.fromkeys(range(start, stop), nothing)
        for index, image in enumerate(images, start):
            try:
                if index not in stack.faults:
                    found[index], small = _histogram(image, white, stack, options)
                    stack.thumbnails.append(small)
            except Unreadable as error:
                stack.faults[index] = str(error)
        positions, shares = zip(*found.values(), strict=True)
        sizes = np.array([len(each) for each in shares])
        return PointSets(np.concatenate(positions), np.concatenate(shares), sizes)

    stack.read_points, stack.rereadable = read_points, False
    stack.axes, stack.cells_on_globe, stack.world = (), None, None


def _with_channels(images: np.ndarray, stack: Stack, options: ReadOptions) -> np.ndarray:
    """The images with a last axis of grey, grey and alpha, RGB, or RGBA."""
    images = images if stack.channels else images[..., None]
    if options.channel is None or stack.is_one_channel:
        return images
    check_channel(options.channel, images.shape[-1])
    return images[..., [options.channel]]


def _histogram(
    image: np.ndarray, white: float | None, stack: Stack, options: ReadOptions
) -> tuple[binning.BinnedPixels, np.ndarray]:
    """The histogram and the thumbnail of one image. Raises `Unreadable` for a bad image."""
    if stack.is_cmyk:
        raise Unreadable(
            "is in CMYK, whose colours depend on the inks of a printer; convert it to sRGB first"
        )
    colours, opacity = _colours_and_opacity(image, white, stack, options)
    pixels, weights = colours.reshape(-1, colours.shape[-1]), None
    if opacity is not None:
        weights = opacity.ravel()
        pixels, weights = pixels[weights > 0], weights[weights > 0]
        weights = None if (weights == 1).all() else weights
    if not len(pixels):
        raise Unreadable("is empty: every pixel is transparent or missing")
    low, high = float(pixels.min()), float(pixels.max())
    if max(-low, high) > MOST_LENGTH:
        raise Unreadable(f"has a pixel that is infinite or beyond {MOST_LENGTH:g}")
    bins = options.bins or (GREY_BINS if pixels.shape[1] == 1 else COLOUR_BINS)
    if options.histogram == "values":
        shown_white = white if image.dtype == np.uint8 else None
        return binning.of_values(pixels, weights, bins), thumbnail(colours, opacity, shown_white)
    is_stated = options.white is not None or white != 2**16 - 1  # Cameras often use fewer bits.
    white = _checked_white(white, low, high, image.dtype, is_stated=is_stated)
    return binning.of_colours(pixels, weights, bins, white), thumbnail(colours, opacity, white)


def _colours_and_opacity(
    image: np.ndarray, white: float | None, stack: Stack, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """Grey or RGB, and how much each pixel counts. A missing pixel is a transparent one."""
    colours, opacity = image, None
    if image.shape[-1] in (2, 4):
        colours, alpha = image[..., :-1], image[..., -1]
        if not (np.isfinite(alpha).all() and alpha.min() >= 0):
            raise Unreadable("has an opacity that is negative, NaN or infinite")
        opacity = alpha / max(white or 0.0, float(alpha.max()) or 1.0)
    if isinstance(options.missing, float):
        colours = with_gaps(colours, options.missing)
    if options.missing != "none":
        refuse_fill_values(colours[None], "nan")
    if colours.dtype.kind == "f" and (gaps := np.isnan(colours).any(axis=-1)).any():
        stack.choose("missing pixels left out")
        opacity = np.where(gaps, 0.0, 1.0 if opacity is None else opacity)
    if conversion := stack.conversion:
        colours = np.multiply(colours, conversion.factor, dtype=float) + conversion.offset
    return colours, opacity


def _checked_white(
    white: float | None, low: float, high: float, dtype: np.dtype, *, is_stated: bool
) -> float:
    """The level of white. It decides every colour, so a doubt about it is refused."""
    if low < 0:
        raise Unreadable(
            f"has a negative pixel ({low:g}), which is no colour; clip it, or compare the numbers "
            "themselves with --histogram values"
        )
    white = white or (1.0 if dtype.kind == "f" else None)
    is_dim = not is_stated and 0 < high <= _TWELVE_BITS
    if white is None or high > white or is_dim:
        raise AmbiguousInput(
            f"has {dtype.name} pixels of up to {high:g}, so it is not clear where white is. Give "
            "that level, as in --white 255, or compare the numbers themselves with --histogram "
            "values"
        )
    return white
