"""The options of a job that say what its store holds, and how."""

from dataclasses import dataclass

from numpy.typing import DTypeLike

from otdist.images.options import Labels
from otdist.util.errors import InputError
from otdist.util.options import Configured, Topic, option, switch


@dataclass(frozen=True, kw_only=True)
class StoreOptions(Configured):
    against: object = option(
        "A second set of images to compare with. Without it, the images are compared with each "
        "other.",
        metavar="INPUT",
        topic=Topic.SECOND_SET,
        accepts="array_like, path or list of paths",
    )
    against_labels: Labels | None = option(
        "A label for each image of `against`.",
        metavar="FILE",
        topic=Topic.SECOND_SET,
        accepts="sequence or path",
    )
    # None: the store's own, or one chosen from the work in a pair.
    tile: int | None = option(
        "The number of images along the side of a tile, which is the unit of work that is saved. "
        "By default it is chosen by timing a few pairs.",
        flag=int,
        metavar="N",
    )
    dtype: DTypeLike = option(
        "The type of the numbers that are written: float64, or float32 for half the size.",
        metavar="T",
        default="float64",
        topic=Topic.PRECISION,
        accepts='{"float64", "float32"} or numpy.dtype',
    )
    append: bool = switch("Add the input's new images to the store, and keep all that is solved.")
    sync: bool = switch(
        "Add new images as `append` does, and also follow the images that were replaced, renamed "
        "or deleted."
    )
    allow_drop: bool = switch(
        "Let `sync` drop a whole subfolder, a broken link or most of the images. Otherwise it "
        "refuses, in case a disk is not mounted."
    )
    overwrite: bool = switch("Delete the store and start afresh.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.extends and self.overwrite:
            keeper = "sync" if self.sync else "append"
            raise InputError(f"{keeper} keeps a store and overwrite deletes it. Give only one.")
        if self.allow_drop and not self.sync:
            raise InputError("allow_drop has no meaning without sync. Give both, or neither.")
        if self.against_labels is not None and self.against is None:
            raise InputError("against_labels are the labels of the images in against. Give both.")

    @property
    def extends(self) -> bool:
        """Whether the store takes in new images and labels."""
        return self.append or self.sync
