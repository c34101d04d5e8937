"""Images that keep all their channels, as `channel_cost` asks. The channels come last.

Every reader can give one channel of a file, so a file is read once for each of them.
"""

import itertools
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import numpy as np

from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput
from otdist.images.stack import NoSuchChannel, Role, Stack
from otdist.images.turning import Turning

Stacks = Generator[Stack, None, None]
_Reader = Callable[[ReadOptions, Role], Stacks]


def stacks_as_asked(read: _Reader, options: ReadOptions, role: Role) -> Stacks:
    """The stacks of one file or array, with all their channels if the distance keeps them."""
    if not options.needs.keeps_channels:
        return read(options, role)
    # The readers are asked for single channels, which the user may not do under `channel_cost`.
    return _with_all_channels(
        read, replace(options, needs=replace(options.needs, keeps_channels=False)), role
    )


def _with_all_channels(read: _Reader, options: ReadOptions, role: Role) -> Stacks:
    with ExitStack() as opened:
        if options.color or _has_colours(read, options, role):
            sources: list[Iterator[Stack]] = [opened.enter_context(closing(read(options, role)))]
        else:
            sources = _source_for_each_channel(read, options, role, opened)
        for channels in itertools.zip_longest(*sources):
            yield _joined(channels)


def _has_colours(read: _Reader, options: ReadOptions, role: Role) -> bool:
    """Whether it is a picture, whose palette and opacity must be applied and are no channels."""
    with suppress(AmbiguousInput), closing(read(options, role)) as stacks:
        return any(stack.channels for stack in itertools.islice(stacks, 1))
    return False


def _source_for_each_channel(
    read: _Reader, options: ReadOptions, role: Role, opened: ExitStack
) -> list[Iterator[Stack]]:
    sources: list[Iterator[Stack]] = []
    with suppress(NoSuchChannel):
        for channel in itertools.count():
            stacks = opened.enter_context(closing(read(replace(options, channel=channel), role)))
            first = next(stacks, None)
            if first is None or (sources and not first.is_one_channel):
                break
            sources.append(itertools.chain([first], stacks))
    return sources


def _joined(channels: Sequence[Stack]) -> Stack:
    first = channels[0]
    if any(it is None or (it.count, it.shape) != (first.count, first.shape) for it in channels):
        raise AmbiguousInput("has channels that differ in size, so --channel-cost cannot join them")
    if first.read_points:
        raise AmbiguousInput("holds points, which have no channels. Leave --channel-cost out")

    def read(start: int, stop: int) -> np.ndarray:
        return np.stack([channel.read(start, stop) for channel in channels], axis=-1)

    rank = len(first.shape)
    to_the_end = Turning((*range(1, rank + 1), 0), (None,) * (rank + 1))
    return replace(
        first,
        read=first.read if first.channels else read,
        rereadable=False,
        turnings=(to_the_end,) if first.had_channels_first else (),
    )
