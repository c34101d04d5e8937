"""Signs that a sync's images are gone by accident, as when a disk is not mounted."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from otdist.images.dataset import ImageSet
from otdist.images.sources.listing import is_clutter
from otdist.images.sources.named_files import identity
from otdist.pipeline.job import Job
from otdist.store.input_record import is_local, recorded_files
from otdist.store.store import Store


def sign_of_accident(
    names: list[str], dropped: np.ndarray, images: ImageSet, store: Store, job: Job
) -> str | None:
    """Say why dropping these images looks like an accident, or return None if it does not.

    `dropped` holds their places among the store's `names`.
    """
    if not len(dropped):
        return None
    recorded = recorded_files(store)
    files = {*job.input_files, *(recorded or ())}
    gone = sorted(file for file in files if is_local(file) and identity(file) is None)
    if link := next(filter(os.path.lexists, gone), None):
        return f"{link} is a broken link"
    # The images' names show their folders, on S3 and in archives too. Dates and given names do not.
    if job.read.names is None and any("/" in name for name in names):
        emptied = _folders(names[place] for place in dropped) - _folders(images.names)
    elif recorded is None:
        emptied = set(_dead_ends(job))
    else:
        emptied = _emptied_on_disk(gone, job)
    if emptied:
        return f"the folder {min(emptied)} has lost all its images"
    if 2 * len(dropped) > len(names):
        return f"{images.source} no longer has their pixels"
    return None


def _emptied_on_disk(gone: list[str], job: Job) -> set[str]:
    """Only folders within today's input count, since the whole of it may have been moved."""
    today = set(job.input_files)
    emptied = _folders(gone) - _folders(today)
    if isinstance(job.source, list):  # as from a shell's wildcard, which names no folder
        return set(filter(os.path.lexists, emptied))
    return {folder for folder in emptied if _folders([folder]) & today}


def _dead_ends(job: Job) -> Iterator[str]:
    """The empty folders and broken links within today's input.

    If a store has no record of its files, any of these may have held some of them.
    """
    today = set(job.input_files)
    for folder in _folders(today):
        if is_local(folder) and (folder in today or _folders([folder]) & today):
            with suppress(OSError):  # it lies in an archive
                yield from map(str, filter(_is_dead_end, Path(folder).iterdir()))


def _is_dead_end(path: Path) -> bool:
    if is_clutter(path.name):
        return False
    return not any(path.iterdir()) if path.is_dir() else not path.exists()


def _folders(paths: Iterable[str]) -> set[str]:
    """All the folders that contain these paths, directly or further up."""
    found: set[str] = set()
    for path in paths:
        while (path := path.rpartition("/")[0]) and path not in found:
            found.add(path)
    return found
