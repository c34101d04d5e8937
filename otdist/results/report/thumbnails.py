"""All thumbnails in one grey PNG, whose levels the page turns into colours."""

import base64
import io
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from PIL import Image

from otdist.results.view import GREYS, MASK_COLOR, Size, View, peak_of
from otdist.store.spec import Json

_LONGEST_SIDE = 88
_BAR_CHART_SIDE = 48
MOST_PIXELS = 16_000_000  # the largest canvas of some browsers
_MOST_BYTES = 8_000_000  # in base64, together with any thumbnails in colour
# Where images share a scale, this percentage of them fits into it. The others are clipped, so
# that one extreme image does not dim all the rest.
_UNCLIPPED_PERCENT = 95
_MASKED = 255

Pictures = Callable[[Size], Iterable[np.ndarray]]  # as a `Resampler` of that size makes them


class Atlas(NamedTuple):
    png: str  # in base64
    layout: Json  # for images.js
    limit: float | None  # the value at the end of the ramp, if all images share it


def thumbnail_size(view: View) -> Size:
    return (_BAR_CHART_SIDE,) * 2 if view.is_line else view.size(_LONGEST_SIDE)


def draw_atlas(pictures: Pictures, count: int, view: View, bytes_taken: int = 0) -> Atlas:
    """Draw the largest thumbnails that fit the page. If they compress badly, draw them smaller."""
    full, room = thumbnail_size(view), _MOST_BYTES - bytes_taken
    scale = min(1, math.sqrt(MOST_PIXELS / ((count + math.isqrt(count) + 1) * math.prod(full))))
    while True:
        height, width = (max(1, int(scale * side)) for side in full)
        atlas = _draw(pictures((1 if view.is_line else height, width)), (height, width), view)
        if len(atlas.png) <= room:
            return atlas
        scale *= 0.95 * math.sqrt(room / len(atlas.png))


def _draw(pictures: Iterable[np.ndarray], size: Size, view: View) -> Atlas:
    units, peaks = [], []
    for picture in pictures:
        peaks.append(peak_of(picture))
        units.append((picture / (peaks[-1] or 1)).astype(np.float32))
    limit = None if view.own_scale else shared_limit(peaks)
    plain = view.ramp == GREYS and view.mask is None and limit is None
    top = 255 if plain else _MASKED - 1
    zero = top // 2 if view.signed else 0
    across = math.ceil(math.sqrt(len(units)))
    sheet = np.zeros((math.ceil(len(units) / across), size[0], across, size[1]), np.uint8)
    for place, (unit, peak) in enumerate(zip(units, peaks, strict=True)):
        shares = unit if limit is None else (unit * min(peak / limit, 1e9)).clip(-1, 1)
        if view.is_line:
            shares = _bars(shares, size[0], view.signed)
        levels = np.rint(zero + (top - zero) * shares)
        sheet[place // across, :, place % across] = np.where(np.isnan(levels), _MASKED, levels)
    file = io.BytesIO()
    Image.fromarray(sheet.reshape(len(sheet) * size[0], -1)).save(file, "PNG")
    layout = {
        "height": size[0],
        "width": size[1],
        "across": across,
        "ramp": None if plain else view.ramp,
        "zero": zero,
        "masked": None if view.mask is None else _MASKED,
        "maskColor": MASK_COLOR,
        "ownScale": view.own_scale,
    }
    return Atlas(base64.b64encode(file.getvalue()).decode(), layout, limit)


def shared_limit(peaks: list[float]) -> float:
    return float(np.percentile(peaks, _UNCLIPPED_PERCENT, method="higher")) or max(peaks) or 1.0


def _bars(shares: np.ndarray, height: int, signed: bool) -> np.ndarray:
    """A row of values as a bar chart. Signed bars rise and hang from the middle."""
    above = height // 2 if signed else height
    rising = (shares * above - np.arange(above)[::-1, None]).clip(0, 1)
    hanging = (shares * above + np.arange(height - above)[:, None]).clip(-1, 0)
    return np.vstack([rising, hanging])
