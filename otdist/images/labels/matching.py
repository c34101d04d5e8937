"""Giving each image its label."""

import posixpath
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from otdist.images.input_file import suffix_of
from otdist.images.problems import Unreadable, listed
from otdist.util.cached import cached_property
from otdist.util.progress import counted


@dataclass
class ImagesToLabel:
    """What matching labels or names needs to know of the images that were read."""

    source: str
    names: list[str]  # in order, bad images included
    left_out: frozenset[int]  # positions of those that need no label
    unread: int  # how many more lie past `limit`
    may_be_more: bool  # files past `limit` may hold several images each

    @cached_property
    def are_numbered(self) -> bool:
        """Whether the names are only positions in an array."""
        return all(name == str(position) for position, name in enumerate(self.names))

    def fits(self, count: int) -> bool:
        total = len(self.names) + self.unread
        return count in (len(self.names), total) or (self.may_be_more and count > total)

    def position_of(self, name: str) -> int | None:
        """The image meant by `name`, which may lack an extension, or have more or fewer folders."""
        name = _normal(name)
        exact, loose = self._positions
        for tail in _tails(name):
            if tail in exact:
                return exact[tail]
        position = loose.get(name.casefold())
        if position is None and "/" in name:
            # Only where no folder contradicts it: dog/1.png is not cat/1.png.
            whole = (self._without_extension.get(tail) for tail in _tails(name.casefold()))
            return next((found for found in whole if found is not None), None)
        return position

    @cached_property
    def _positions(self) -> tuple[dict[str, int], dict[str, int | None]]:
        exact = {_normal(name): position for position, name in enumerate(self.names)}
        return exact, _unique(
            (spelling, position)
            for name, position in exact.items()
            for tail in _tails(name.casefold())
            for spelling in (tail, _stem(tail))
        )

    @cached_property
    def _without_extension(self) -> dict[str, int | None]:
        exact = self._positions[0]
        return _unique((_stem(name.casefold()), position) for name, position in exact.items())


def by_position(labels: list[str], images: ImagesToLabel, noun: str = "label") -> list[str]:
    if not images.fits(len(labels)):
        total = len(images.names) + images.unread
        raise Unreadable(
            f"has {counted(len(labels), noun)}, and {images.source} has "
            f"{counted(total, 'image')}. Give one {noun} for each image, in the same order"
        )
    return labels[: len(images.names)]


def by_name(names: Sequence[str], labels: Sequence[str], images: ImagesToLabel) -> list[str]:
    found: dict[int, str] = {}
    strangers = []
    for name, label in zip(names, labels, strict=True):
        position = images.position_of(name)
        if position is None:
            strangers.append(name)
        elif found.setdefault(position, label) != label:
            raise Unreadable(f"gives {name!r} two labels: {found[position]!r} and {label!r}")
    missing = [
        name
        for position, name in enumerate(images.names)
        if position not in found and position not in images.left_out
    ]
    complaints = []
    if missing:
        complaints.append(f"has no label for {counted(len(missing), 'image')}: {listed(missing)}")
    if len(strangers) > images.unread and not images.may_be_more:
        complaints.append(
            f"has {counted(len(strangers), 'name')} that no one image of {images.source} has: "
            f"{listed(strangers)}"
        )
    if complaints:
        raise Unreadable(". It also ".join(complaints))
    return [found.get(position, "") for position in range(len(images.names))]


def _normal(name: str) -> str:
    name = unicodedata.normalize("NFC", name.strip()).replace("\u00a0", " ").replace("\\", "/")
    return posixpath.normpath(name)


def _tails(name: str) -> Iterator[str]:
    """The name without more and more of its leading folders: a/b/c, b/c and c."""
    name = name.lstrip("/")
    while name:
        yield name
        name = name.partition("/")[2]


def _stem(name: str) -> str:
    return name.removesuffix(".gz").removesuffix(suffix_of(posixpath.basename(name)))


def _unique(pairs: Iterable[tuple[str, int]]) -> dict[str, int | None]:
    """The position for each spelling, or None for a spelling that two images share."""
    positions: dict[str, int | None] = {}
    for spelling, position in pairs:
        positions[spelling] = position if positions.get(spelling, position) == position else None
    return positions
