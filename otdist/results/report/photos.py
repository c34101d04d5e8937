"""Thumbnails in colour, in one WebP picture. The grey atlas then serves only to draw the moves."""

import base64
import io
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from PIL import Image

from otdist.results.report.thumbnails import MOST_PIXELS
from otdist.store.spec import Json

_MOST_BYTES = 4_000_000  # in base64
_QUALITY = 85


class Photos(NamedTuple):
    webp: str  # in base64
    layout: Json  # for images.js


def draw_photos(pictures: Iterable[np.ndarray], count: int) -> Photos:
    """Draw `count` RGBA pictures of one size, as large as they fit the page."""
    across = math.ceil(math.sqrt(count))
    small = []
    for picture in map(Image.fromarray, pictures):
        room = MOST_PIXELS / (across**2 * picture.width * picture.height)
        small.append(_shrunk(picture, min(1, math.sqrt(room))))
    while len((photos := _draw(small, across)).webp) > _MOST_BYTES:
        small = [_shrunk(it, 0.95 * math.sqrt(_MOST_BYTES / len(photos.webp))) for it in small]
    return photos


def _shrunk(picture: Image.Image, scale: float) -> Image.Image:
    width, height = (max(1, int(scale * side)) for side in picture.size)
    return picture.resize((width, height), Image.Resampling.BOX)


def _draw(pictures: list[Image.Image], across: int) -> Photos:
    width, height = pictures[0].size
    sheet = Image.new("RGBA", (across * width, math.ceil(len(pictures) / across) * height))
    for place, picture in enumerate(pictures):
        sheet.paste(picture, (place % across * width, place // across * height))
    file = io.BytesIO()
    sheet.save(file, "WEBP", quality=_QUALITY, method=1)
    layout = {"height": height, "width": width, "across": across}
    return Photos(base64.b64encode(file.getvalue()).decode(), layout)
