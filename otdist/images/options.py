"""How to read and prepare a data set."""

import numbers
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from otdist.errors import InputError
from otdist.images.pixels import LeftOut, PixelRule
from otdist.options import Configured, Keywords, as_lists, declared, option, switch, truth

Shape = tuple[int, ...]
Size = str | Sequence[int] | int  # "28x28" or (28, 28)
Labels = str | os.PathLike[str] | Iterable[object]
ORDERS = ("rows", "columns")


def _is_positive_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0


def parse_size(name: str, size: object) -> Shape:
    if isinstance(size, str):
        parts = re.split(r"\s*[xX×,]\s*", size.strip())
        lengths = [int(part) if part.isdecimal() and len(part) < 20 else 0 for part in parts]
    else:
        lengths = (
            np.array(list(size) if isinstance(size, Iterator) else size, object).ravel().tolist()
        )
    if not (1 <= len(lengths) <= 3 and all(map(_is_positive_integer, lengths))):
        raise InputError(
            f"{name} must be one to three positive whole numbers, such as 28x28 (height x "
            f"width), not {size!r}."
        )
    return tuple(map(int, lengths))


@dataclass(frozen=True)
class Preparation(Configured):
    """The options that change pixels. A store records them, and compares them on resume."""

    resize: Shape | None = option(
        "Resample, keeping mass.", parse_size, metavar="HxW", always_saved=True
    )
    invert: bool = option(
        "Dark pixels hold the mass.", truth, bool, default=False, always_saved=True
    )

    def preparation(self) -> Keywords:
        """Their JSON form."""
        return {name: as_lists(it) for name, it in self.options(Preparation).items()}


@dataclass(frozen=True)
class ReadOptions(Preparation):
    volumes: bool = switch("Images have three axes.")
    shape: Shape | None = option("The shape of a flat row.", parse_size, metavar="HxW")
    key: str | None = option("Which array of a file to read.", metavar="NAME")
    color: bool = switch("An array's axis of 3 or 4 is RGB(A).")
    order: str | None = option(
        "A flat image is stored by rows or by columns.", metavar="rows|columns"
    )
    label_column: str | int | None = option(
        "A table's labels: a name, a number from 1, or last.", metavar="COLUMN"
    )
    limit: int | None = option("Use only the first N images.", flag=int, metavar="N")
    labels: Labels | None = option("A label for each image.", metavar="FILE")
    skip_bad: bool = switch("Leave out unreadable, empty or negative images.")

    # What follows from the distance.
    shape_is_irrelevant: bool = False  # only the pixels' order counts, so flat rows need no shape
    allows_negative: bool = False
    allows_empty: bool = False
    left_out: LeftOut = field(default=None, compare=False)
    keeps_scale: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit is not None and not _is_positive_integer(self.limit):
            raise InputError(f"limit must be a whole number of at least 1, not {self.limit!r}.")
        if self.order is not None and self.order not in ORDERS:
            raise InputError(f"order must be 'rows' or 'columns', not {self.order!r}.")
        if self.key is not None and not isinstance(self.key, str):
            raise InputError(f"key must be the name of an array, not {self.key!r}.")

    @cached_property
    def is_plain(self) -> bool:
        """Whether an array of good images is to be taken whole and as it is."""
        options = declared(ReadOptions).items()
        return all(getattr(self, name) is it.default for name, it in options if name != "skip_bad")

    @cached_property
    def rule(self) -> PixelRule:
        return PixelRule(self.allows_negative, self.allows_empty, self.left_out, self.keeps_scale)


DEFAULTS = ReadOptions()
