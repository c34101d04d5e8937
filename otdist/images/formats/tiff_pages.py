"""The planes of a TIFF file, with the values that they are meant to have."""

import itertools
import logging
import math
import struct
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from PIL import ExifTags
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffFrame, TiffPage

from otdist.images import limits
from otdist.images.problems import Unreadable

# Gives the planes with these numbers as (plane, separate samples, depth, rows, columns, samples).
ReadPlanes = Callable[[np.ndarray], np.ndarray]

_INKS: dict[int, int] = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.YCBCR: 3, PHOTOMETRIC.SEPARATED: 4}
# tifffile logs damage and reads on. What matters of it is checked here, and raised.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def open_tiff(path: Path, xml: str | None = None, *, with_members: bool = False) -> TiffFile:
    """Left to itself, tifffile would open any file that OME or Micro-Manager metadata names."""
    return TiffFile(path, omexml=xml, _multifile=with_members, is_mmstack=False, is_ndtiff=False)


def check_last_page(tiff: TiffFile) -> None:
    layout, handle = tiff.tiff, tiff.filehandle
    if len(tiff.pages):
        handle.seek(tiff.pages.next_page_offset or 0)
        if handle.read(layout.offsetsize) == struct.pack(layout.offsetformat, 0):
            return
    raise Unreadable(f"is truncated or damaged: page {len(tiff.pages) + 1} cannot be found")


def check_claims(page: TiffPage) -> None:
    if page.dtype is None or not page.size:
        raise Unreadable("is damaged: a page has no pixels, or pixels of an unknown type")
    if page.photometric in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB):
        raise Unreadable("is in the Lab colour space; convert it to RGB or grey")
    limits.check_pixels(page.shaped[1:4])
    limits.check_unpacked(max(page.nbytes, math.prod(page.chunks) * page.dtype.itemsize))


def in_block(page: TiffPage, offset: int) -> ReadPlanes:
    """For planes like `page` that lie uncompressed from `offset` on."""
    handle = page.parent.filehandle
    stored = np.dtype(page.dtype).newbyteorder(page.parent.byteorder)

    def read(numbers: np.ndarray) -> np.ndarray:
        planes = np.empty((len(numbers), *page.shaped), page.dtype)
        breaks = np.flatnonzero(np.diff(numbers) != 1) + 1
        for start, stop in itertools.pairwise([0, *breaks, len(numbers)]):
            handle.seek(offset + int(numbers[start]) * page.nbytes)
            handle.read_array(stored, (stop - start) * page.size, out=planes[start:stop].ravel())
        return planes

    return read


def on_pages(pages: Sequence[TiffPage | TiffFrame]) -> ReadPlanes:
    def read(numbers: np.ndarray) -> np.ndarray:
        planes = [_decoded(pages[number]) for number in numbers]
        return np.stack(planes) if len(planes) > 1 else planes[0][None]

    return read


def _decoded(page: TiffPage | TiffFrame) -> np.ndarray:
    like, handle = page.keyframe, page.parent.filehandle
    assert like is not None
    is_converted_by_jpeg = like.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    _check_segments(page, like)
    if like.photometric == PHOTOMETRIC.YCBCR and not is_converted_by_jpeg:
        with TiffImageFile(handle.path) as picture:  # Only Pillow makes RGB of it.
            picture.seek(page.index)
            picture.getexif().pop(ExifTags.Base.Orientation, None)  # It is applied later.
            return np.asarray(picture.convert("RGB"))[None, None]
    with ExitStack() as resources:
        if handle.closed:  # The members of a set are open only while they are read.
            handle.open()
            resources.callback(handle.close)
        return page.asarray(squeeze=False, maxworkers=1)


def _check_segments(page: TiffPage | TiffFrame, like: TiffPage) -> None:
    """tifffile would fill missing strips and tiles with zeros."""
    if min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(like.chunked):
        raise Unreadable("is damaged: a page lists fewer strips or tiles than its size needs")
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    limits.check_claim(max(ends), page.parent.filehandle.size)
    if like.compression == COMPRESSION.NONE and like.photometric != PHOTOMETRIC.YCBCR:
        bits = like.bitspersample
        least = bits if isinstance(bits, int) else min(bits)
        limits.check_claim(like.size * least // 8, sum(page.databytecounts))


def samples_last(planes: np.ndarray) -> np.ndarray:
    """Planes as (slice, row, column, sample)."""
    count, separate, depth, rows, columns, samples = planes.shape
    pixels = planes.transpose(0, 2, 3, 4, 1, 5)
    pixels = pixels.reshape(count * depth, rows, columns, separate * samples)
    return pixels.astype(np.uint8) if pixels.dtype == bool else pixels


def has_colours(page: TiffPage) -> bool:
    """Whether the samples of a pixel are colours or a grey with its opacity, and not channels."""
    return page.photometric in _INKS or _extra_meaning(page) != EXTRASAMPLE.UNSPECIFIED


def _extra_meaning(page: TiffPage) -> int:
    return page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNSPECIFIED


def white_of(page: TiffPage) -> int | None:
    bits = page.bitspersample if isinstance(page.bitspersample, int) else max(page.bitspersample)
    return 2**bits - 1 if np.dtype(page.dtype).kind in "ub" and bits <= 16 else None


def as_shown(pixels: np.ndarray, page: TiffPage) -> tuple[np.ndarray, int | None]:
    """Grey or RGB, then alpha if there is any. Also the level of white."""
    white = white_of(page)
    if has_table_for_screen(page):
        return pixels[..., :1], white
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        return _through_palette(pixels[..., 0], page.colormap)
    return _colour_and_alpha(pixels, page, white), white


def has_table_for_screen(page: TiffPage) -> bool:
    """ImageJ and OME keep measurements under a look-up table. A photo's palette is no ramp."""
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        table = page.colormap.astype(float)
        is_ramp = np.abs(np.diff(table)).mean() <= table.max() / 16
        return bool(is_ramp) and (page.parent.is_imagej or page.parent.is_ome)
    return page.photometric == PHOTOMETRIC.MINISWHITE and page.parent.is_imagej


def _through_palette(indices: np.ndarray, palette: np.ndarray) -> tuple[np.ndarray, int]:
    # Programs widen an 8-bit palette in any of these ways, and white must stay white.
    for factor in 257, 256, 1:
        if not (palette % factor).any() and palette.max() // factor < 256:
            return (palette.T // factor).astype(np.uint8)[indices], 255
    return palette.T[indices], 2**16 - 1


def _colour_and_alpha(pixels: np.ndarray, page: TiffPage, white: int | None) -> np.ndarray:
    """Grey or RGB, then alpha if there is any."""
    count = _INKS.get(page.photometric, 1)
    colour, extra = pixels[..., :count], pixels[..., count:]
    full = white or (np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1)
    if page.photometric == PHOTOMETRIC.MINISWHITE and white:
        colour = white - colour
    elif page.photometric == PHOTOMETRIC.SEPARATED:
        colour = (full - colour[..., :3]) * (1 - colour[..., 3:] / full)
    if not extra.shape[-1]:
        return colour
    meaning = _extra_meaning(page)
    if meaning == EXTRASAMPLE.UNSPECIFIED:
        return colour
    alpha = extra[..., :1]
    if meaning == EXTRASAMPLE.ASSOCALPHA:  # the colours are already multiplied by it
        colour = np.minimum(colour / np.where(alpha > 0, alpha, 1) * full, white or np.inf)
    return np.concatenate([colour, alpha], axis=-1)
