"""A read-only view of a Zarr store, in which no read gets past our checks."""

import builtins
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AbstractContextManager, nullcontext

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store


class StoreView(Store):
    """All bytes come through `get`, and each request is made within `explaining()`.

    Zarr's `WrapperStore` will not do. It hands each new way of reading, such as `get_sync` or
    `get_ranges`, straight to the store inside. For a plain `Store`, Zarr falls back on `get`.
    """

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(
        self, store: Store, explaining: Callable[[], AbstractContextManager] = nullcontext
    ) -> None:
        super().__init__(read_only=True)
        self._store, self._explaining = store, explaining

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        with self._explaining():
            return await self._store.get(key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        with self._explaining():
            return await self._store.exists(key)

    def list(self) -> AsyncIterator[str]:
        return self._explained(self._store.list())

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self._explained(self._store.list_prefix(prefix))

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self._explained(self._store.list_dir(prefix))

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()  # which raises

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def _explained(self, names: AsyncIterator[str]) -> AsyncIterator[str]:
        with self._explaining():
            async for name in names:
                yield name
