"""The root group's attributes: the one record that says what a store holds."""

import dataclasses
import json
import math
import secrets
import zlib
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from otdist.distance.saved import digest
from otdist.migrations.formats import OLDER_KEYS, upgraded
from otdist.store.faults import Damaged
from otdist.store.files import Files
from otdist.store.spec import USUAL_KEYS, Json
from otdist.store.tiling import BandTiling, Tiling
from otdist.util.errors import InputError
from otdist.version import __version__

FORMAT = 3  # the one that is written
FORMAT_KEY = "otdist_format"
CHECKSUM_KEY = "manifest_crc32"
ROOT_DOCUMENT = "zarr.json"
AXES = ("row", "column")
MATRIX = "matrix"

# The name of the kept array that lists the columns which a band has yet to be compared with after
# a sync. It applies to the bands whose marks count missing pairs.
UNSEEN_COLUMNS = "unseen_columns"

_NOUNS = {"neighbors": "table of neighbours"}  # for products whose name is not a singular noun

_READABLE = (*OLDER_KEYS, FORMAT)

_Record = TypeVar("_Record")


@dataclass(frozen=True)
class Packed:
    """The lengths of the flat arrays that hold images with their own supports."""

    values: int
    records: int
    largest: int  # the most values that one image has


@dataclass(frozen=True)
class Side:
    """The images along one axis."""

    source: str  # what the input was called; for people only
    count: int
    count_before: int  # before the last append; 0 without one
    shape: list[int]  # of an image; empty if they are `packed`
    dtype: str  # of the staged pixels
    images_per_chunk: int
    labelled: bool
    fingerprint: str  # SHA-256 of the names and the digests, in the store's order
    packed: Packed | None = None  # set where each image has its own support

    @property
    def largest_size(self) -> int:
        """The most cells that an image has."""
        return self.packed.largest if self.packed else math.prod(self.shape)


@dataclass(frozen=True)
class Field:
    """An array that tasks fill. One named `converged` counts its zeros in `status`."""

    name: str
    dtype: str
    unsolved: int | str  # what its cells hold until then: a whole number, or "NaN"


def matrix_field(name: str, dtype: str) -> Field:
    return Field(name, "int8", -1) if name == "converged" else Field(name, dtype, "NaN")


@dataclass(frozen=True)
class Bands:
    """The shape of fields that have a fixed number of cells for each row image."""

    dimension: str  # the name of their second axis
    width: int
    over_columns: bool  # a row depends on all the columns' images, and not on its own alone


@dataclass(frozen=True)
class Kept:
    """An array that the distance or the product needs, such as a cost matrix."""

    shape: list[int]
    dtype: str
    sha256: str

    @classmethod
    def of(cls, array: np.ndarray) -> "Kept":
        return cls(list(array.shape), array.dtype.name, digest(array))


@dataclass(frozen=True)
class Manifest:
    id: str  # new with each init, overwrite and sync, kept by an append
    revision: int  # how often the images or their labels have changed since
    otdist_version: str  # of the release that made the store
    settings: Json  # `Distance.to_json`
    reading: Json  # how the images were prepared
    dtype: str
    tile: int
    symmetric: bool
    fields: list[Field]
    pair_seconds: float  # a rough time for one pair on one core
    rows: Side
    columns: Side | None  # None where the columns are the rows' images
    product: str = MATRIX
    product_options: Json = dataclasses.field(default_factory=dict)
    bands: Bands | None = None  # None where the fields have a cell for each pair
    kept: dict[str, Kept] = dataclasses.field(default_factory=dict)
    chunk_keys: str = USUAL_KEYS  # how the chunks of the fields and the input are named
    summary: Json | None = None  # its attributes, and its arrays' shapes and dtypes
    first_format: int = FORMAT  # the format in which the store was made

    @property
    def tiling(self) -> Tiling:
        rows, columns = self.rows.count, self.side("column").count
        if self.bands is None:
            return Tiling((rows, columns), self.tile, self.symmetric)
        shape = rows, columns if self.bands.over_columns else 1
        return BandTiling(shape, self.tile, False, self.bands.width)

    @property
    def title(self) -> str:
        return "{:,} x {:,} {}".format(*self.tiling.array_shape, self.noun)

    @property
    def noun(self) -> str:
        return _NOUNS.get(self.product, self.product)

    @property
    def has_thumbnails(self) -> bool:
        """Whether the images are histograms, so that the store keeps a small picture of each."""
        return self.reading.get("histogram") is not None

    @property
    def lineage(self) -> str:
        """The half of the id that a sync keeps, and an overwrite does not."""
        return self.id[:16]

    def next_id(self) -> str:
        return self.lineage + secrets.token_hex(8)

    def side(self, axis: str) -> Side:
        return self.columns if axis == "column" and self.columns is not None else self.rows

    def staged_axis(self, axis: str) -> str:
        """The axis under whose name the images of `axis` are staged."""
        return "row" if self.columns is None else axis

    def to_attributes(self) -> Json:
        own = dataclasses.asdict(self)
        return {FORMAT_KEY: FORMAT, **own, CHECKSUM_KEY: _checksum(own)}

    @classmethod
    def from_attributes(cls, attributes: Json, address: str) -> "Manifest | None":
        """Read the attributes of any format, ignoring a user's own. None if they are damaged."""

        def record(kind: type[_Record], saved: Json) -> _Record:
            refuse_unknown("setting", saved, kind.__annotations__, address)
            return kind(**saved)

        try:
            version = attributes[FORMAT_KEY]
            own = {key: attributes[key] for key in _own_keys(version) if key in attributes}
            if version not in _READABLE or _checksum(own) != attributes[CHECKSUM_KEY]:
                return None
            if version != FORMAT:
                own = upgraded(version, own)
            for key in "rows", "columns":
                if packed := (own.get(key) or {}).get("packed"):
                    own[key] = own[key] | {"packed": record(Packed, packed)}
            for key, kind in ("rows", Side), ("columns", Side), ("bands", Bands):
                own[key] = own.get(key) and record(kind, own[key])
            own["fields"] = [record(Field, field) for field in own["fields"]]
            own["kept"] = {name: record(Kept, array) for name, array in own["kept"].items()}
        except (KeyError, TypeError):
            return None
        return cls(**own)


def refuse_unknown(what: str, found: Iterable[str], known: Collection[str], address: str) -> None:
    if unknown := [repr(name) for name in found if name not in known]:
        raise InputError(
            f"{address} was made with the {what} {', '.join(unknown)}, which otdist {__version__} "
            "does not know. Upgrade otdist."
        )


def read_manifest(files: Files) -> Manifest | None:
    """Read the manifest, or return None if no init has finished. A newer format is refused."""
    attributes = read_root_attributes(files)
    if attributes is None or attributes.keys() == {FORMAT_KEY}:
        return None
    manifest = Manifest.from_attributes(attributes, files.address)
    if manifest is None:
        raise root_damaged(files)
    return manifest


def sound_manifest(files: Files) -> Manifest | None:
    with suppress(Damaged):
        return read_manifest(files)
    return None


def root_damaged(files: Files) -> Damaged:
    return Damaged(
        f"{files.address}/{ROOT_DOCUMENT} is missing, damaged or edited. "
        "`otdist verify --repair` restores it, and --overwrite starts afresh."
    )


def read_root_attributes(files: Files) -> Json | None:
    """The attributes of the root, or None if there is no root that otdist wrote."""
    try:
        attributes = json.loads(files.read(ROOT_DOCUMENT) or b"")["attributes"]
        version = attributes[FORMAT_KEY]
    except (ValueError, KeyError, TypeError):
        return None
    if version not in _READABLE:
        raise InputError(
            f"{files.address} is a store of format {version}, newer than format {FORMAT}, "
            f"which otdist {__version__} reads. Upgrade otdist."
        )
    return attributes


def users_attributes(attributes: Json) -> Json:
    """The attributes that a user added to the root.

    One whose name was free in the store's format, but is otdist's in today's, gets a prefix.
    """
    own = {FORMAT_KEY, CHECKSUM_KEY, *_own_keys(attributes.get(FORMAT_KEY, FORMAT))}
    return {
        f"user_{key}" if key in _own_keys(FORMAT) else key: value
        for key, value in attributes.items()
        if key not in own
    }


def _checksum(known: Json) -> int:
    return zlib.crc32(json.dumps(known, sort_keys=True, separators=(",", ":")).encode())


def _own_keys(version: int) -> Collection[str]:
    return OLDER_KEYS.get(version) or [field.name for field in dataclasses.fields(Manifest)]
