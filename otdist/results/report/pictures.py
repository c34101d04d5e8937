"""The page's two pictures: all thumbnails in one PNG, and the heat map as a byte a cell."""

import base64
import io
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

_LONGEST_SIDE = 88
_BAR_CHART_SIDE = 48
_MOST_PIXELS = 20_000_000
_MOST_PNG_BYTES = 8_000_000  # in base64

_TOP_LEVEL, _UNCONVERGED, _MISSING = 253, 254, 255


@dataclass(frozen=True)
class Atlas:
    """Thumbnails of one size, in rows of `across`."""

    count: int
    height: int
    width: int

    @property
    def across(self) -> int:
        return math.ceil(math.sqrt(self.count))

    def png(self, images: Iterable[np.ndarray]) -> str:
        """In base64."""
        down = math.ceil(self.count / self.across)
        sheet = np.zeros((down, self.height, self.across, self.width), np.uint8)
        for place, image in enumerate(images):
            row, column = divmod(place, self.across)
            sheet[row, :, column] = self._thumbnail(image)
        file = io.BytesIO()
        Image.fromarray(sheet.reshape(down * self.height, -1)).save(file, "PNG")
        return base64.b64encode(file.getvalue()).decode()

    def _thumbnail(self, image: np.ndarray) -> np.ndarray:
        """A histogram becomes a bar chart, and a volume the sum of its slices."""
        shades = (image / image.max()).astype(np.float32)
        if shades.ndim == 1:
            bars = _resized(shades[None], 1, self.width)
            shades = np.clip(bars * self.height - np.arange(self.height)[::-1, None], 0, 1)
        else:
            flat = shades.sum(axis=0) if shades.ndim == 3 else shades
            shades = _resized(flat, self.height, self.width)
        return np.rint(255 * shades)


def draw_atlas(
    images: Callable[[], Iterable[np.ndarray]], count: int, shape: tuple[int, ...]
) -> tuple[Atlas, str]:
    """The largest thumbnails that fit the page, and their PNG. Noise takes a second drawing."""
    scale = min(1, math.sqrt(_MOST_PIXELS / (count * thumbnail_pixels(shape))))
    while True:
        atlas = Atlas(count, *(max(1, int(scale * side)) for side in _thumbnail_size(shape)))
        png = atlas.png(images())
        if len(png) <= _MOST_PNG_BYTES:
            return atlas, png
        scale *= 0.95 * math.sqrt(_MOST_PNG_BYTES / len(png))


def thumbnail_pixels(shape: tuple[int, ...]) -> int:
    return math.prod(_thumbnail_size(shape))


def _thumbnail_size(shape: tuple[int, ...]) -> tuple[int, int]:
    height, width = shape[-2:] if len(shape) > 1 else (_BAR_CHART_SIDE, _BAR_CHART_SIDE)
    scale = min(1, _LONGEST_SIDE / max(height, width))
    return max(1, round(height * scale)), max(1, round(width * scale))


def _resized(shades: np.ndarray, height: int, width: int) -> np.ndarray:
    """Scaled so that the brightest pixel is 1."""
    if shades.shape != (height, width):
        shades = np.asarray(Image.fromarray(shades).resize((width, height), Image.Resampling.BOX))
    return shades / (shades.max() or 1)


def heat_levels(distance: np.ndarray, converged: np.ndarray, same_set: bool) -> dict[str, Any]:
    """What heat.js needs to paint a block."""
    known = ~np.isnan(distance)
    between = known & ~np.eye(len(known), dtype=bool) if same_set else known
    # A few extreme pairs would otherwise take most of the colours.
    low, high = np.percentile(distance[between], [0.5, 99.5]) if between.any() else (0.0, 0.0)
    shares = (np.clip(np.nan_to_num(distance), low, high) - low) / ((high - low) or 1)
    levels = np.rint(shares * _TOP_LEVEL).astype(np.uint8)
    levels[~converged] = _UNCONVERGED
    levels[~known] = _MISSING
    return {
        "levels": base64.b64encode(zlib.compress(levels.tobytes())).decode(),
        "low": float(low),
        "high": float(high),
        "top": _TOP_LEVEL,
        "unconverged": _UNCONVERGED,
        "missing": _MISSING,
    }
