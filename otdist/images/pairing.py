"""Which image of a second set is the partner of each image of the first."""

from dataclasses import dataclass, replace

import numpy as np

from otdist.images.dataset import ImageSet
from otdist.images.problems import listed
from otdist.util.errors import InputError
from otdist.util.options import Configured, one_of, option
from otdist.util.progress import counted

_NAMES_SHOWN = 3


@dataclass(frozen=True)
class Partnering(Configured):
    match: str | None = option(
        "Pair the images that have the same name, or those in the same position. By default they "
        "are paired by name if the two sets have the same names, and by position if they share "
        "none.",
        one_of("names", "position"),
        metavar="names|position",
        accepts='{"names", "position"}',
    )

    def partners(self, first: ImageSet, second: ImageSet) -> np.ndarray:
        """For each image of `first`, the position of its partner in `second`."""
        if len(first) != len(second):
            raise InputError(
                f"{first.source} has {counted(len(first), 'image')} and {second.source} has "
                f"{len(second):,}, so they do not pair up. Give as many of each, or compare all "
                "with all (pairwise, or run with against)."
            )
        unnamed = [images.source for images in (first, second) if not images.has_names]
        if unnamed and self.match == "names":
            raise InputError(
                f"The images of {unnamed[0]} have no names. Pair them with --match position."
            )
        if unnamed or self.match == "position":
            return np.arange(len(first))
        places = {name: place for place, name in enumerate(second.names)}
        lacking = [name for name in first.names if name not in places]
        if not lacking:
            return np.array([places[name] for name in first.names])
        if len(lacking) == len(first) and self.match is None:
            return np.arange(len(first))
        raise InputError(
            f"{second.source} lacks {len(lacking):,} of the {len(first):,} names in "
            f"{first.source}, such as {listed(lacking[:_NAMES_SHOWN])}. To pair by name, give "
            "both sets the same names. To pair the images in their order, say --match position."
        )


def in_order(images: ImageSet, order: np.ndarray) -> ImageSet:
    """The same images in another order. They can be read as long as `images` is open."""
    if np.array_equal(order, np.arange(len(images))):
        return images
    return replace(
        images,
        read=lambda start, stop: images.take(order[start:stop]),
        supports=[images.supports[at] for at in order] if images.supports[1:] else images.supports,
        own_names=[images.names[at] for at in order],
        labels=images.labels and [images.labels[at] for at in order],
    )
