"""One Zarr array of a store, opened from its description and read with its checksums."""

from collections.abc import Sequence

import numpy as np
import zarr
import zarr.abc.store
import zarr.storage
from zarr.abc.buffer import Buffer, BufferPrototype

from otdist.store.faults import Damaged
from otdist.store.files import Files
from otdist.store.spec import TEXT, ArraySpec, Part
from otdist.util.zarr_view import StoreView

Values = np.ndarray | Sequence[str]

_REMEDIES = {
    Part.INPUT: "The `otdist run` or `otdist init` that made it restores it from the input",
    Part.CELLS: "`otdist verify --repair` solves the tile again",
    Part.SUMMARY: "`otdist aggregate` restores it",
}


class StoredArray:
    """One array of a store.

    It takes its shape from the spec and never from the disk, where an append may be under way.
    """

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

    def write(self, where: tuple[slice, ...], values: Values) -> None:
        """Write whole chunks. Given only a part of one, Zarr would read and merge it."""
        if self.spec.dtype == TEXT:
            values = np.asarray(values, np.dtypes.StringDType())
        with self._files.explaining("write to"):
            self._writer[where or ...] = np.asarray(values)

    def holds(self, where: tuple[slice, ...], values: Values) -> bool:
        try:
            saved = self.read(*where)
        except Damaged:
            return False
        if self.spec.dtype == TEXT:
            return saved.tolist() == list(values)
        return np.array_equal(saved, values, equal_nan=saved.dtype.kind == "f")

    def chunk_fault(self, index: tuple[int, ...]) -> str | None:
        """Say why a chunk cannot be read, or return None if it can."""
        key = self._chunk_key(index)
        if self._files.read(key) is None:
            return f"{key} is missing"
        steps = zip(index, self.spec.chunks, strict=True)
        try:
            self.read(*(slice(at * step, (at + 1) * step) for at, step in steps))
        except Damaged:
            return f"{key} is truncated or corrupted: it fails its checksum"
        return None

    def remove_chunk(self, index: tuple[int, ...]) -> None:
        self._files.remove(self._chunk_key(index))

    def _chunk_key(self, index: tuple[int, ...]) -> str:
        return "/".join([self.spec.chunk_folder, *map(str, index)])

    def _open(self, store: zarr.abc.store.Store) -> zarr.Array:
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
            f"missing, cut short or fails its checksum. {_REMEDIES[self.spec.part]}."
        )


class _NoGaps(StoreView):
    """Refuses a missing chunk. Zarr would fill it in, which passes for blank pixels or names."""

    async def get(
        self,
        key: str,
        prototype: BufferPrototype,
        byte_range: zarr.abc.store.ByteRequest | None = None,
    ) -> Buffer:
        chunk = await super().get(key, prototype, byte_range)
        if chunk is None:
            raise ValueError(f"{key} is missing")
        return chunk
