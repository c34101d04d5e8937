"""TIFF, by tifffile: which kind of TIFF a file is, and the scenes that it holds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray
from otdist.images.arrays.named_axes import named_axes, stack_of_array
from otdist.images.formats import geotiff, ome_tiff, tiff_flavours
from otdist.images.formats.tiff_pages import check_last_page, open_tiff
from otdist.images.formats.tiff_scenes import Scene, outer_axes, scene_of, scenes_of_pages
from otdist.images.formats.tiff_stacks import SceneReader
from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable, decoding
from otdist.images.stack import Role, Stack, single_image, volume_of
from otdist.util.errors import InputError

_AXIS_NAMES = {"X": "x", "Y": "y", "Z": "z", "C": "channel", "S": "channel", "T": "time"}


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    with file.on_disk(limits.MAX_LOADED_BYTES) as path, open_tiff(path) as tiff:
        if not tiff.pages:
            check_last_page(tiff)
        if tiff.is_ome:
            found = ome_tiff.set_of(tiff, _folder_of(file, path))
            with ome_tiff.open_scenes(tiff, found) as scenes:
                for stack in _stacks(scenes, options, role):
                    stack.other_files = found.other_files
                    yield stack
        elif geotiff.is_georeferenced(file, tiff):
            check_last_page(tiff)
            yield from geotiff.read(file, options, role)
        else:
            yield from _read_other_kinds(tiff, options, role)


def other_parts(file: InputFile, *, by_name_only: bool) -> list[InputFile]:
    """The files that reading this one would open. What is wrong with it is left for `read`."""
    members: Sequence[Path] = ()
    with suppress(InputError), decoding("TIFF"):
        if not by_name_only and file.path.is_file():
            with open_tiff(file.path) as tiff:
                members = ome_tiff.other_files(tiff, file.path.parent)
    return [*geotiff.sidecars(file).values(), *(InputFile(str(path)) for path in members)]


def _folder_of(file: InputFile, on_disk: Path) -> Path | None:
    return on_disk.parent if on_disk == file.path else None


def _read_other_kinds(tiff: TiffFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    tiff_flavours.check_is_applied(tiff)
    first, layouts = tiff.pages.first, _layouts(tiff)
    # Nothing needs the pages of an ImageJ stack after the first, and it takes long to find them.
    if not (layouts and layouts[0].kind == "imagej" and layouts[0].dataoffset):
        check_last_page(tiff)
    is_lone = first.is_shaped and len(tiff.pages) == 1 and first.samplesperpixel > 1
    if layouts and not _has_rows_and_columns_in_pages(layouts[0]):
        yield _as_array(layouts, options, role)
    elif options.volumes and is_lone and not (first.imagedepth > 1 or tiff.series[0].ndim > 3):
        # tifffile saves an array with an axis of 3 or 4 as colours, unless it is told not to.
        yield single_image(first.asarray())
    elif layouts:
        scenes = [scene_of(it, tiff_flavours.pixel_size(it.keyframe)) for it in layouts]
        yield from _stacks(scenes, options, role)
    elif options.volumes and len(tiff.pages) > 1:
        yield _volume_of_pages(scenes_of_pages(tiff, one_by_one=True), options, role)
    else:
        yield from _stacks(scenes_of_pages(tiff, one_by_one=False), options, role)


def _layouts(tiff: TiffFile) -> list[TiffPageSeries]:
    """The series of a file whose metadata says more of its pages than their order."""
    page = tiff.pages.first
    if page.is_svs or page.is_lsm or page.is_stk:
        return tiff.series[:1]  # The others are thumbnails, or photographs of the slide's label.
    if page.is_imagej and not page.is_shaped:
        if tiff.series[0].kind != "imagej":
            raise Unreadable("is truncated or damaged: its ImageJ header does not fit its pages")
        return tiff.series
    has_axes = '"axes"' in page.description
    is_stack = tiff.pages.is_multipage or '"truncated"' in page.description
    if not (page.is_shaped and (has_axes or is_stack)):
        return []
    found = [it for it in tiff.series if not (it.keyframe.is_reduced or it.keyframe.is_subifd)]
    is_laid_out = (has_axes and len(found) == 1) or any(outer_axes(it)[0] for it in found)
    return found if is_laid_out and all(it.kind == "shaped" for it in found) else []


def _stacks(scenes: list[Scene], options: ReadOptions, role: Role) -> Iterator[Stack]:
    readers = [SceneReader(scene, options, role) for scene in scenes]
    following = total = sum(reader.count for reader in readers)
    for reader in readers:
        for stack in reader.stacks():
            following -= stack.count
            stack.numbered, stack.following = total > 1, following
            is_whole_file = stack.count == total and not options.volumes
            stack.rereadable = is_whole_file and scenes[0].is_in_one_block
            if total > 1 and not options.volumes:
                stack.choose("one for each page")
            yield stack


def _volume_of_pages(pages: list[Scene], options: ReadOptions, role: Role) -> Stack:
    flat = replace(options, volumes=False)
    slices = (SceneReader(page, flat, role).slices(np.zeros(1, int)) for page in pages)
    if len(pages) == 1:  # The other pages are thumbnails.
        return next(_stacks(pages, options, role))
    volume = volume_of(slices, len(pages), partial(pages[0].size.axis, "z"))
    volume.numbered = False
    return volume


def _has_rows_and_columns_in_pages(series: TiffPageSeries) -> bool:
    letters = series.axes.rstrip("SC") if series.keyframe.samplesperpixel > 1 else series.axes
    is_named = '"axes"' in series.keyframe.description and {"X", "Y"} <= set(letters)
    return letters.endswith("YX") or not is_named


def _as_array(layouts: list[TiffPageSeries], options: ReadOptions, role: Role) -> Stack:
    series, *others = layouts
    if others:
        raise Unreadable("holds several arrays whose pages are no images. Save each on its own")
    limits.check_unpacked(series.nbytes)
    axes = named_axes([_AXIS_NAMES.get(letter) for letter in series.axes])
    return stack_of_array(
        LazyArray(series.shape, series.asarray().__getitem__, axes=axes), options, role
    )
