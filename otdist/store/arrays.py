"""One Zarr array of a store, opened from its description and read with its checksums."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zarr
import zarr.storage

from otdist.store.faults import Damaged
from otdist.store.files import Files

TEXT = "string"


@dataclass(frozen=True)
class ArraySpec:
    path: str
    shape: tuple[int, ...]
    dtype: str  # a NumPy name, or TEXT
    chunks: tuple[int, ...]
    dimensions: tuple[str, ...] = ()  # by default, named after the array
    unsolved: int | str | None = None  # the fill of an array whose chunks may be missing
    attributes: dict[str, str] = field(default_factory=dict)

    @property
    def chunk_count(self) -> int:
        return math.prod(
            -(-size // step) for size, step in zip(self.shape, self.chunks, strict=True)
        )

    def metadata(self) -> dict[str, Any]:
        """Spelled out, so that the format does not move with Zarr's defaults."""
        name = self.path.rpartition("/")[2]
        dimensions = self.dimensions or [f"{name}_{axis}" for axis in range(len(self.shape))]
        blank = {TEXT: "", "bool": False}.get(self.dtype, 0)
        serializer = (
            {"name": "vlen-utf8", "configuration": {}}
            if self.dtype == TEXT
            else {"name": "bytes", "configuration": {"endian": "little"}}
        )
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": blank if self.unsolved is None else self.unsolved,
            "codecs": [
                serializer,
                {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
                {"name": "crc32c"},
            ],
            "dimension_names": list(dimensions),
            "attributes": dict(self.attributes),
        }


class StoredArray:
    """Takes its shape from the spec and never from the disk, where an append may be under way."""

    def __init__(self, files: Files, spec: ArraySpec) -> None:
        self.spec = spec
        self._files = files
        source = files.zarr_store(read_only=True)
        self._reader = self._open(_NoGaps(source) if spec.unsolved is None else source)
        self._writer = self._open(files.zarr_store(read_only=False))

    def read(self, *where: slice) -> np.ndarray:
        with self._files.explaining("read"):
            try:
                return np.asarray(self._reader[where or ...])
            except (ValueError, RuntimeError) as error:
                raise Damaged(self._describe_damage(where)) from error

    def write(self, where: tuple[slice, ...], values: Any) -> None:
        """`where` must cover whole chunks: Zarr would read and merge a part."""
        if self.spec.dtype == TEXT:
            values = np.asarray(values, np.dtypes.StringDType())
        with self._files.explaining("write to"):
            self._writer[where or ...] = values

    def is_intact(self, *where: slice) -> bool:
        try:
            self.read(*where)
        except Damaged:
            return False
        return True

    def bands(self) -> list[slice]:
        """The chunks' ranges along the first axis."""
        size, step = self.spec.shape[0], self.spec.chunks[0]
        return [slice(start, min(start + step, size)) for start in range(0, size, step)]

    def remove_chunk(self, index: tuple[int, ...]) -> None:
        self._files.remove("/".join([self.spec.path, "c", *map(str, index)]))

    def _open(self, store: Any) -> Any:
        return zarr.Array(
            zarr.AsyncArray(
                self.spec.metadata(),  # type: ignore[call-overload]
                zarr.storage.StorePath(store, self.spec.path),
                {"write_empty_chunks": True},
            )
        )

    def _describe_damage(self, where: tuple[slice, ...]) -> str:
        ranges = ", ".join(
            "{}:{}".format(*part.indices(size)[:2])
            for part, size in zip(where, self.spec.shape, strict=False)
        )
        return (
            f"{self._files.address} is damaged: a chunk of {self.spec.path}[{ranges or ':'}] is "
            "missing, cut short or fails its checksum. Run `otdist verify --repair` on it."
        )


class _NoGaps(zarr.storage.WrapperStore):
    """Zarr reads a missing chunk as fill, which would pass for blank pixels or names."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        chunk = await super().get(key, prototype, byte_range)
        if chunk is None:
            raise ValueError(f"{key} is missing")
        return chunk
