"""Files that belong together: NetCDF files along time, a DICOM series, and a .hdr with its .img."""

import posixpath
from collections import Counter
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from otdist.images.formats.registry import DICOM, GRIB, NETCDF, format_by_name, identify
from otdist.images.input_file import InputFile, stem_of, suffix_of
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable, decoding
from otdist.images.sources.containers import SourceEntry
from otdist.images.stack import Role, Stack
from otdist.util.errors import InputError


def arranged(
    entries: list[SourceEntry], files: list[InputFile], options: ReadOptions, *, may_sort: bool
) -> list[SourceEntry]:
    if all(format_by_name(file.name) in (NETCDF, GRIB) for file in files):
        return _along_time(entries, options, may_sort)
    entries, files = _with_pairs_once(entries, files)
    return _with_series_joined(entries, files) if options.volumes else entries


def other_parts(file: InputFile) -> list[InputFile]:
    """The files that are read together with this one, though the user need not name them."""
    if suffix_of(file.name) in (".tif", ".tiff", ".btf"):
        from otdist.images.formats.geotiff import sidecars

        return list(sidecars(file).values())
    if suffix_of(file.name) not in (".hdr", ".img"):
        return []
    return list(filter(None, map(file.beside, (".hdr", ".img", ".mat"))))


def _with_pairs_once(
    entries: list[SourceEntry], files: list[InputFile]
) -> tuple[list[SourceEntry], list[InputFile]]:
    """Let each .hdr file stand for the .img file of its name, and for SPM's .mat file."""
    headers = {stem_of(file.address) for file in files if suffix_of(file.name) == ".hdr"}
    if not headers:
        return entries, files
    kept = [
        place
        for place, file in enumerate(files)
        if suffix_of(file.name) not in (".img", ".mat") or stem_of(file.address) not in headers
    ]
    return [entries[place] for place in kept], [files[place] for place in kept]


def _along_time(
    entries: list[SourceEntry], options: ReadOptions, may_sort: bool
) -> list[SourceEntry]:
    """Make the files one time series, with dates as names, unless a date comes twice."""
    dates: list[list[str]] = [[] for _ in entries]
    for entry, own in zip(entries, dates, strict=True):
        # What is wrong with a file is reported when it is read.
        with suppress(InputError), closing(entry.stacks(options, Role.MEMBER)) as stacks:
            if not (stack := next(stacks)).is_dated:
                return entries
            own += stack.names or ()
    if len({date for own in dates for date in own}) < sum(map(len, dates)):
        return entries
    order = sorted(range(len(entries)), key=lambda place: dates[place][:1] * may_sort)
    return [replace(entries[place], is_part_of_series=True) for place in order]


def _with_series_joined(entries: list[SourceEntry], files: list[InputFile]) -> list[SourceEntry]:
    """Make one entry of each DICOM series.

    A series is named after its folder if it is alone there, and otherwise after its first file.
    """
    groups: dict[tuple[str, int | str], list[int]] = {}
    for place, (entry, file) in enumerate(zip(entries, files, strict=True)):
        series = _series_of(file)
        key = posixpath.dirname(entry.name), place if series is None else series
        groups.setdefault(key, []).append(place)
    joined, in_folder = [], Counter(folder for folder, _ in groups)
    for (folder, _), places in groups.items():
        entry = entries[places[0]]
        if len(places) > 1:
            entry = replace(entry, stacks=partial(_volume, [files[place] for place in places]))
            if folder and in_folder[folder] == 1:
                entry.name, entry.label = folder, posixpath.dirname(entry.label or "") or None
        joined.append(entry)
    return joined


def _series_of(file: InputFile) -> str | None:
    with suppress(Unreadable), decoding(DICOM.name):
        if format_by_name(file.name) in (DICOM, None) and identify(file)[0] is DICOM:
            return DICOM.module.series_of(file)
    return None


def _volume(files: list[InputFile], *_: object) -> Generator[Stack, None, None]:
    with decoding(DICOM.name):
        yield DICOM.module.volume_of_series(files)
