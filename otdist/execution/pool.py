"""Where a Dask executor's workers come from."""

from abc import ABC, abstractmethod


class Pool(ABC):
    """Keeps workers coming, or finds out that none will."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many tasks its workers can run at once, when all have come."""

    @abstractmethod
    def maintain(self, tasks: int) -> None:
        """Called several times a second while `tasks` are in flight, so it must be quick.

        Raises RunError when waiting for workers has become pointless.
        """
