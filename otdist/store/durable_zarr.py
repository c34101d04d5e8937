"""Zarr's store for a folder, with writes that outlast a power cut. Zarr never calls fsync."""

import asyncio

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from otdist.store.durable import write_file


class DurableStore(LocalStore):
    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    def set_sync(self, key: str, value: Buffer) -> None:
        self._check_writable()
        write_file(self.root / key, value.as_numpy_array().data)
