"""The root group's attributes: the one record that says what a store holds."""

import dataclasses
import json
import zlib
from dataclasses import dataclass
from typing import Any

from otdist.errors import InputError
from otdist.store.faults import Damaged
from otdist.store.files import Files
from otdist.store.tiling import Tiling
from otdist.version import __version__

FORMAT = 1
FORMAT_KEY = "otdist_format"
CHECKSUM_KEY = "manifest_crc32"
ROOT_DOCUMENT = "zarr.json"
AXES = ("row", "column")


@dataclass(frozen=True)
class Side:
    """The images along one axis of the matrix."""

    source: str  # what the input was called; for people only
    count: int
    count_before: int  # before the last append; 0 without one
    shape: list[int]  # of an image
    dtype: str  # of the staged pixels
    images_per_chunk: int
    labelled: bool
    fingerprint: str  # SHA-256 of the names and the digests, in the store's order


@dataclass(frozen=True)
class Manifest:
    id: str  # new with each init and overwrite, kept by an append
    revision: int  # how often the images or their labels have changed since
    otdist_version: str  # of the release that made the store
    settings: dict[str, Any]  # `Distance.to_json`
    reading: dict[str, Any]  # how the images were prepared
    dtype: str
    tile: int
    symmetric: bool
    fields: list[str]  # the arrays with a cell for each pair
    pair_seconds: float  # a rough time for one pair on one core
    rows: Side
    columns: Side | None  # None where the columns are the rows' images
    summary: dict[str, Any] | None = None  # its attributes, and its arrays' shapes and dtypes

    @property
    def tiling(self) -> Tiling:
        return Tiling((self.rows.count, self.side("column").count), self.tile, self.symmetric)

    def side(self, axis: str) -> Side:
        return self.columns if axis == "column" and self.columns is not None else self.rows

    def staged_axis(self, axis: str) -> str:
        """The axis under whose name the images of `axis` are staged."""
        return "row" if self.columns is None else axis

    def to_attributes(self) -> dict[str, Any]:
        known = dataclasses.asdict(self)
        return {FORMAT_KEY: FORMAT, **known, CHECKSUM_KEY: _checksum(known)}

    @classmethod
    def from_attributes(cls, attributes: Any) -> "Manifest | None":
        """None where they are damaged."""
        try:
            known = _known_fields(cls, attributes)
            if _checksum(known) != attributes[CHECKSUM_KEY]:
                return None
            for name in "rows", "columns":
                if known[name] is not None:
                    known[name] = Side(**_known_fields(Side, known[name]))
        except (KeyError, TypeError):
            return None
        return cls(**known)


def read_manifest(files: Files) -> Manifest | None:
    """None where no init has finished. Refuses a newer format."""
    attributes = read_root_attributes(files)
    if attributes is None or attributes.keys() == {FORMAT_KEY}:
        return None
    manifest = Manifest.from_attributes(attributes)
    if manifest is None:
        raise root_damaged(files)
    return manifest


def root_damaged(files: Files) -> Damaged:
    return Damaged(
        f"{files.address}/{ROOT_DOCUMENT} is missing, damaged or edited. "
        "`otdist verify --repair` restores it, and --overwrite starts afresh."
    )


def read_root_attributes(files: Files) -> dict[str, Any] | None:
    """None where the root is not otdist's."""
    try:
        attributes = json.loads(files.read(ROOT_DOCUMENT) or b"")["attributes"]
        version = attributes[FORMAT_KEY]
    except (ValueError, KeyError, TypeError):
        return None
    if version != FORMAT:
        raise InputError(
            f"{files.address} is a store of format {version}, newer than format {FORMAT}, which "
            f"otdist {__version__} reads. Upgrade otdist."
        )
    return attributes


def _checksum(known: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(known, sort_keys=True, separators=(",", ":")).encode())


def _known_fields(record: type, saved: dict[str, Any]) -> dict[str, Any]:
    """Users and later releases may add attributes."""
    return {field.name: saved[field.name] for field in dataclasses.fields(record)}
