"""PBM, PGM and PPM, binary or plain. Pillow would rescale them, and cut colour to eight bits."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable
from otdist.images.stack import Role, Stack, single_image

_COMMENT = rb"#[^\r\n]*+"
_NUMBER = rb"(?:\s|" + _COMMENT + rb")++(\d{1,10})"
_END = rb"(?:" + _COMMENT + rb")?\s"
_HEADER = re.compile(rb"P([14])" + _NUMBER * 2 + _END + rb"|P([2356])" + _NUMBER * 3 + _END)
_SPACE = re.compile(rb"\s*")


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    data, position = file.read_bytes(), 0
    stacks: list[Stack] = []
    while position < len(data):  # binary images may follow one another
        header = _HEADER.match(data, position)
        if header is None:
            raise Unreadable(
                f"is damaged: {len(data) - position:,} bytes follow its pixels"
                if stacks
                else "is damaged: its header is not that of a PBM, PGM or PPM file"
            )
        pixels, white, end = _parse(data, header)
        stacks.append(single_image(pixels, channels=pixels.ndim == 3, white=white))
        position = _SPACE.match(data, end).end()  # type: ignore[union-attr]
    for number, stack in enumerate(stacks, 1):
        yield replace(stack, numbered=len(stacks) > 1, following=len(stacks) - number)


def _parse(data: bytes, header: re.Match[bytes]) -> tuple[np.ndarray, int, int]:
    """The pixels, the value of white, and where the image ends."""
    kind, width, height, white = [*map(int, filter(None, header.groups())), 1][:4]
    if not (width and height and 0 < white < 2**16):
        raise Unreadable(f"is damaged: its header gives {height}x{width} pixels up to {white}")
    limits.check_pixels((height, width))
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    dtype = np.dtype(np.uint8 if white < 256 else ">u2")
    start, end = header.end(), len(data)
    if kind <= 3:
        pixels = _plain_values(data[start:], math.prod(shape), is_bitmap=kind == 1)
    else:
        size = height * ((width + 7) // 8) if kind == 4 else math.prod(shape) * dtype.itemsize
        if data[start - 1 : start + 1] == b"\r\n" and len(data) == start + size + 1:
            start += 1  # a header written as text on Windows
        limits.check_claim(size, len(data) - start)
        pixels, end = np.frombuffer(data, dtype, size // dtype.itemsize, start), start + size
        if kind == 4:
            pixels = np.unpackbits(pixels.reshape(height, -1), axis=1, count=width)
    if pixels.max() > white:
        raise Unreadable(f"is damaged: a pixel is {pixels.max()}, above its maximum of {white}")
    pixels = pixels.astype(dtype, copy=False).reshape(shape)
    return (1 - pixels if kind in (1, 4) else pixels), white, end  # in a bitmap, 1 is black


def _plain_values(text: bytes, count: int, is_bitmap: bool) -> np.ndarray:
    text = re.sub(_COMMENT, b"", text)
    if re.search(rb"[^\d\s]|\d{10}" if not is_bitmap else rb"[^\d\s]", text):
        raise Unreadable("is damaged: its pixels are not all whole numbers")
    if is_bitmap:
        values = np.frombuffer(re.sub(rb"\s+", b"", text), np.uint8) - ord("0")
    else:
        values = np.fromstring(text.strip(), np.int64, sep=" ")
    if len(values) != count:
        raise Unreadable(
            f"is truncated or damaged: its header claims {count:,} values, and it holds "
            f"{len(values):,}"
        )
    return values
