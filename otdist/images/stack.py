"""What a reader hands over."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from otdist.images import limits
from otdist.images.frame import DeclaredAxis
from otdist.images.options import Shape
from otdist.images.problems import AmbiguousInput, Unreadable, size_text
from otdist.util.progress import counted

ReadRange = Callable[[int, int], np.ndarray]
CHANNELS_AS_IMAGES = "Each channel is read as an image of its own. --channel N takes one of them."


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
    axes: tuple[DeclaredAxis, ...] = ()  # of one image, if the file says anything of them
    units: str | None = None  # of the pixels
    labels: Sequence[str] | None = None
    names: Sequence[str] | None = None
    is_dated: bool = False  # its names tell the time
    is_one_channel: bool = False  # the reader has applied `channel`
    choices: Sequence[str] = ()  # how it is read, a few words each, for the line of a run
    notes: Sequence[str] = ()  # guesses and doubts, of which the user is warned
    faults: dict[int, str] = field(default_factory=dict)  # of unparsable images, filled by `read`
    following: int = 0  # images of the same file that come after this stack
    was_flat: bool = False  # its images were rows of numbers, and `shape` is the user's word

    def note(self, text: str) -> None:
        self.notes = list(dict.fromkeys([*self.notes, text]))

    def choose(self, text: str) -> None:
        self.choices = list(dict.fromkeys([*self.choices, text]))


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


def volume_of(slices: Iterator[Stack], count: int, depth: Callable[[int], DeclaredAxis]) -> Stack:
    """From `count` stacks of slices. `depth` makes the new axis, given its length."""
    first = next(slices)
    shape = (count * first.count, *first.shape)
    limits.check_pixels(shape)
    parts = [first.read(0, first.count)]
    for stack in slices:
        parts.append(stack.read(0, stack.count))
        if parts[-1].shape != parts[0].shape:
            raise Unreadable(
                f"is no volume: its slices differ in shape ({size_text(parts[0].shape[1:])} and "
                f"{size_text(parts[-1].shape[1:])})"
            )
    voxels, axes = np.concatenate(parts), first.axes and (depth(shape[0]), *first.axes)
    return replace(first, count=1, shape=shape, read=lambda start, stop: voxels[None], axes=axes)


def check_channel(channel: int, count: int) -> None:
    if channel >= count:
        raise AmbiguousInput(
            f"has {counted(count, 'channel')}, so there is no --channel {channel}: the first is 0"
        )
