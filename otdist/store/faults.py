"""What can go wrong with a store."""

from otdist.errors import RunError, RunStopped


class Damaged(RunError):
    """Something in the store is missing, or fails its checksum."""


class Inaccessible(RunError):
    """The disk or the server refuses."""


class Full(Inaccessible):
    """There is no room left, so no other tile would fare better."""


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


class Superseded(RunStopped):
    """The store was appended to or overwritten after this process opened it."""

    def __init__(self, address: str) -> None:
        super().__init__(address)

    def __str__(self) -> str:
        return (
            f"{self.args[0]} was appended to, overwritten or removed while this command ran. "
            "Run it again to work on the store as it is now."
        )
