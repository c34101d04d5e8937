"""TIFF, by tifffile: which pages make up which images or volumes."""

import logging
import math
import struct
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.formats import tiff_pages
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable, size_text
from otdist.images.stack import Role, Stack, in_sequence, single_image

Plane = Callable[[], Stack]  # decodes a page
_PAGES = "Each page of a TIFF file is one image. For a stack of slices, use --volumes."
# tifffile logs damage and reads on. What matters of it is checked here, and raised.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    with (
        file.on_disk(limits.MAX_LOADED_BYTES) as path,
        TiffFile(path, _multifile=False) as tiff,
    ):
        planes = _planes(tiff)
        makers = _volumes(tiff, planes) if options.volumes else list(planes.values())
        for stack in in_sequence((make() for make in makers), len(makers)):
            if len(makers) > 1 and not options.volumes:
                stack.notes = [_PAGES]
            yield stack


def _planes(tiff: TiffFile) -> dict[int, Plane]:
    """By the number of the page, without thumbnails and masks."""
    pages = [tiff.pages[n].aspage() for n in range(len(tiff.pages))]  # `len` sees through a loop
    _check_last_page(tiff)
    first = pages[0]
    if len(pages) == 1 and (first.is_imagej or first.is_shaped or first.is_stk):
        # One page may stand for a whole stack, whose pixels follow its own.
        count = tiff.series[0].size // first.size
        claimed = (tiff.imagej_metadata or {}).get("images", 1) // first.samplesperpixel
        limits.check_claim(claimed * first.nbytes, count * first.nbytes)
        if count > 1:
            limits.check_claim(first.dataoffsets[0] + count * first.nbytes, tiff.filehandle.size)
            return {n: partial(tiff_pages.read_following, first, n) for n in range(count)}
    full = {n: page for n, page in enumerate(pages) if not (page.is_reduced or page.is_mask)}
    return {n: partial(tiff_pages.read_page, page) for n, page in (full or {0: first}).items()}


def _check_last_page(tiff: TiffFile) -> None:
    layout, handle = tiff.tiff, tiff.filehandle
    if len(tiff.pages):
        handle.seek(tiff.pages.next_page_offset or 0)
        if handle.read(layout.offsetsize) == struct.pack(layout.offsetformat, 0):
            return
    raise Unreadable(f"is truncated or damaged: page {len(tiff.pages) + 1} cannot be found")


def _volumes(tiff: TiffFile, planes: dict[int, Plane]) -> list[Plane]:
    """As the metadata of ImageJ, OME and the like lays them out; without any, all pages are one."""
    if len(planes) == 1:
        return [partial(_lone_page, tiff, *planes.values())]
    layouts = [series for series in tiff.series if len(_outer_axes(series)) > 0]
    if not layouts or layouts[0].kind in ("generic", "uniform"):
        return [partial(_volume, list(planes.values()))]
    volumes: list[Plane] = []
    for series in layouts:
        outer = _outer_axes(series)
        numbers = list(planes) if series.is_truncated else [p.index if p else -1 for p in series]
        if len(numbers) != math.prod(n for _, n in outer) or not planes.keys() >= set(numbers):
            raise Unreadable("is incomplete: its metadata lists pages that it does not hold")
        depth = "".join(name for name, _ in outer).find("Z")  # without a Z, the last axis
        grid = np.moveaxis(np.reshape(numbers, [length for _, length in outer]), depth, -1)
        rows = grid.reshape(-1, grid.shape[-1])
        volumes += [partial(_volume, [planes[number] for number in row]) for row in rows]
    return volumes


def _outer_axes(series: TiffPageSeries) -> list[tuple[str, int]]:
    """The names and lengths of the axes that run over pages."""
    axes, pages = [], series.size // series.keyframe.size
    for name, length in zip(series.axes, series.shape, strict=True):
        if pages > 1 and length > 1:
            axes.append((name, length))
            pages //= length
    return axes


def _lone_page(tiff: TiffFile, plane: Plane) -> Stack:
    """A volume only if the page has three axes. The caller refuses a single slice."""
    stack, page = plane(), tiff.pages.first
    if stack.count > 1:
        return _volume([lambda: stack])
    # tifffile saves an array with an axis of 3 or 4 as colours, unless it is told not to.
    if tiff.is_shaped and page.samplesperpixel > 1:
        return single_image(page.asarray())
    return stack


def _volume(planes: list[Plane]) -> Stack:
    first = planes[0]()
    shape = (len(planes) * first.count, *first.shape)
    limits.check_pixels(shape)
    slices = [first.read(0, first.count)]
    for plane in planes[1:]:
        stack = plane()
        slices.append(stack.read(0, stack.count))
        if slices[-1].shape != slices[0].shape:
            raise Unreadable(
                f"is no volume: its pages differ in shape ({size_text(slices[0].shape[1:])} and "
                f"{size_text(slices[-1].shape[1:])})"
            )
    voxels = np.concatenate(slices)
    return Stack(1, shape, lambda start, stop: voxels[None], first.channels, first.white)
