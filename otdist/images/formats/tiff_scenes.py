"""Which planes of a TIFF file belong together, and how they are laid out."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from otdist.images import limits
from otdist.images.formats import tiff_pages
from otdist.images.formats.pixel_size import PixelSize
from otdist.images.formats.tiff_flavours import pixel_size
from otdist.images.problems import Unreadable

# Pages that differ in one of these tags are read apart: the orientation, the highest value, the
# resolution and its unit, the palette, and the sizes that microscopes write on each page.
_MEANINGFUL_TAGS = (274, 281, 282, 283, 296, 320, 34680, 34682)
# Each page has its own strips or tiles, description, resolution, software, number and date.
_OWN_TAGS = (270, 273, 279, 282, 283, 297, 305, 306, 324, 325)
_INCOMPLETE = "is incomplete: its metadata lists pages that it does not hold"


@dataclass
class Scene:
    """Planes of one shape, type and pixel size."""

    page: TiffPage  # The first, whose tags hold for all.
    letters: str  # tifffile's names of the axes that run over planes. I and Q are unnamed ones.
    lengths: tuple[int, ...]
    samples: tiff_pages.ReadPlanes
    size: PixelSize
    bits: int | None = None  # How many of each sample's bits are used.
    is_in_one_block: bool = False  # The planes lie uncompressed, one after another.
    named_samples: str = ""  # C or S, if the file says that a pixel has channels or colours.


def scene_of(series: TiffPageSeries, size: PixelSize, bits: int | None = None) -> Scene:
    page = series.keyframe
    tiff_pages.check_claims(page)
    letters, lengths = outer_axes(series)
    count = math.prod(lengths)
    if count * page.size != series.size:
        raise Unreadable(_INCOMPLETE)
    offset = None if series.is_multifile or count == 1 else series.dataoffset
    if offset is not None:
        limits.check_claim(offset + series.nbytes, page.parent.filehandle.size)
        samples = tiff_pages.in_block(page, offset)
    elif len(pages := [it for it in series if it is not None]) == count:
        samples = tiff_pages.on_pages(pages)
    else:
        raise Unreadable(_INCOMPLETE)
    within_page = series.axes[len(series.axes) - page.ndim :]
    named = next((letter for letter in "CS" if letter in within_page), "")
    return Scene(page, letters, lengths, samples, size, bits, offset is not None, named)


def outer_axes(series: TiffPageSeries) -> tuple[str, tuple[int, ...]]:
    """The names and the lengths of the axes that run over pages."""
    letters, lengths, pages = "", [], series.size // series.keyframe.size
    for letter, length in zip(series.axes, series.shape, strict=True):
        if pages > 1 and length > 1:
            letters += letter
            lengths.append(length)
            pages //= length
    return letters, tuple(lengths)


def scenes_of_pages(tiff: TiffFile, *, one_by_one: bool) -> list[Scene]:
    """For a file that lays nothing out. Pages that are alike and in a row make a scene.

    tifffile's own series would sort the pages by shape, or trust a few of them to speak for all.
    """
    if not one_by_one and _are_all_alike(tiff):
        return [scene_of(tiff.series[0], PixelSize())]
    pages = [tiff.pages.get(number).aspage() for number in range(len(tiff.pages))]
    if any(page.is_mask for page in pages):
        raise Unreadable(
            "has a page that is a mask, which is applied only in a GeoTIFF file. Save the image "
            "alone, and give the mask to --mask"
        )
    pages = [page for page in pages if not page.is_reduced] or pages[:1]
    scenes = []
    for _, run in itertools.groupby(pages, id if one_by_one else _kind_of):
        first, *rest = alike = list(run)
        tiff_pages.check_claims(first)
        letters, lengths = ("I", (len(alike),)) if rest else ("", ())
        scenes.append(Scene(first, letters, lengths, tiff_pages.on_pages(alike), pixel_size(first)))
    return scenes


def _are_all_alike(tiff: TiffFile) -> bool:
    """Whether the pages have the same tags, found without the cost of parsing them."""
    first, layout, handle = tiff.pages.first, tiff.tiff, tiff.filehandle
    if not (tiff.pages.is_multipage and tiff.is_uniform) or pixel_size(first).steps:
        return False
    try:
        series = tiff.series[0]
    except RuntimeError:  # tifffile has met a page of another size.
        return False
    second = tiff.pages.get(1).aspage()  # The first page often has more tags than the rest.
    if series.kind != "uniform" or _kind_of(first) != _kind_of(second) or first.is_reduced:
        return False
    length, tables = layout.tagnosize + len(second.tags) * layout.tagsize, []
    for offset in [page.offset for page in series if page is not None][1:]:
        handle.seek(offset)
        tables.append(handle.read(length).ljust(length))
    table = np.frombuffer(b"".join(tables), np.uint8).reshape(-1, length)
    differs = (table != table[0]).any(axis=0)
    for tag in second.tags:
        if tag.code in _OWN_TAGS:
            start = tag.offset - second.offset
            differs[start + 2 : start + layout.tagsize] = False  # Only its code must be the same.
    return not differs.any()


def _kind_of(page: TiffPage) -> tuple[object, ...]:
    values = (tag.value for code in _MEANINGFUL_TAGS if (tag := page.tags.get(code)))
    return page.hash, *(it.tobytes() if isinstance(it, np.ndarray) else it for it in values)
