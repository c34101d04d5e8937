"""A Zarr store whose failures are told apart from damaged bytes."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import WrapperStore


class ExplainedStore(WrapperStore):
    """For reading. Each request is made within `explaining()`."""

    def __init__(self, store: Store, explaining: Callable[[], AbstractContextManager]) -> None:
        super().__init__(store)
        self._explaining = explaining

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        with self._explaining():
            return await super().get(key, prototype, byte_range)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        with self._explaining():
            async for name in super().list_dir(prefix):
                yield name
