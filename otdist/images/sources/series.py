"""Files that belong together: NetCDF files along time, a DICOM series, and a .hdr with its .img."""

import posixpath
from collections import Counter
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from otdist.images.formats.registry import DICOM, GRIB, NETCDF, TIFF, format_by_name, identify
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
    entries, files = _with_pairs_once(_with_sets_once(entries, files), files)
    return _with_series_joined(entries, files) if options.volumes else entries


def other_parts(file: InputFile, *, by_name_only: bool = False) -> list[InputFile]:
    """The files that are read together with this one, though the user need not name them."""
    if format_by_name(file.name) is TIFF:
        return TIFF.module.other_parts(file, by_name_only=by_name_only)
    if suffix_of(file.name) not in (".hdr", ".img"):
        return []
    return list(filter(None, map(file.beside, (".hdr", ".img", ".mat"))))


def _with_sets_once(entries: list[SourceEntry], files: list[InputFile]) -> list[SourceEntry]:
    """Let the first file of an OME-TIFF set stand for the others, which are then never opened."""
    taken: set[Path] = set()

    def stacks(
        entry: SourceEntry, file: InputFile, options: ReadOptions, role: Role
    ) -> Generator[Stack, None, None]:
        if taken and file.path.resolve() in taken:
            return
        with closing(entry.stacks(options, role)) as found:
            for number, stack in enumerate(found):
                if number == 0:
                    taken.update(path.resolve() for path in stack.other_files)
                yield stack

    return [
        replace(entry, stacks=partial(stacks, entry, file))
        if format_by_name(file.name) is TIFF
        else entry
        for entry, file in zip(entries, files, strict=True)
    ]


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
