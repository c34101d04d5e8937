"""What a reader hands over."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from otdist.images.options import Shape

ReadRange = Callable[[int, int], np.ndarray]


class Role(Enum):
    """What the caller expects of an array, which settles many a doubt about its axes."""

    DATA_SET = auto()  # the whole input
    MEMBER = auto()  # one of several files
    BESIDE_PICTURES = auto()  # one of several files, of which others are pictures
    IMAGE = auto()  # exactly one image


@dataclass(slots=True)
class Stack:
    """Raw images of one shape, read a piece at a time: in order, unless it is `rereadable`."""

    count: int
    shape: Shape  # of one image, without its channels
    read: ReadRange  # images start to stop as (stop - start, *shape), then channels if it has any
    channels: bool = False  # grey, grey and alpha, RGB, or RGBA
    white: float | None = None  # full brightness and opacity; None leaves it to the pixels' type
    numbered: bool = True  # False for a file that is one image, and lends it its name
    rereadable: bool = False  # reading any range again is cheap, so it needs no copy
    labels: Sequence[str] | None = None
    names: Sequence[str] | None = None
    notes: Sequence[str] = ()  # choices that the reader made, to be told to the user
    faults: dict[int, str] = field(default_factory=dict)  # of unparsable images, filled by `read`
    following: int = 0  # images of the same file that come after this stack
    was_flat: bool = False  # its images were rows of numbers, and `shape` is the user's word
    orientation: str | None = None  # where the axes point, if the file says


def single_image(
    pixels: np.ndarray, *, channels: bool = False, white: float | None = None
) -> Stack:
    shape = pixels.shape[:-1] if channels else pixels.shape
    return Stack(1, shape, lambda start, stop: pixels[None], channels, white, numbered=False)


def in_sequence(stacks: Iterable[Stack], count: int) -> Iterator[Stack]:
    """The `count` pages or frames of one file, each told how many images follow it."""
    for number, stack in enumerate(stacks, 1):
        stack.numbered = count > 1 or stack.count > 1
        stack.following = (count - number) * stack.count
        yield stack
