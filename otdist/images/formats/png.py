"""PNG. Pillow decodes; this adds the checksums, 16-bit colour and transparent colours."""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.formats import pillow
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable
from otdist.images.stack import Role, Stack, single_image

_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_CHANNELS = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
# Of each pass of an interlaced file: its first column and row, and its steps across and down.
_PASSES = ((0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2),
           (0, 1, 1, 2))  # fmt: skip
_INFLATED_AT_ONCE = 2**14

Chunks = dict[bytes, list[memoryview]]


@dataclass
class _Header:
    width: int
    height: int
    depth: int
    colour: int
    interlaced: int

    def data_bytes(self) -> int:
        total = 0
        for left, top, across, down in _PASSES if self.interlaced else [(0, 0, 1, 1)]:
            columns, rows = len(range(left, self.width, across)), len(range(top, self.height, down))
            if columns:
                total += rows * (1 + (columns * _CHANNELS[self.colour] * self.depth + 7) // 8)
        return total


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    data = file.read_bytes()
    chunks = _checked_chunks(data)
    header = _Header(*struct.unpack(">IIBBxxB", chunks[b"IHDR"][0]))
    limits.check_pixels((header.height, header.width))
    _check_complete(chunks[b"IDAT"], header.data_bytes())
    picture = PngImageFile(io.BytesIO(data))
    if picture.n_frames > 1:
        if header.depth == 16:
            raise Unreadable("is a 16-bit animation, which cannot be read at its full depth")
        yield from pillow.frames_of(picture)
    elif header.colour == _PALETTE:
        yield pillow.stack_of_picture(picture)
    else:
        pixels, white = _samples(picture, data, header), 2**header.depth - 1
        if b"tRNS" in chunks and header.colour in (_GREY, _RGB):
            pixels = _with_transparent(pixels, np.frombuffer(chunks[b"tRNS"][0], ">u2"), white)
        if any(kind in chunks for kind in (b"eXIf", b"zTXt", b"iTXt")):
            pixels = pillow.upright(pixels, pillow.orientation_of(picture))
        yield single_image(pixels, channels=pixels.ndim == 3, white=white)


def _checked_chunks(data: bytes) -> Chunks:
    chunks: Chunks = {}
    view, start = memoryview(data), 8
    while b"IEND" not in chunks:
        end = start + 8 + int.from_bytes(view[start : start + 4])
        if end + 4 > len(data):
            raise Unreadable("is truncated: it ends before its last PNG chunk")
        if zlib.crc32(view[start + 4 : end]) != int.from_bytes(view[end : end + 4]):
            raise Unreadable(f"is damaged: the checksum of the chunk at byte {start:,} is wrong")
        chunks.setdefault(data[start + 4 : start + 8], []).append(view[start + 8 : end])
        start = end + 4
    if b"IHDR" not in chunks or b"IDAT" not in chunks:
        raise Unreadable("is damaged: it has no header or no pixels")
    return chunks


def _check_complete(parts: list[memoryview], claimed: int) -> None:
    """Pillow leaves the rows black for which the data has run out."""
    inflater, held = zlib.decompressobj(), 0
    for part in parts:
        for start in range(0, len(part), _INFLATED_AT_ONCE):
            held += len(inflater.decompress(part[start : start + _INFLATED_AT_ONCE]))
            if held >= claimed:
                return
    limits.check_claim(claimed, held)


def _samples(picture: PngImageFile, data: bytes, header: _Header) -> np.ndarray:
    """The values as the file holds them, from 0 to 2**depth - 1."""
    if header.depth == 16 and header.colour == _GREY_ALPHA:
        return _decoded_as("RGBA", data).view(">u2")  # four bytes a pixel, passed through
    pixels = np.asarray(picture)
    if header.depth == 16 and header.colour != _GREY:
        # Pillow keeps the high bytes. Told that the order is the other one, it keeps the low ones.
        return pixels.astype(np.uint16) << 8 | _decoded_as(f"{picture.mode};16L", data)
    if header.depth < 8:
        return pixels.view(np.uint8) // (255 // (2**header.depth - 1))
    return pixels


def _decoded_as(raw_mode: str, data: bytes) -> np.ndarray:
    picture = PngImageFile(io.BytesIO(data))
    picture.tile = [tile._replace(args=raw_mode) for tile in picture.tile]
    return np.asarray(picture)


def _with_transparent(pixels: np.ndarray, colour: np.ndarray, white: int) -> np.ndarray:
    pixels = np.atleast_3d(pixels)
    is_opaque = (pixels != colour & white).any(axis=2)
    return np.dstack([pixels, is_opaque * pixels.dtype.type(white)])
