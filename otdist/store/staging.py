"""Putting images into a store: a new one, a grown one, or one whose staged chunks were damaged."""

import hashlib
import json
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from otdist.distance.images import Images
from otdist.distance.support import Support
from otdist.store import input_record, layout
from otdist.store.aggregates import drop_aggregates
from otdist.store.arrays import StoredArray, Values
from otdist.store.files import Files
from otdist.store.manifest import AXES, Manifest, Side, sound_manifest
from otdist.store.metadata import commit, commit_empty
from otdist.store.packing import Packer
from otdist.store.spec import USUAL_KEYS, ArraySpec
from otdist.store.store import Store
from otdist.util.cached import cached_property
from otdist.util.progress import SILENT, Progress

_PIXEL_CHUNK_BYTES = 2**18
_QUICK_CHUNKS = 500  # staging no more than this many needs no progress bar

Band = Callable[[slice], Values]


@dataclass(frozen=True)
class Staged:
    """All the images along one axis, old and new, in the store's order."""

    source: str
    names: Sequence[str]
    labels: Sequence[str] | None
    digests: np.ndarray
    positions: np.ndarray  # in the input
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[slice], Images]
    supports: Sequence[Support] | None = None  # of each image, unless they share a grid of `shape`
    thumbnail_at: Callable[[int], np.ndarray] | None = None  # of the picture behind a histogram

    @cached_property
    def packer(self) -> Packer | None:
        return None if self.supports is None else Packer(self.supports, self.read)

    def band_readers(self, manifest: Manifest, axis: str) -> dict[str, Band]:
        """For the arrays that hold the images themselves, by path."""
        if self.packer is None:
            return {layout.pixels_path(manifest, axis): lambda band: self.read(band).values}
        return {
            layout.pixels_path(manifest, axis): self.packer.values,
            layout.supports_path(manifest, axis): self.packer.records,
            layout.extents_path(manifest, axis): self.packer.extents.__getitem__,
        }

    def thumbnails(self, band: slice) -> np.ndarray:
        assert self.thumbnail_at is not None
        return np.array([self.thumbnail_at(index) for index in range(band.start, band.stop)])

    def describe(self, before: Side | None = None) -> Side:
        """The manifest's entry for them. It reuses the pixel array of `before` if it can."""
        same_form = before is not None and (before.packed is None) == (self.packer is None)
        if before is not None and same_form and np.can_cast(self.dtype, before.dtype, "safe"):
            dtype, per_chunk = before.dtype, before.images_per_chunk
        else:
            cells = self.packer.lengths.largest if self.packer else math.prod(self.shape)
            image_bytes = cells * self.dtype.itemsize
            dtype, per_chunk = self.dtype.name, max(_PIXEL_CHUNK_BYTES // image_bytes, 1)
        return Side(
            source=self.source,
            count=len(self.names),
            count_before=0 if before is None else before.count,
            shape=list(self.shape),
            dtype=dtype,
            images_per_chunk=per_chunk,
            labelled=self.labels is not None,
            fingerprint=fingerprint(self.names, self.digests),
            packed=self.packer.lengths if self.packer else None,
        )


@dataclass(frozen=True)
class Contents:
    """What a store should hold once it is staged."""

    manifest: Manifest
    images: Mapping[str, Staged]  # by axis
    kept: Mapping[str, np.ndarray]  # by name
    skipped: list[tuple[str, str]]
    relabelled: bool = False  # some old image has another label than it had
    # Under a sync that does more than append: by axis, each image's index before it, or -1.
    origins: Mapping[str, np.ndarray] | None = None
    reading: bytes | None = None  # a record of how the input was read
    input_files: Collection[str] | None = ()  # that it was read from; None if not all are known

    def band_readers(self) -> dict[str, Band]:
        """By the path of each input array."""
        readers: dict[str, Band] = {
            layout.kept_path(name): array.__getitem__ for name, array in self.kept.items()
        }
        for axis in AXES:
            images = self.images[self.manifest.staged_axis(axis)]
            readers[axis] = images.names.__getitem__
            if images.labels is not None:
                readers[layout.label_path(axis)] = images.labels.__getitem__
            readers[layout.digest_path(self.manifest, axis)] = images.digests.__getitem__
            readers |= images.band_readers(self.manifest, axis)
            readers[layout.thumbnail_path(self.manifest, axis)] = images.thumbnails
            readers[layout.position_path(self.manifest, axis)] = images.positions.__getitem__
        return readers

    def skipped_file(self) -> bytes:
        return json.dumps(self.skipped).encode()


def fingerprint(names: Sequence[str], digests: np.ndarray) -> str:
    hasher = hashlib.sha256("\0".join(names).encode())
    hasher.update(digests.astype("<u8").tobytes())
    return hasher.hexdigest()


def stage(files: Files, contents: Contents, before: Store | None, progress: Progress) -> Store:
    """Take a store from `before` (None: start afresh) to `contents`, writing only what differs.

    Until the commit, readers see the store as it was: the last chunk of an array is rewritten
    with its old entries unchanged.
    """
    manifest = contents.manifest
    if before is None:
        _clear(files, manifest)
    elif contents.relabelled:
        drop_aggregates(before)
    write_input(files, contents, before, progress)
    return commit_contents(files, contents)


def commit_contents(files: Files, contents: Contents) -> Store:
    manifest = contents.manifest
    records = {layout.SKIPPED: contents.skipped_file(), layout.READING: contents.reading}
    if contents.input_files is not None:
        records[layout.INPUTS] = input_record.record(files.address, contents.input_files)
    for key, data in records.items():
        if data is not None and files.read(key) != data:
            files.write(key, data)
    commit(files, manifest)
    remove_unlisted(files, manifest)
    return Store(files, manifest)


def write_input(files: Files, contents: Contents, before: Store | None, progress: Progress) -> None:
    specs, readers = layout.input_arrays(contents.manifest), contents.band_readers()
    chunks = sum(spec.chunk_count for spec in specs)
    shown = progress if chunks > _QUICK_CHUNKS else SILENT
    with shown.bar("Staging", chunks, "chunks") as advance:
        for spec in specs:
            array = StoredArray(files, spec)
            for band in spec.bands():
                values = readers[spec.path](band)
                if before is None or not array.holds((band,), values):
                    array.write((band,), values)
                advance(1)


def _clear(files: Files, manifest: Manifest) -> None:
    """Remove a store's arrays, but not its lock, nor what a user keeps in its folder."""
    fields = [*manifest.fields, *(sound_manifest(files) or manifest).fields]
    present = {field.name for field in fields}.intersection(files.children(""))
    commit_empty(files)  # from here on, a kill leaves an unfinished init and no mixture
    for folder in (*layout.PUBLIC_FOLDERS, *present, layout.MARKS, layout.PARTS):
        files.remove_folder(folder)
    _remove_internal(files, keep={layout.LEDGER})


def remove_unlisted(files: Files, manifest: Manifest) -> None:
    """Remove what an append or a sync has replaced, and what killed drivers left behind."""
    listed = set(layout.all_arrays(manifest))
    _remove_internal(files, keep=listed)
    for spec in (*layout.field_arrays(manifest), *layout.input_arrays(manifest)):
        for name in files.children(spec.path):
            if name.isdecimal() if spec.chunk_keys == USUAL_KEYS else name == "c":
                _remove_chunks(files, spec, name)
    for name in files.children(layout.MARKS):
        if name != manifest.id and not _is_hidden(name):
            files.remove_folder(f"{layout.MARKS}/{name}")
    in_use = {path.split("/")[0] for path in listed}
    if manifest.summary is not None:  # which may have no arrays
        in_use.add(layout.SUMMARY)
    for name in files.children(""):
        if name.startswith("zarr.") and name.endswith(".partial"):
            files.remove(name)
        elif name in layout.PUBLIC_FOLDERS and name not in in_use:
            files.remove_folder(name)


def _remove_chunks(files: Files, spec: ArraySpec, name: str) -> None:
    is_file = len(spec.shape) == 1 and name != "c"
    (files.remove if is_file else files.remove_folder)(f"{spec.path}/{name}")


def _remove_internal(files: Files, keep: set[str]) -> None:
    for name in files.children(layout.INTERNAL):
        path = f"{layout.INTERNAL}/{name}"
        if name.endswith(".partial"):
            files.remove(path)
        elif name != "zarr.json" and path not in keep and not _is_hidden(name):
            files.remove_folder(path)


def _is_hidden(name: str) -> bool:
    """True for files such as .DS_Store, or NFS's stand-in for a deleted file that is open."""
    return name.startswith(".")
