"""JPEG, BMP, WebP and GIF, which have eight bits a channel, and pictures open in Pillow."""

import io
import math
import warnings
from collections.abc import Iterator

import numpy as np
from PIL import ExifTags, Image, ImageSequence

from otdist.images import limits
from otdist.images.problems import Unreadable
from otdist.images.stack import Stack, in_sequence, single_image

_FORMATS = ("JPEG", "BMP", "GIF", "WEBP", "PNG")
# Their decoders would fill in what a short file lacks.
_MOST_PIXELS_PER_BYTE = {
    **dict.fromkeys(("JPEG", "MPO"), 8 * 64),  # each block of 8x8 takes a bit at the least
    "GIF": 4096,  # the longest run that one code stands for
}


def decode(data: bytes) -> Iterator[Stack]:
    with open_picture(data) as picture:
        limits.check_pixels(picture.size[::-1])
        if most := _MOST_PIXELS_PER_BYTE.get(picture.format or ""):
            limits.check_claim(math.prod(picture.size) // most, len(data))
        if picture.format in ("JPEG", "MPO"):
            yield stack_of_picture(picture)  # a camera's further frames are previews and depth maps
        else:
            yield from frames_of(picture)


def open_picture(data: bytes) -> Image.Image:
    try:
        with warnings.catch_warnings(action="ignore"):  # Pillow warns below our limit on pixels
            return Image.open(io.BytesIO(data), formats=_FORMATS)
    except Image.DecompressionBombError:
        raise Unreadable(
            f"is past the limit of {limits.MAX_PIXELS:,} pixels for one image; crop or shrink it"
        ) from None
    except Image.UnidentifiedImageError:
        raise Unreadable("is truncated or damaged: its header cannot be read") from None


def frames_of(picture: Image.Image) -> Iterator[Stack]:
    frames = map(stack_of_picture, ImageSequence.Iterator(picture))
    return in_sequence(frames, getattr(picture, "n_frames", 1))


def stack_of_picture(picture: Image.Image) -> Stack:
    picture.load()
    orientation, is_cmyk = orientation_of(picture), picture.mode == "CMYK"
    is_deep = picture.mode in ("I", "F") or picture.mode.startswith("I;16")
    if not is_deep:
        is_grey = picture.mode in ("1", "L", "LA")
        mode = ("L" if is_grey else "RGB") + "A" * picture.has_transparency_data
        if picture.mode not in (mode, mode.replace("L", "1")):
            picture = picture.convert(mode)
    pixels = np.asarray(picture)
    if pixels.dtype == bool:
        pixels = pixels.view(np.uint8) != 0  # Pillow writes True as 255
    stack = single_image(upright(pixels, orientation), channels=pixels.ndim == 3)
    stack.is_cmyk = is_cmyk
    return stack


def orientation_of(picture: Image.Image) -> int:
    with warnings.catch_warnings(action="ignore"):  # of EXIF fields that do not matter here
        return picture.getexif().get(ExifTags.Base.Orientation, 1)


def upright(pixels: np.ndarray, orientation: int, first_axis: int = 0) -> np.ndarray:
    """Apply an EXIF or TIFF orientation, 1 to 8, to the rows and columns at `first_axis`."""
    rows, columns = first_axis, first_axis + 1
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(rows, columns)
    if orientation in (3, 4, 7, 8):
        pixels = np.flip(pixels, rows)
    if orientation in (2, 3, 6, 7):
        pixels = np.flip(pixels, columns)
    return pixels
