"""PNG, by libpng, which keeps 16 bits and verifies the checksums."""

import logging
import struct
from collections.abc import Iterator

import imagecodecs

from otdist.images import limits
from otdist.images.formats import pillow
from otdist.images.problems import Unreadable
from otdist.images.stack import Stack, single_image

_PALETTE = 3  # a colour type
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())  # libpng remarks on sound files


def decode(data: bytes) -> Iterator[Stack]:
    width, height, depth, colour = struct.unpack_from(">IIBB", data, 16)
    limits.check_pixels((height, width))
    pixels, white = imagecodecs.png_decode(data), 2**depth - 1
    if colour == _PALETTE:
        white = 255
    elif depth < 8:
        pixels //= 255 // white  # back to the values that the file holds
    if b"acTL" in data or b"eXIf" in data or b"TXt" in data:  # perhaps frames, or an orientation
        picture = pillow.open_picture(data)
        if getattr(picture, "n_frames", 1) > 1:
            if depth == 16:
                raise Unreadable("is a 16-bit animation, which cannot be read at its full depth")
            yield from pillow.frames_of(picture)
            return
        pixels = pillow.upright(pixels, pillow.orientation_of(picture))
    yield single_image(pixels, channels=pixels.ndim == 3, white=white)
