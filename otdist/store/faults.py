"""What can go wrong with a store."""

from collections.abc import Iterable

from otdist.store.tiling import Tile
from otdist.util.errors import RunError, RunStopped
from otdist.util.progress import counted

_MOST_NAMED_TILES = 5


class Damaged(RunError):
    """Something in the store is missing, or fails its checksum."""


class UnsoundTiles(Damaged):
    """Tiles that must be solved again: a chunk of theirs is damaged or has unsolved cells."""

    def __init__(self, address: str, tiles: list[Tile]) -> None:
        super().__init__(address, tiles)
        self.tiles = tiles

    def __str__(self) -> str:
        named = ", ".join(map(str, self.tiles[:_MOST_NAMED_TILES]))
        more = ", ..." if len(self.tiles) > _MOST_NAMED_TILES else ""
        return (
            f"{self.args[0]} has {counted(len(self.tiles), 'damaged or unsolved tile')}: "
            f"{named}{more}. Run `otdist verify --repair` on it."
        )


def require_sound(address: str, unsound: Iterable[Tile]) -> None:
    if tiles := sorted(set(unsound)):
        raise UnsoundTiles(address, tiles)


class Inaccessible(RunError):
    """The disk or the server refuses."""


class Unreachable(Inaccessible):
    """The server does not answer, or only with errors of its own."""


class Full(Inaccessible):
    """There is no room left, so no other tile would fare better."""


class StoreNotVisible(RunError):
    """A worker finds no store at the address where its driver has one."""


class Busy(RunStopped):
    """Another driver holds the store."""

    def __init__(self, address: str, hint: str = "") -> None:
        super().__init__(address, hint)

    def __str__(self) -> str:
        address, hint = self.args
        return (
            f"{address} is busy: another otdist is working on it. Nothing was changed. "
            f"Run this again when that one has ended. {hint}"
        ).rstrip()


class LockLost(RunStopped):
    """The lock ran out, as in an outage or a sleep, and another driver took it."""

    def __init__(self, address: str) -> None:
        super().__init__(address)

    def __str__(self) -> str:
        return (
            f"This run lost its lock on {self.args[0]}, and another otdist may be working there. "
            "What was finished is kept. Run the same command again when that one has ended."
        )


class Superseded(RunStopped):
    """The store was appended to, synced or overwritten after this process opened it."""

    def __init__(self, address: str) -> None:
        super().__init__(address)

    def __str__(self) -> str:
        return (
            f"{self.args[0]} was synced, appended to, overwritten or removed while this "
            "command ran. Run it again to work on the store as it is now."
        )
