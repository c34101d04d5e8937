"""One pass over a source: prepare every image, keep the good ones, and report all that is wrong."""

import itertools
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass

import numpy as np

from otdist.errors import InputError
from otdist.images import limits
from otdist.images.dataset import ImageSet
from otdist.images.labels import Labels
from otdist.images.options import ReadOptions, Shape
from otdist.images.pixels import as_plain
from otdist.images.preparation import changes_pixels, prepare
from otdist.images.problems import (
    NotAnImage,
    Question,
    Unreadable,
    decoding,
    printable,
    sentence,
    size_text,
)
from otdist.images.sources import Entry, Source
from otdist.images.spool import Spool
from otdist.images.stack import Role, Stack
from otdist.progress import Advance, Progress

_MOST_REPORTED = 1000  # an input with more bad images than this is refused without reading on


@dataclass
class _Seen:
    """An image of the input, good or bad, or a file that could not be read."""

    __slots__ = ("fault", "label", "name")
    name: str
    label: str | None
    fault: str | None


class Collector:
    def __init__(
        self, source: Source, options: ReadOptions, progress: Progress, resources: ExitStack
    ) -> None:
        self._source = source
        self._options = options
        self._progress = progress
        self._resources = resources
        self._limit = options.limit or limits.MAX_IMAGES + 1
        self._has_pictures = any(entry.is_picture for entry in source.entries)
        self._seen: list[_Seen] = []
        self._faults = 0
        self._unread = 0  # images past the limit, counting an unopened file as one
        self._sizes: Counter[Shape] = Counter()
        self._first_of_size: dict[Shape, str] = {}
        self._notes = dict.fromkeys(source.notes)
        self._spool: Spool | None = None
        self._in_place: Stack | None = None
        self._dtype = np.dtype(np.uint8)

    def collect(self, labels: Labels | None) -> ImageSet:
        entries = self._source.entries
        if self._source.whole:
            self._read_entry(entries[0], Role.DATA_SET)
        else:
            with self._progress.bar("Reading", min(len(entries), self._limit), "files") as advance:
                for position, entry in enumerate(entries):
                    if self._should_stop():
                        self._unread += len(entries) - position
                        break
                    self._read_entry(entry, Role.MEMBER)
                    advance(1)
        self._refuse_what_is_wrong()
        return self._image_set(labels)

    def _should_stop(self) -> bool:
        return len(self._seen) >= self._limit or self._has_given_up()

    def _has_given_up(self) -> bool:
        return self._faults > _MOST_REPORTED and not self._options.skip_bad

    def _read_entry(self, entry: Entry, role: Role) -> None:
        whole = role is Role.DATA_SET
        before = len(self._seen)
        try:
            with ExitStack() as open_entry:
                stacks = open_entry.enter_context(closing(entry.stacks(self._options, role)))
                for stack in stacks:
                    self._read_stack(stack, entry, len(self._seen) - before)
                    if self._in_place is not None:
                        self._resources.enter_context(open_entry.pop_all())
                        break
        except (Question, Unreadable) as error:
            if whole or isinstance(error, Question):
                subject = self._source.name if whole else self._subject(entry.name)
                raise InputError(sentence(subject, str(error))) from error
            if isinstance(error, NotAnImage) and self._has_pictures:
                self._notes[f"Passed over {printable(entry.name)}: it {error}."] = None
            else:
                self._seen.append(_Seen(entry.name, entry.label, str(error)))
                self._faults += 1

    def _read_stack(self, stack: Stack, entry: Entry, first_number: int) -> None:
        count = max(0, min(stack.count, self._limit - len(self._seen)))
        self._unread += stack.count - count
        if not count:
            return
        limits.check_pixels(stack.shape)
        if len(self._seen) + count > limits.MAX_IMAGES:
            raise Question(
                f"takes the input past the limit of {limits.MAX_IMAGES:,} images. Use --limit"
            )
        if stack.note:
            self._notes[stack.note] = None
        whole = self._source.whole
        options = self._options
        if whole and stack.rereadable and not (options.skip_bad or changes_pixels(stack, options)):
            self._in_place = stack
        step = min(map(limits.images_per_piece, (stack.shape, options.target_shape or ())))
        names = self._names(stack, entry, first_number)
        labels = itertools.repeat(entry.label) if stack.labels is None else iter(stack.labels)
        shows_bar = whole and count > 16 * step
        quiet: nullcontext[Advance] = nullcontext(lambda _: None)
        with self._progress.bar("Reading", count, "images") if shows_bar else quiet as advance:
            for start in range(0, count, step):
                if self._has_given_up():
                    break
                with decoding("image"):
                    raw = stack.read(start, min(start + step, count))
                images, faults = prepare(raw, stack, options)
                piece = [_Seen(next(names), next(labels), faults.get(i)) for i in range(len(raw))]
                self._seen += piece
                self._faults += len(faults)
                if len(images):
                    self._keep(images, next(seen.name for seen in piece if seen.fault is None))
                advance(len(raw))

    def _names(self, stack: Stack, entry: Entry, first_number: int) -> Iterator[str]:
        if not stack.numbered:
            return iter([entry.name])
        prefix = "" if self._source.whole else f"{entry.name}#"
        return (f"{prefix}{own}" for own in stack.names or itertools.count(first_number))

    def _keep(self, images: np.ndarray, first_name: str) -> None:
        shape = images.shape[1:]
        self._sizes[shape] += len(images)
        self._first_of_size.setdefault(shape, first_name)
        self._dtype = images.dtype
        is_doomed = len(self._sizes) > 1 or (self._faults and not self._options.skip_bad)
        if self._in_place is None and not is_doomed:
            if self._spool is None:
                self._spool = self._resources.enter_context(closing(Spool(shape)))
            self._spool.append(images)

    def _subject(self, name: str) -> str:
        return f"image {name} of {self._source.name}" if name.isdecimal() else name

    def _refuse_what_is_wrong(self) -> None:
        complaints = []
        if self._faults and not (self._options.skip_bad and self._sizes):
            complaints.append(self._describe_faults())
        if len(self._sizes) > 1:
            complaints.append(self._describe_sizes())
        if complaints:
            raise InputError("\n".join(complaints))
        if not self._sizes:
            raise InputError(sentence(self._source.name, "holds no images"))

    def _describe_faults(self) -> str:
        bad = [seen for seen in self._seen if seen.fault is not None][:_MOST_REPORTED]
        lines = [sentence(self._subject(seen.name), seen.fault or "") for seen in bad]
        if len(self._seen) == 1:
            return lines[0]
        amount = f"{'at least ' * self._has_given_up()}{self._faults:,}"
        heading = f"{printable(self._source.name)} has {amount} bad image{'s' * (len(bad) > 1)}:"
        if self._faults > len(bad):
            lines.append("... and more.")
        way_out = "Repair or remove them, or leave them out with --skip-bad (skip_bad=True)."
        return "\n  ".join([heading, *lines]) + (f"\n{way_out}" if self._sizes else "")

    def _describe_sizes(self) -> str:
        ranked = self._sizes.most_common()
        lines = [
            f"{size_text(shape)}: {printable(self._subject(self._first_of_size[shape]))}"
            + (f" and {count - 1:,} more" if count > 1 else "")
            for shape, count in ranked[:20]
        ]
        if len(ranked) > len(lines):
            lines.append(f"... and {len(ranked) - len(lines):,} more sizes")
        usual = ranked[0][0]
        shrink = max(1, max(usual) / 128)
        suggested = size_text([max(1, round(length / shrink)) for length in usual])
        heading = f"The images of {printable(self._source.name)} differ in shape:"
        way_out = f"Bring them to one size with --resize {suggested} (resize='{suggested}')."
        return "\n  ".join([heading, *lines]) + f"\n{way_out}"

    def _image_set(self, given: Labels | None) -> ImageSet:
        seen = self._seen
        names = [item.name for item in seen]
        if len(set(names)) < len(names):
            twice = Counter(names).most_common(1)[0][0]
            raise InputError(sentence(self._source.name, f"has two images named {twice!r}"))
        good = [position for position, item in enumerate(seen) if item.fault is None]
        labels = None
        if given is not None:
            labels = given.of(names, good, self._unread, self._source.name)
        elif any(item.label is not None for item in seen):
            labels = [seen[position].label or "" for position in good]
        skipped = [(item.name, item.fault) for item in seen if item.fault is not None]
        for note in self._notes:
            self._progress.say(note)
        stack = self._in_place
        if stack is not None:
            dtype, read = self._dtype, lambda start, stop: as_plain(stack.read(start, stop))
        else:
            assert self._spool is not None
            dtype, read = self._spool.dtype, self._spool.read
        return ImageSet(
            self._source.name,
            len(good),
            next(iter(self._sizes)),
            dtype,
            read,
            names=[names[position] for position in good],
            labels=labels,
            skipped=skipped,
            close=self._resources.pop_all().close,
        )
