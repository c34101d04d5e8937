"""A small copy of a picture, which a store keeps because a histogram does not show it."""

import numpy as np
from PIL import Image

from otdist.distance.images import THUMBNAIL_SHAPE

_SIDE = THUMBNAIL_SHAPE[0]
_SAMPLED_SIDE = 3 * _SIDE  # A few pixels are enough to average for each one of the thumbnail.


def thumbnail(colours: np.ndarray, opacity: np.ndarray | None, white: float | None) -> np.ndarray:
    """`colours` (*shape, 1 or 3) in the middle of a transparent square. A volume shows one slice.

    Without a `white`, the least value is shown as black and the largest as white.
    """
    if opacity is None:
        opacity = np.broadcast_to(1.0, colours.shape[:-1])
    levels, alpha = _sampled(colours), _sampled(opacity[..., None])
    shown = levels[alpha[..., 0] > 0]
    low, high = (0, white or 1) if white or not shown.size else (shown.min(), shown.max())
    rgba = np.empty((*alpha.shape[:2], 4), np.uint8)
    rgba[..., :3] = np.nan_to_num((levels - low) / (high - low or 1)).clip(0, 1) * 255 + 0.5
    rgba[..., 3:] = alpha * 255 + 0.5
    scale = _SIDE / max(rgba.shape[:2])
    height, width = (max(round(length * scale), 1) for length in rgba.shape[:2])
    top, left = (_SIDE - height) // 2, (_SIDE - width) // 2
    square = np.zeros(THUMBNAIL_SHAPE, np.uint8)
    small = Image.fromarray(rgba).resize((width, height), Image.Resampling.BOX)
    square[top : top + height, left : left + width] = np.asarray(small)
    return square


def _sampled(image: np.ndarray) -> np.ndarray:
    """Evenly spread pixels of a plane of the image, as (rows, columns, channels)."""
    plane = image[len(image) // 2] if image.ndim == 4 else image[None] if image.ndim == 2 else image
    step = -(-max(plane.shape[:2]) // _SAMPLED_SIDE)
    return plane[::step, ::step].astype(float)
