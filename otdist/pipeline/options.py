"""The options of a job that say what its store holds, and how."""

from dataclasses import dataclass

from numpy.typing import DTypeLike

from otdist.images.options import Labels
from otdist.util.errors import InputError
from otdist.util.options import Configured, option, switch


@dataclass(frozen=True, kw_only=True)
class StoreOptions(Configured):
    against: object = option("The columns' images; INPUT gives the rows.", metavar="INPUT")
    against_labels: Labels | None = option("The labels of --against.", metavar="FILE")
    # None: the store's own, or one chosen from the work in a pair.
    tile: int | None = option(
        "Images on a tile's side; chosen by timing by default.", flag=int, metavar="N"
    )
    dtype: DTypeLike = option(
        "float64, or float32 for half the size.", metavar="T", default="float64"
    )
    append: bool = switch("Add the input's new images to the store.")
    sync: bool = switch("As --append, and follow replaced, renamed and deleted images too.")
    allow_drop: bool = switch("Let --sync drop a subfolder, a broken link or most of the images.")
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
