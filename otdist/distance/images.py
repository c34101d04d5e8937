"""The one type in which images go from the readers, through the store, to the solvers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from otdist.distance.support import Support, pixel_grid

# Of the small RGBA copy of a picture, which goes from the reader to the store with its histogram.
THUMBNAIL_SHAPE = 48, 48, 4

# The indices of a single image. Sharing them saves time in a loop over small pairs.
_FIRST = np.zeros(1, np.int64)
_FIRST.flags.writeable = False


class Group(NamedTuple):
    """Those of some images that lie on one support."""

    support: Support
    values: np.ndarray  # (count, *support.shape), of any real type
    indices: np.ndarray  # of these images among all, in rising order


def _joined_group(support: Support, pieces: list[tuple[np.ndarray, np.ndarray]]) -> Group:
    if len(pieces) == 1:  # as for nearly every point set
        return Group(support, *pieces[0])
    return Group(support, *map(np.concatenate, zip(*pieces, strict=True)))


class Images:
    """Checked images in an order. Each is values on a support, which a distance turns into masses.

    Images on the same support are kept in one array, so a grid that all of them share costs no more
    than that array does. The values may be a view of the user's own array: never write to them.
    """

    __slots__ = ("_count", "_places", "groups")

    def __init__(self, groups: Sequence[Group]) -> None:
        self.groups = groups
        self._count = 0
        for group in groups:  # quicker than `sum`, which a call on one small pair would notice
            self._count += len(group.values)

    @classmethod
    def on(cls, support: Support, values: np.ndarray) -> "Images":
        """Images that share a support, from their values (count, *support.shape)."""
        count = len(values)
        return cls([Group(support, values, _FIRST if count == 1 else np.arange(count))])

    @classmethod
    def of_pixels(cls, values: np.ndarray) -> "Images":
        """Images that share a grid of counted pixels, from a bare array (count, *shape)."""
        return cls.on(pixel_grid(values.shape[1:]), values)

    @classmethod
    def joined(cls, parts: Sequence["Images"]) -> "Images":
        """The images of all parts, one part after another."""
        if len(parts) == 1:
            return parts[0]
        by_support: dict[Support, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        start = 0
        for part in parts:
            for support, values, indices in part.groups:
                by_support[support].append((values, start + indices))
            start += len(part)
        return cls([_joined_group(*each) for each in by_support.items()])

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, chosen: slice | np.ndarray) -> "Images":
        """The images in a slice, or at an array of indices."""
        if isinstance(chosen, slice) and chosen.indices(self._count) == (0, self._count, 1):
            return self
        if len(self.groups) == 1:
            return Images.on(self.groups[0].support, self.groups[0].values[chosen])
        group_of, place_in_group = self.groups_and_places()[chosen].T
        by_group: dict[int, list[int]] = defaultdict(list)
        for index, number in enumerate(group_of.tolist()):
            by_group[number].append(index)
        groups = []
        for number, members in by_group.items():
            (support, values, _), indices = self.groups[number], np.array(members)
            groups.append(Group(support, values[place_in_group[indices]], indices))
        return Images(groups)

    def __iter__(self) -> Iterator["Images"]:
        """Each image by itself, in order."""
        singles = {
            index: Images.on(support, values[place : place + 1])
            for support, values, indices in self.groups
            for place, index in enumerate(indices.tolist())
        }
        return (singles[index] for index in range(len(self)))

    def copy(self) -> "Images":
        return Images([group._replace(values=group.values.copy()) for group in self.groups])

    def groups_and_places(self) -> np.ndarray:
        """(count, 2): the number of each image's group, and its place within that."""
        if not self.groups:
            return np.empty((0, 2), np.int64)
        # It is kept, because point sets have a group each, and are sliced again and again.
        if not hasattr(self, "_places"):
            sizes = np.array([len(group.indices) for group in self.groups])
            indices = np.concatenate([group.indices for group in self.groups])
            found = np.empty((len(self), 2), np.int64)
            found[indices, 0] = np.arange(len(sizes)).repeat(sizes)
            found[indices, 1] = np.arange(len(self)) - (sizes.cumsum() - sizes).repeat(sizes)
            found.flags.writeable = False
            self._places: np.ndarray = found
        return self._places

    @property
    def largest_size(self) -> int:
        """The most cells that an image has."""
        return max(group.support.size for group in self.groups)

    @property
    def support(self) -> Support:
        """The support of images that are known to share one."""
        (group,) = self.groups
        return group.support

    @property
    def values(self) -> np.ndarray:
        """(count, *shape), of images that are known to share a support."""
        (group,) = self.groups
        return group.values

    def in_order(self, by_group: Sequence[np.ndarray]) -> np.ndarray:
        """Join arrays that have a row for each image of a group into one in the images' order."""
        if len(by_group) == 1:
            return by_group[0]
        order = np.concatenate([group.indices for group in self.groups]).argsort()
        return np.concatenate(by_group)[order]
