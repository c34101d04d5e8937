"""TIFF, by tifffile: which pages make up which images or volumes."""

import logging
import math
import struct
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from tifffile import PLANARCONFIG, TiffFile, TiffPage, TiffPageSeries

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray
from otdist.images.arrays.named_axes import named_axes, stack_of_array
from otdist.images.formats import geotiff, tiff_pages
from otdist.images.formats.tiff_tags import Declared
from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable
from otdist.images.stack import (
    Role,
    Stack,
    check_channel,
    in_sequence,
    single_image,
    volume_of,
)

Plane = Callable[[], Stack]  # decodes a page
_PAGES = "Each page of a TIFF file is one image. For a stack of slices, use --volumes."
_MASK_PAGE = "A TIFF file's mask page is not applied. To leave cells out, give --mask a file."
_STACK_AS_COLOUR = (
    "A TIFF file has 3 or 4 planes that are read as the colours of one picture; --color says so. "
    "tifffile marks any such stack that way: if they are images, save them with "
    "photometric='minisblack', and if they are channels, take one with --channel N."
)
_AXIS_NAMES = {"X": "x", "Y": "y", "Z": "z", "C": "channel", "S": "channel", "T": "time"}
# tifffile logs damage and reads on. What matters of it is checked here, and raised.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    with (
        file.on_disk(limits.MAX_LOADED_BYTES) as path,
        TiffFile(path, _multifile=False) as tiff,
    ):
        if len(tiff.pages) and geotiff.is_georeferenced(file, tiff):
            _check_last_page(tiff)
            yield from geotiff.read(file, options, role)
            return
        pages = [tiff.pages[n].aspage() for n in range(len(tiff.pages))]  # `len` ends a loop
        planes = _planes(tiff, pages, options)
        described = tiff.is_imagej or tiff.is_ome or '"axes"' in tiff.pages.first.description
        letters = tiff.series[0].axes if described or tiff.is_lsm else ""
        in_page = letters.rstrip("SC") if tiff.pages.first.samplesperpixel > 1 else letters
        if {"X", "Y"} <= set(letters) and not in_page.endswith("YX"):
            yield _as_array(tiff.series[0], options, role)
            return
        grids = _page_numbers(tiff, planes, options, role)
        is_by_page = options.channel is not None and sum(it.size for it in grids) < len(planes)
        makers = _makers(tiff, planes, grids, options)
        has_channels = "C" in letters and tiff.pages.first.samplesperpixel == 1
        takes_each_channel = has_channels and options.channel is None
        notes = [] if takes_each_channel else _notes(tiff, letters, len(makers), options)
        notes += [_MASK_PAGE] * any(page.is_mask for page in pages)
        for stack in in_sequence((make() for make in makers), len(makers)):
            if takes_each_channel:
                stack.mark_channels_as_images()
            stack.notes = [*stack.notes, *notes]
            stack.is_one_channel |= is_by_page
            yield stack


def _makers(
    tiff: TiffFile, planes: dict[int, Plane], grids: list[np.ndarray], options: ReadOptions
) -> list[Plane]:
    """One for each image."""
    declared = Declared(tiff, options)
    rows: list[list[Plane]] = [
        [partial(_plane, declared, planes[number]) for number in row] for it in grids for row in it
    ]
    if options.volumes:
        return [partial(_volume, tiff, declared, row) for row in rows]
    return [plane for row in rows for plane in row]


def _plane(declared: Declared, decode: Plane) -> Stack:
    return declared.applied_to(decode())


def _as_array(series: TiffPageSeries, options: ReadOptions, role: Role) -> Stack:
    """For a file whose pages are not its rows and columns."""
    limits.check_unpacked(series.nbytes)
    axes = named_axes([_AXIS_NAMES.get(letter) for letter in series.axes])
    return stack_of_array(
        LazyArray(series.shape, series.asarray().__getitem__, axes=axes), options, role
    )


def _notes(tiff: TiffFile, letters: str, count: int, options: ReadOptions) -> list[str]:
    first = tiff.pages.first
    is_planar = first.samplesperpixel > 1 and first.planarconfig == PLANARCONFIG.SEPARATE
    if first.is_shaped and is_planar and options.channel is None:
        return [_STACK_AS_COLOUR] * (not options.color and not options.volumes)
    are_times = "T" in letters and "Z" not in letters
    return [_PAGES] * (count > 1 and not (options.volumes or are_times))


def _planes(tiff: TiffFile, pages: list[TiffPage], options: ReadOptions) -> dict[int, Plane]:
    """By the number of the page, without thumbnails and masks."""
    _check_last_page(tiff)
    first, channel = pages[0], options.channel
    if len(pages) == 1 and (first.is_imagej or first.is_shaped or first.is_stk):
        # One page may stand for a whole stack, whose pixels follow its own.
        count = tiff.series[0].size // first.size
        claimed = (tiff.imagej_metadata or {}).get("images", 1) // first.samplesperpixel
        limits.check_claim(claimed * first.nbytes, count * first.nbytes)
        if count > 1:
            limits.check_claim(first.dataoffsets[0] + count * first.nbytes, tiff.filehandle.size)
            return {n: partial(tiff_pages.read_following, first, n, channel) for n in range(count)}
    full = {n: page for n, page in enumerate(pages) if not (page.is_reduced or page.is_mask)}
    return {n: partial(tiff_pages.read_page, it, channel) for n, it in (full or {0: first}).items()}


def _check_last_page(tiff: TiffFile) -> None:
    layout, handle = tiff.tiff, tiff.filehandle
    if len(tiff.pages):
        handle.seek(tiff.pages.next_page_offset or 0)
        if handle.read(layout.offsetsize) == struct.pack(layout.offsetformat, 0):
            return
    raise Unreadable(f"is truncated or damaged: page {len(tiff.pages) + 1} cannot be found")


def _page_numbers(
    tiff: TiffFile, planes: dict[int, Plane], options: ReadOptions, role: Role
) -> list[np.ndarray]:
    """The pages to read, with a row for each volume, as ImageJ, OME and the like lay them out."""
    channel = options.channel if tiff.pages.first.samplesperpixel == 1 else None
    everything = [np.array([list(planes)])]
    if len(planes) == 1 or not (options.volumes or channel is not None):
        return everything
    layouts = [series for series in tiff.series if _outer_axes(series)]
    if not layouts or (layouts[0].kind in ("generic", "uniform") and options.volumes):
        return everything
    grids = []
    for series in layouts:
        letters, lengths = map(list, zip(*_outer_axes(series), strict=True))
        numbers = list(planes) if series.is_truncated else [p.index if p else -1 for p in series]
        if len(numbers) != math.prod(lengths) or not planes.keys() >= set(numbers):
            raise Unreadable("is incomplete: its metadata lists pages that it does not hold")
        grid = np.reshape(numbers, lengths)
        # Pages without a name are channels if they are not needed to count, nor for the depth.
        unnamed = [place for place, letter in enumerate(letters) if letter in "QI"]
        is_spare = len(letters) > (role is Role.DATA_SET) + options.volumes
        places = (
            [letters.index("C")]
            if "C" in letters
            else unnamed[: len(unnamed) - options.volumes][-1:] * is_spare
        )
        if channel is not None and places:
            check_channel(channel, lengths[places[0]])
            grid = grid.take([channel], places[0])
        if options.volumes:
            grid = np.moveaxis(grid, "".join(letters).find("Z"), -1)  # without a Z, the last axis
        grids.append(grid.reshape(-1, grid.shape[-1]))
    return grids


def _outer_axes(series: TiffPageSeries) -> list[tuple[str, int]]:
    """The names and lengths of the axes that run over pages."""
    axes, pages = [], series.size // series.keyframe.size
    for name, length in zip(series.axes, series.shape, strict=True):
        if pages > 1 and length > 1:
            axes.append((name, length))
            pages //= length
    return axes


def _volume(tiff: TiffFile, declared: Declared, planes: list[Plane]) -> Stack:
    """A lone page is one only if it has three axes. The caller refuses a single slice."""
    page = tiff.pages.first
    if len(planes) > 1 or page.imagedepth > 1:
        return volume_of((plane() for plane in planes), len(planes), declared.depth)
    # tifffile saves an array with an axis of 3 or 4 as colours, unless it is told not to.
    is_array = tiff.is_shaped and page.samplesperpixel > 1
    return single_image(page.asarray()) if is_array else planes[0]()
