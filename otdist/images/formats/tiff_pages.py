"""One page of a TIFF file, with the values that it is meant to have."""

import math

import numpy as np
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage

from otdist.images import limits
from otdist.images.formats.pillow import stack_of_picture, upright
from otdist.images.problems import AmbiguousInput, Unreadable
from otdist.images.stack import Stack, check_channel


def read_page(page: TiffPage, channel: int | None) -> Stack:
    _check_claims(page)
    if page.photometric in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB):
        raise Unreadable("is in the Lab colour space; convert it to RGB or grey")
    is_converted_by_jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    if page.photometric == PHOTOMETRIC.YCBCR and not is_converted_by_jpeg:
        with TiffImageFile(page.parent.filehandle.path) as picture:  # only Pillow makes RGB of it
            picture.seek(page.index)
            return stack_of_picture(picture)
    return _interpreted(page.asarray(squeeze=False, maxworkers=1), page, channel)


def read_following(page: TiffPage, number: int, channel: int | None) -> Stack:
    """Plane `number` of an uncompressed stack that has only its first page."""
    handle = page.parent.filehandle
    handle.seek(page.dataoffsets[0] + number * page.nbytes)
    samples = handle.read_array(np.dtype(page.dtype).newbyteorder(page.parent.byteorder), page.size)
    return _interpreted(samples.reshape(page.shaped), page, channel)


def _check_claims(page: TiffPage) -> None:
    """tifffile would fill missing strips and tiles with zeros."""
    if page.dtype is None or not page.size:
        raise Unreadable("is damaged: a page has no pixels, or pixels of an unknown type")
    limits.check_pixels(page.shaped[1:4])
    limits.check_unpacked(max(page.nbytes, math.prod(page.chunks) * page.dtype.itemsize))
    if min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(page.chunked):
        raise Unreadable("is damaged: a page lists fewer strips or tiles than its size needs")
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    limits.check_claim(max(ends), page.parent.filehandle.size)
    if page.compression == COMPRESSION.NONE and page.photometric != PHOTOMETRIC.YCBCR:
        limits.check_claim(page.size * np.min(page.bitspersample) // 8, sum(page.databytecounts))


def _interpreted(samples: np.ndarray, page: TiffPage, channel: int | None) -> Stack:
    """`samples` is (planes, depth, rows, columns, samples a pixel), with planes or samples 1."""
    pixels = np.moveaxis(samples, 0, -1).reshape(*samples.shape[1:4], -1)
    bits = int(np.max(page.bitspersample))
    white = 2**bits - 1 if pixels.dtype.kind in "ub" and bits <= 16 else None
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8)
    is_one_channel = channel is not None and pixels.shape[-1] > 1
    ignores_table = _has_table_for_screen(page)
    if channel is not None and is_one_channel:
        check_channel(channel, pixels.shape[-1])
        pixels = pixels[..., [channel]]
    elif ignores_table:
        pixels = pixels[..., :1]
    elif page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        pixels, white = _through_palette(pixels[..., 0], page.colormap)
    else:
        pixels = _colour_and_alpha(pixels, page, white)
    pixels = upright(pixels, page.tags.valueof("Orientation", 1), first_axis=1)
    stack = Stack(
        len(pixels), pixels.shape[1:3], lambda start, stop: pixels[start:stop], True, white
    )
    stack.is_one_channel, stack.choices = is_one_channel, ["look-up table ignored"] * ignores_table
    return stack


def _has_table_for_screen(page: TiffPage) -> bool:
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
    inks: dict[int, int] = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.YCBCR: 3, PHOTOMETRIC.SEPARATED: 4}
    count = inks.get(page.photometric, 1)
    colour, extra = pixels[..., :count], pixels[..., count:]
    full = white or (np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1)
    if page.photometric == PHOTOMETRIC.MINISWHITE and white:
        colour = white - colour
    elif page.photometric == PHOTOMETRIC.SEPARATED:
        colour = (full - colour[..., :3]) * (1 - colour[..., 3:] / full)
    if not extra.shape[-1]:
        return colour
    meaning = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNSPECIFIED
    if meaning == EXTRASAMPLE.UNSPECIFIED:
        if count == 1:
            raise AmbiguousInput(
                f"has {pixels.shape[-1]} channels that are not marked as colours. Take one with "
                "--channel N"
            )
        return colour
    alpha = extra[..., :1]
    if meaning == EXTRASAMPLE.ASSOCALPHA:  # the colours are already multiplied by it
        colour = np.minimum(colour / np.where(alpha > 0, alpha, 1) * full, white or np.inf)
    return np.concatenate([colour, alpha], axis=-1)
