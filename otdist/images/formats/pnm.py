"""PBM, PGM and PPM, binary or plain, by netpbmfile, which does not rescale them."""

import io
from collections.abc import Iterator

from netpbmfile import NetpbmFile

from otdist.images import limits
from otdist.images.problems import Unreadable
from otdist.images.stack import Stack, in_sequence, single_image


def decode(data: bytes) -> Iterator[Stack]:
    stacks = []
    if data[:2] in (b"P1", b"P2", b"P3"):  # plain text, whose comments may end in CR alone
        data = data.replace(b"\r", b"\n")
    while data := data.lstrip():  # binary images may follow one another, each with its header
        header, end = NetpbmFile(io.BytesIO(data)), len(data)
        limits.check_pixels((header.height, header.width))
        if header.magicnumber in ("P4", "P5", "P6"):
            start = header.dataoffset
            row = (header.width + 7) // 8 if header.magicnumber == "P4" else header.width
            end = start + header.height * row * header.depth * header.dtype.itemsize
            limits.check_claim(end - start, len(data) - start)
            if data[start - 1 : start + 1] == b"\r\n" and len(data) == end + 1:
                data = data[:start] + data[start + 1 :]  # a header written as text on Windows
        pixels, data = NetpbmFile(io.BytesIO(data[:end])).asarray(), data[end:]
        if pixels.max() > header.maxval:
            raise Unreadable(f"is damaged: a pixel is above its maximum of {header.maxval}")
        pixels = pixels.reshape(header.height, header.width, header.depth)
        pixels = ~pixels if pixels.dtype == bool else pixels  # in a bitmap, 1 is black
        stacks.append(single_image(pixels, channels=True, white=header.maxval))
    return in_sequence(stacks, len(stacks))
