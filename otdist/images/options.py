"""How to read and prepare a data set."""

import operator
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from otdist.errors import InputError

Shape = tuple[int, ...]
ORDERS = ("rows", "columns")


@dataclass(frozen=True)
class ReadOptions:
    """The flags of the same names. A size may be text ("28x28") or a tuple."""

    limit: int | None = None
    labels: str | os.PathLike[str] | Sequence[Any] | None = None
    resize: str | Sequence[int] | int | None = None
    invert: bool = False
    skip_bad: bool = False
    volumes: bool = False
    shape: str | Sequence[int] | int | None = None
    key: str | None = None  # which array of a file that holds several
    color: bool = False  # an array's axis of length 3 or 4 holds RGB or RGBA
    order: str | None = None  # a flat image is stored by "rows" or by "columns"
    label_column: str | int | None = None  # of a table: a name, a number from 1, or "last"
    shape_is_irrelevant: bool = False  # not a flag: see `for_cost`

    def __post_init__(self) -> None:
        if self.limit is not None and not _is_positive_integer(self.limit):
            raise InputError(f"limit must be a whole number of at least 1, not {self.limit!r}.")
        if self.order is not None and self.order not in ORDERS:
            raise InputError(f"order must be 'rows' or 'columns', not {self.order!r}.")
        if self.key is not None and not isinstance(self.key, str):
            raise InputError(f"key must be the name of an array, not {self.key!r}.")
        _parse_size(self.resize, "resize")
        _parse_size(self.shape, "shape")

    def for_cost(self, cost: Any) -> "ReadOptions":
        """Under a cost matrix only the order of the pixels counts, so flat rows need no shape."""
        return self if isinstance(cost, str) else self._for_cost_matrix

    @cached_property
    def _for_cost_matrix(self) -> "ReadOptions":
        return replace(self, shape_is_irrelevant=True)

    @cached_property
    def is_plain(self) -> bool:
        """Whether an array is to be taken whole and as it is."""
        given = self.limit, self.labels, self.resize, self.shape, self.key, self.order
        return all(value is None for value in (*given, self.label_column)) and not (
            self.invert or self.volumes or self.color
        )

    @cached_property
    def image_shape(self) -> Shape | None:
        return _parse_size(self.shape, "shape")

    @cached_property
    def target_shape(self) -> Shape | None:
        return _parse_size(self.resize, "resize")


def _is_positive_integer(value: Any) -> bool:
    try:
        return not isinstance(value, bool) and operator.index(value) > 0
    except TypeError:
        return False


def _parse_size(size: Any, option: str) -> Shape | None:
    if size is None:
        return None
    if isinstance(size, str):
        parts = re.split(r"\s*[xX×,]\s*", size.strip())
        lengths = [int(part) if part.isdecimal() and len(part) < 20 else 0 for part in parts]
    else:
        try:
            lengths = list(size)
        except TypeError:
            lengths = [size]
    if not (1 <= len(lengths) <= 3 and all(map(_is_positive_integer, lengths))):
        raise InputError(
            f"{option} must be one to three positive whole numbers, such as 28x28 (height x "
            f"width), not {size!r}."
        )
    return tuple(map(int, lengths))


DEFAULTS = ReadOptions()
