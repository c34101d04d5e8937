"""Channels that are images of their own, as `channel="each"` asks."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from otdist.images import limits
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, decoding
from otdist.images.stack import ReadRange, Stack

WAYS_OUT = (
    "Take one with --channel N, counted from 0, keep them apart with --channel-cost, or make each "
    "an image of its own with --channel each"
)


def with_channels_as_asked(stack: Stack, options: ReadOptions) -> Stack:
    """Refuse channels that are no colours unless each is to be an image. Then split colours too."""
    if not options.each_channel:
        if stack.has_channels_as_images:
            raise AmbiguousInput(f"has several channels that are not colours. {WAYS_OUT}")
        return stack
    return split_channels(stack, stack.read) if stack.channels else stack


def split_channels(stack: Stack, read: ReadRange) -> Stack:
    """Make an image of each channel. `read` gives the images of `stack` with their channels last.

    Each image is read only once, also where a piece ends between two of its channels.
    """
    channels_of = lru_cache(1)(lambda image: np.moveaxis(read(image, image + 1)[0], -1, 0))
    limits.check_pixels(stack.shape)
    with decoding("image"):
        count = len(channels_of(0))

    def read_channels(start: int, stop: int) -> np.ndarray:
        return np.stack([channels_of(at // count)[at % count] for at in range(start, stop)])

    names = stack.names and [f"{name} channel {n}" for name in stack.names for n in range(count)]
    return replace(
        stack,
        count=stack.count * count,
        read=read_channels,
        channels=False,
        numbered=True,
        names=names,
        labels=stack.labels and [label for label in stack.labels for _ in range(count)],
        following=stack.following * count,
        has_channels_as_images=True,
    )
