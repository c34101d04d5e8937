"""JPEG, BMP, WebP and GIF, which have eight bits a channel, and pictures open in Pillow."""

import io
from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageOps

from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.options import ReadOptions
from otdist.images.stack import Role, Stack, single_image


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    with Image.open(io.BytesIO(file.read_bytes())) as picture:
        limits.check_pixels(picture.size[::-1])
        yield stack_of_picture(picture)


def stack_of_picture(picture: Image.Image) -> Stack:
    picture = ImageOps.exif_transpose(picture)
    if picture.mode not in ("1", "L", "LA", "RGB", "RGBA", "I", "F") and ";" not in picture.mode:
        picture = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
    pixels = np.asarray(picture)
    return single_image(pixels, channels=pixels.ndim == 3)
