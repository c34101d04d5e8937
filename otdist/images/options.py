"""How to read and prepare a data set."""

import math
import numbers
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from otdist.images.needs import DistanceNeeds, Lengths
from otdist.images.pixels import PixelRule
from otdist.images.problems import size_text
from otdist.util.cached import cached_property
from otdist.util.errors import InputError
from otdist.util.options import (
    Check,
    Configured,
    Keywords,
    Topic,
    as_lists,
    declared,
    one_of,
    option,
    positive,
    switch,
    truth,
    whole,
)

Shape = tuple[int, ...]
Size = str | Sequence[int] | int  # "28x28" or (28, 28)
Labels = str | os.PathLike[str] | Iterable[object]
ORDERS = ("rows", "columns")
# The default `bins` for three channels and for one. docs/performance.md says how they were chosen.
COLOUR_BINS, GREY_BINS = 8, 256
_NEED_PLACES = "resize", "pad", "align", "regrid"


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


def _check_channel(name: str, value: object) -> int | str:
    if not isinstance(value, str):
        return whole(0, 2**31)(name, value)
    if value == "each":
        return value
    if value.isdecimal() and len(value) < 10:
        return int(value)
    raise InputError(f"{name} is {value!r}. Give a whole number from 0, or each.")


def _check_columns(name: str, value: object) -> tuple[str, ...]:
    items = value.split(",") if isinstance(value, str) else value
    columns = tuple(str(it).strip() for it in (items if isinstance(items, Iterable) else [items]))
    if not (columns and all(columns)):
        raise InputError(f"{name} is {value!r}. Give headings or numbers, such as x,y or 1,2.")
    return columns


def _number_or(word: str) -> Check:
    def check(name: str, value: object) -> float | str:
        if isinstance(value, str) and value == word:
            return value
        with suppress(TypeError, ValueError, OverflowError):
            if math.isfinite(number := float(str(value))):
                return number
        raise InputError(f"{name} is {value!r}. Give a number, or {word}.")

    return check


def _check_regrid(name: str, value: object) -> float | str:
    if isinstance(value, str) and value in ("first", "coarsest"):
        return value
    with suppress(ValueError):
        if 0 < (step := float(str(value))) < math.inf:
            return step
    raise InputError(f"{name} is {value!r}. Give first, coarsest, or a step above 0.")


@dataclass(frozen=True)
class Preparation(Configured):
    """The options that change pixels. A store records them, and compares them on resume."""

    resize: Shape | None = option(
        "Resample each image to this size, keeping its mass. The aspect ratio is not kept.",
        parse_size,
        metavar="HxW",
        always_saved=True,
        accepts="tuple of int or str",
    )
    invert: bool = option(
        "Subtract each pixel from white, so that dark pixels hold the mass.",
        truth,
        bool,
        default=False,
        always_saved=True,
    )
    white: float | None = option(
        "The level of white, for `invert` and for a `histogram` of colours. By default it follows "
        "from the file or the type of the pixels.",
        positive(),
        float,
        "W",
    )
    channel: int | None = option(
        "Take this one channel, counted from 0, in place of the brightness. With the word each, "
        "every channel or band is an image of its own.",
        _check_channel,
        metavar="N|each",
        accepts='int or "each"',
    )
    background: float | str | None = option(
        "Subtract this number from every pixel, or each image's own median, and drop what falls "
        "below 0.",
        _number_or("median"),
        metavar="B|median",
        accepts='float or "median"',
    )
    pad: Shape | None = option(
        "Put each image in the middle of an empty frame of this size, which keeps its scale.",
        parse_size,
        metavar="HxW",
        accepts="tuple of int or str",
    )
    histogram: str | None = option(
        "Compare which colours the images have (lab) or which values (values), and not where they "
        "lie. Each image becomes a point set, so the images may have any sizes.",
        one_of("lab", "values"),
        metavar="lab|values",
        accepts='{"lab", "values"}',
    )
    bins: int | None = option(
        f"The number of bins along each axis of a `histogram`. By default it is {COLOUR_BINS} for "
        f"colours, and {GREY_BINS} for the values of one channel.",
        whole(1, 2**16),
        int,
        "N",
    )
    missing: float | str | None = option(
        "The number that marks a missing cell, which is then read as NaN, or none to say that "
        "every number is a true value.",
        _number_or("none"),
        metavar="M|none",
        topic=Topic.FILL_VALUE,
        accepts='float or "none"',
    )

    align: str | None = option(
        "Compare images that lie on different grids. They are placed where their files say that "
        "they lie (world), or with their middles on each other (middle).",
        one_of("world", "middle"),
        metavar="world|middle",
        topic=Topic.ALIGNMENT,
        accepts='{"world", "middle"}',
    )
    regrid: float | str | None = option(
        "Put all images onto one rectilinear grid that covers them, keeping their mass. It has the "
        "cells of the first image, the coarsest cells of any, or cells of this step.",
        _check_regrid,
        metavar="first|coarsest|STEP",
        topic=Topic.PREPARATION,
        accepts='float, "first" or "coarsest"',
    )

    def choices(self) -> list[str]:
        """The options that are set, in words, and in the order in which they apply."""
        level = self.background if isinstance(self.background, str) else f"{self.background or 0:g}"
        words = {
            f"channel {self.channel}": self.channel is not None,
            f"{self.missing} marks a missing cell": isinstance(self.missing, float),
            "inverted" + (f" from {self.white:g}" if self.white else ""): self.invert,
            f"background {level} subtracted": self.background is not None,
            f"padded to {size_text(self.pad or ())}": self.pad,
            f"resized to {size_text(self.resize or ())}": self.resize,
            "regridded": self.regrid,
            f"each as its {self.histogram} histogram": self.histogram,
        }
        return [text for text, is_set in words.items() if is_set]

    def preparation(self) -> Keywords:
        """The options that change pixels, as a store saves them in JSON."""
        saved = {name: as_lists(it) for name, it in self.options(Preparation).items()}
        if self.missing == "none":  # It changes no pixel, so any store may be continued with it.
            del saved["missing"]
        return saved


@dataclass(frozen=True)
class ReadOptions(Preparation):
    volumes: bool = switch("Read each image as a volume, with three axes.", topic=Topic.LAYOUT)
    shape: Shape | None = option(
        "The shape of one image, for input that holds each image as a flat row.",
        parse_size,
        metavar="HxW",
        topic=Topic.LAYOUT,
        accepts="tuple of int or str",
    )
    key: str | None = option(
        "The name of the array to read, for a file that holds several.",
        metavar="NAME",
        topic=Topic.ARRAY_NAME,
    )
    color: bool = switch("Read an array's axis of length 3 or 4 as the colours RGB or RGBA.")
    order: str | None = option(
        "Whether a flat image is stored row after row, or column after column as in MATLAB.",
        metavar="rows|columns",
        accepts='{"rows", "columns"}',
    )
    label_column: str | int | None = option(
        "The column of a table that holds labels and no pixels. Give its heading, its number "
        "counted from 1, or the word last.",
        metavar="COLUMN",
        accepts='str, int or "last"',
    )
    position_columns: tuple[str, ...] | None = option(
        "Read each row of a table or an array as a point, whose coordinates are in these columns. "
        "Give their headings, their numbers counted from 1, or the word all.",
        _check_columns,
        metavar="X,Y,...",
        accepts='sequence of str or int, or "all"',
    )
    mass_column: str | int | None = option(
        "The column that holds the weight of each point. By default all points weigh the same.",
        metavar="COLUMN",
        accepts="str or int",
    )
    group_column: str | int | None = option(
        "The column that names the set of each point. By default a whole table is one set.",
        metavar="COLUMN",
        accepts="str or int",
    )
    header: bool | None = option(
        "Whether the first row of a table holds headings. By default its content decides.",
        truth,
        bool,
    )
    mixed: bool | None = option(
        "Whether arrays and tables that lie among the pictures of a folder are images too.",
        truth,
        bool,
    )
    limit: int | None = option(
        "Use only this many images, from the start of the input.",
        flag=int,
        metavar="N",
        topic=Topic.SUBSET,
    )
    labels: Labels | None = option(
        "A label for each image, such as its class.",
        metavar="FILE",
        topic=Topic.DATA_SET,
        accepts="sequence or path",
    )
    names: Labels | None = option(
        "A name for each image, in place of the one that the input gives it.",
        metavar="FILE",
        topic=Topic.DATA_SET,
        accepts="sequence or path",
    )
    skip_bad: bool = switch(
        "Leave out images that are unreadable, empty or negative, instead of stopping. Rows and "
        "indices then count only the images that are kept.",
        topic=Topic.DATA_SET,
    )

    # `channel="each"` sets this and leaves `channel` None, so a reader only ever sees a number
    # there. It changes no pixel, so a store does not record it.
    each_channel: bool = False

    # These two come from the calling function, and are no keywords of the user's.
    needs: DistanceNeeds = field(default=DistanceNeeds(), compare=False)
    can_skip: bool = True  # The function takes `skip_bad`, so a message may suggest it.

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.channel, str):
            self._settle("channel", None)
            self._settle("each_channel", True)
        if self.limit is not None and not _is_positive_integer(self.limit):
            raise InputError(f"limit must be a whole number of at least 1, not {self.limit!r}.")
        if self.order is not None and self.order not in ORDERS:
            raise InputError(f"order must be 'rows' or 'columns', not {self.order!r}.")
        if self.white is not None and not (self.invert or self.histogram == "lab"):
            raise InputError(
                "white is the level that invert subtracts from. Give both, or use it with "
                "--histogram lab."
            )
        if self.needs.keeps_channels:
            self._check_kept_channels()
        if self.histogram is not None:
            self._settle_histogram()
        elif self.bins is not None:
            raise InputError("bins belongs to a histogram. Add --histogram lab, or leave bins out.")
        if self.align is not None and self.needs.shape_is_irrelevant:
            raise InputError("align has no meaning with a cost matrix. Leave it out.")
        if self.align == "middle" and self.needs.on_globe:
            raise InputError("Images on the globe lie where their files say. Use align world.")
        if self.align == "world" and self.needs.lengths is Lengths.GIVEN:
            raise InputError(
                "align world places the cells by the coordinates in the files. Leave spacing and "
                "coords out, or use align middle."
            )
        if self.position_columns is None and (self.mass_column, self.group_column) != (None, None):
            raise InputError(
                "mass_column and group_column describe a table of points. Give position_columns "
                "too, to say where the points lie."
            )
        if self.regrid is not None:
            self._check_regridding()
        if self.key is not None and not isinstance(self.key, str):
            raise InputError(f"key must be the name of an array, not {self.key!r}.")

    def _check_kept_channels(self) -> None:
        if self.channel is not None or self.each_channel or self.histogram:
            name = "histogram" if self.histogram else "channel"
            raise InputError(
                f"channel_cost compares all channels of an image where they lie, and {name} does "
                "not. Leave one of them out."
            )
        if self.align is not None or self.regrid is not None:
            raise InputError(
                "channel_cost needs images that share one grid. Use pad or resize in place of "
                "align and regrid."
            )

    def _settle_histogram(self) -> None:
        for name in _NEED_PLACES:
            if getattr(self, name) is not None:
                raise InputError(
                    f"A histogram takes images of any size, wherever their pixels lie, so {name} "
                    "has no meaning with it. Leave it out."
                )
        if self.invert or self.background is not None:
            name = "invert" if self.invert else "background"
            raise InputError(
                f"{name} changes the mass of a pixel, and in a histogram each pixel has the same "
                "mass. Leave it out."
            )
        if self.histogram == "lab":
            if self.channel is not None or self.each_channel:
                raise InputError(
                    "A colour needs all channels. Leave channel out, or use --histogram values."
                )
            self._settle("bins", self.bins or COLOUR_BINS)
        # Pixels are positions here, and no masses. So the readers hand over any number as it is.
        any_values = PixelRule(negative=True, empty=True, left_out="nan", keeps_scale=True)
        self._settle("needs", replace(self.needs, pixel_rule=any_values))

    def _check_regridding(self) -> None:
        if not self.needs.applies_coordinates:
            raise InputError(
                "regrid places the cells by the coordinates in the files. Leave spacing, coords "
                "and a cost matrix out, or use resize."
            )
        if isinstance(self.needs.pixel_rule.left_out, np.ndarray):
            raise InputError(
                "A mask lies on one grid, and regrid makes another. Set those cells to NaN in one "
                "of the images, and give --mask nan."
            )

    @cached_property
    def changes_pixels(self) -> bool:
        """Whether these options change the pixels of every image, whatever its shape."""
        has_gaps = isinstance(self.missing, float)
        return self.invert or self.background is not None or self.pad is not None or has_gaps

    @cached_property
    def keeps_scale(self) -> bool:
        """Whether multiplying an image by a number would change its distances."""
        has_levels = self.white is not None or (self.background or "median") != "median"
        return self.needs.pixel_rule.keeps_scale or has_levels

    @cached_property
    def is_plain(self) -> bool:
        """Whether an array of good images is to be taken whole and as it is."""
        if self.each_channel or self.needs.keeps_channels:
            return False
        options = declared(ReadOptions).items()
        return all(getattr(self, name) is it.default for name, it in options if name != "skip_bad")


DEFAULTS = ReadOptions()
