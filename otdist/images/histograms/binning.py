"""Sorting the pixels of one picture into bins, of which each occupied one gives a point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otdist.images.histograms.lab import linear_light, to_lab

_PIXELS_PER_STEP = 2**15  # So many stay in the processor's cache while they are converted.
_MOST_COUNTED_BINS = 2**16  # Beyond this, sorting the pixels beats a counter for every bin.
_LAB_SPANS = np.array([[100.0], [220.0], [220.0]])  # They cover all colours of sRGB.
# A power, a cube root and a sum may round differently on another processor. The digest of a store
# must not depend on that, so a colour is rounded to a multiple of this before it is summed.
_LAB_RESOLUTION = 2.0**-20

# Takes levels (channels, pixels). Gives their positions, and their bin along each dimension.
_Place = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class BinnedPixels(NamedTuple):
    positions: np.ndarray  # (occupied bins, dimensions): the mean of each bin's pixels
    shares: np.ndarray  # of all pixels, so they sum to 1


def of_colours(
    pixels: np.ndarray, weights: np.ndarray | None, bins: int, white: float
) -> BinnedPixels:
    """The histogram in CIELAB of grey or sRGB `pixels` (count, 1 or 3), from 0 to `white`."""
    table = linear_light(np.arange(256) / white) if pixels.dtype == np.uint8 else None
    # Grey lies in the middle of a bin, since noise would scatter it over four from their corner.
    offsets = np.array([[0], [bins // 2 + 0.5], [bins // 2 + 0.5]])

    def place(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        light = linear_light(levels.astype(float) / white) if table is None else table[levels]
        lab = np.rint(to_lab(light) / _LAB_RESOLUTION) * _LAB_RESOLUTION
        return lab, lab * (bins / _LAB_SPANS) + offsets

    return _binned(*_distinct(pixels, weights), bins, place)


def of_values(pixels: np.ndarray, weights: np.ndarray | None, bins: int) -> BinnedPixels:
    """The histogram of `pixels` (count, channels). The bins span each channel's own range."""
    pixels, weights = _distinct(pixels, weights)
    lows, highs = np.array([(each.min(), each.max()) for each in pixels.T], float).T[:, :, None]
    spans = np.where(highs > lows, highs - lows, 1)

    def place(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return levels, (levels - lows) / spans * bins

    return _binned(pixels, weights, bins, place)


def _distinct(pixels: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Merge equal pixels where that is quick. A large photo has far fewer colours than pixels."""
    if weights is not None or pixels.dtype != np.uint8:
        return pixels, np.broadcast_to(1.0, len(pixels)) if weights is None else weights
    packed = np.zeros((len(pixels), 4), np.uint8)
    for channel, levels in enumerate(pixels.T):
        packed[:, channel] = levels
    codes = packed.view("<u4").ravel()
    codes.sort()
    starts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
    colours = codes[starts].view(np.uint8).reshape(-1, 4)[:, : pixels.shape[1]]
    return colours, np.diff(starts, append=len(codes)).astype(float)


def _binned(pixels: np.ndarray, weights: np.ndarray, bins: int, place: _Place) -> BinnedPixels:
    parts = []
    for start in range(0, len(pixels), _PIXELS_PER_STEP):
        step = slice(start, start + _PIXELS_PER_STEP)
        positions, in_bins = place(np.ascontiguousarray(pixels[step].T))
        indices = in_bins.clip(0, bins - 1).astype(np.int64)
        numbers = np.ravel_multi_index(tuple(indices), (bins,) * len(indices))
        parts.append(_summed(numbers, np.vstack([weights[step], positions * weights[step]])))
    numbers, sums = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    _, sums = _summed(numbers, sums)
    return BinnedPixels((sums[1:] / sums[0]).T, sums[0] / sums[0].sum())


def _summed(numbers: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the occupied bins, and the sum of each row within each of these bins."""
    if numbers.max() < _MOST_COUNTED_BINS:
        occupied = np.flatnonzero(np.bincount(numbers))
        return occupied, np.array([np.bincount(numbers, row)[occupied] for row in rows])
    occupied, places = np.unique(numbers, return_inverse=True)
    return occupied, np.array([np.bincount(places, row) for row in rows])
