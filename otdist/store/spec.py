"""The description of one array, and the Zarr metadata that follows from it."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

Json = dict[str, Any]
TEXT = "string"
# Zarr's two ways to name a chunk: c/0/1 and 0/1. A sync writes one beside the other.
USUAL_KEYS, OTHER_KEYS = "default", "v2"


class Part(Enum):
    """Which stage writes an array, and so can restore it."""

    INPUT = auto()
    CELLS = auto()
    SUMMARY = auto()


@dataclass(frozen=True)
class ArraySpec:
    path: str
    shape: tuple[int, ...]
    dtype: str  # a NumPy name, or TEXT
    chunks: tuple[int, ...]
    part: Part
    dimensions: tuple[str, ...] = ()  # by default, named after the array
    unsolved: int | str | None = None  # the fill of an array whose chunks may be missing
    attributes: dict[str, str] = field(default_factory=dict)
    chunk_keys: str = USUAL_KEYS

    @property
    def chunk_folder(self) -> str:
        return f"{self.path}/c" if self.chunk_keys == USUAL_KEYS else self.path

    @property
    def chunk_count(self) -> int:
        return math.prod(
            -(-size // step) for size, step in zip(self.shape, self.chunks, strict=True)
        )

    def bands(self) -> list[slice]:
        """The chunks' ranges along the first axis."""
        size, step = self.shape[0], self.chunks[0]
        return [slice(start, min(start + step, size)) for start in range(0, size, step)]

    def metadata(self) -> Json:
        """The array's zarr.json, spelled out so that the format does not follow Zarr's defaults."""
        name = self.path.rpartition("/")[2]
        dimensions = self.dimensions or [f"{name}_{axis}" for axis in range(len(self.shape))]
        blank = {TEXT: "", "bool": False}.get(self.dtype, 0)
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": self.chunk_keys, "configuration": {"separator": "/"}},
            "fill_value": blank if self.unsolved is None else self.unsolved,
            "codecs": [
                self._serializer(),
                {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
                {"name": "crc32c"},
            ],
            "dimension_names": list(dimensions),
            "attributes": dict(self.attributes),
        }

    def _serializer(self) -> Json:
        if self.dtype == TEXT:
            return {"name": "vlen-utf8", "configuration": {}}
        if self.dtype in ("bool", "int8", "uint8"):
            return {"name": "bytes"}
        return {"name": "bytes", "configuration": {"endian": "little"}}
