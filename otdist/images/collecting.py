"""One pass over a source: prepare every image, keep the good ones, and report all that is wrong."""

from contextlib import ExitStack, closing

import numpy as np

from otdist.errors import InputError
from otdist.images import limits
from otdist.images.dataset import ImageSet
from otdist.images.image_log import MOST_REPORTED, ImageLog
from otdist.images.labels.matching import Images
from otdist.images.labels.reading import Labels
from otdist.images.labels.spelling import label_texts
from otdist.images.options import ReadOptions, Shape
from otdist.images.pixels import as_plain
from otdist.images.preparation import changes_pixels, prepare
from otdist.images.problems import AmbiguousInput, NotAnImage, Unreadable, printable, sentence
from otdist.images.sources import Entry, Source
from otdist.images.spool import Spool
from otdist.images.stack import Role, Stack
from otdist.progress import SILENT, Progress

_LEAST_PIECES_FOR_A_BAR = 16
_MOST_NOTES = 10


class Collector:
    def __init__(
        self, source: Source, options: ReadOptions, progress: Progress, resources: ExitStack
    ) -> None:
        self._source, self._options = source, options
        self._progress, self._resources = progress, resources
        self._limit = options.limit or limits.MAX_IMAGES + 1
        self._has_pictures = any(entry.is_picture for entry in source.entries)
        self._roster = ImageLog(source.name)
        self._unread = 0  # images past the limit, counting an unopened file as one
        self._may_be_more = False  # unopened files follow ones that held several images
        self._shapes: set[Shape | None] = set()  # of the files that were read to their end
        self._orientations: dict[str, str] = {}  # each with the first file that has it
        self._notes = dict.fromkeys(source.notes)
        self._spool = resources.enter_context(closing(Spool()))
        self._in_place: Stack | None = None
        self._dtype = np.dtype(np.uint8)

    def collect(self, labels: Labels | None) -> ImageSet:
        if self._source.whole:
            self._read_entry(self._source.entries[0], Role.DATA_SET)
        else:
            self._read_members()
        if complaints := self._roster.complaints(self._options.skip_bad):
            raise InputError("\n".join(complaints))
        return self._image_set(labels)

    def _read_members(self) -> None:
        entries = self._source.entries
        shown = self._progress if self._source.of_files else SILENT
        with shown.bar("Reading", min(len(entries), self._limit), "files") as advance:
            for position, entry in enumerate(entries):
                if self._should_stop():
                    self._may_be_more = len(self._roster) + self._unread > position
                    self._unread += len(entries) - position
                    break
                self._read_entry(entry, Role.MEMBER)
                advance(1)

    def _should_stop(self) -> bool:
        has_given_up = len(self._roster.faults) > MOST_REPORTED and not self._options.skip_bad
        return has_given_up or len(self._roster) >= self._limit

    def _read_entry(self, entry: Entry, role: Role) -> None:
        roster, before, kept_before = self._roster, len(self._roster), self._spool.count
        try:
            self._read_stacks(entry, role)
            if self._has_pictures and not entry.is_picture and self._source.of_files:
                self._notes[f"{printable(entry.name)} is read as an image too."] = None
        except (AmbiguousInput, Unreadable) as error:
            if role is Role.DATA_SET:
                raise InputError(sentence(self._source.name, str(error))) from error
            if isinstance(error, AmbiguousInput):
                raise InputError(sentence(roster.subject(entry.name), str(error))) from error
            # A checksum that fails at the end of a file condemns what was read before it.
            roster.forget_from(before)
            self._spool.truncate(kept_before)
            if isinstance(error, NotAnImage) and self._has_pictures:
                self._notes[f"Passed over {printable(entry.name)}: it {error}."] = None
            else:
                roster.add([entry.name], [entry.label], None, {0: str(error)})
        self._shapes.update(filter(None, roster.shapes[before:]))

    def _read_stacks(self, entry: Entry, role: Role) -> None:
        before = len(self._roster)
        with ExitStack() as open_entry:
            for stack in open_entry.enter_context(closing(entry.stacks(self._options, role))):
                self._read_stack(stack, entry, len(self._roster) - before)
                if self._in_place is not None:
                    self._resources.enter_context(open_entry.pop_all())
                    break
                if stack.following and self._should_stop():
                    self._unread += stack.following
                    break

    def _read_stack(self, stack: Stack, entry: Entry, first_number: int) -> None:
        count = min(stack.count, self._limit - len(self._roster))
        self._unread += stack.count - count
        self._admit(stack, count, entry)
        options, whole = self._options, self._source.whole
        if whole and stack.rereadable and not (options.skip_bad or changes_pixels(stack, options)):
            self._in_place = stack
        step = min(map(limits.images_per_piece, (stack.shape, options.target_shape or ())))
        if count <= step:
            self._read_piece(stack, range(count), entry, first_number)
            return
        shown = self._progress if whole and count > _LEAST_PIECES_FOR_A_BAR * step else SILENT
        with shown.bar("Reading", count, "images") as advance:
            for start in range(0, count, step):
                if self._should_stop():
                    break
                piece = range(start, min(start + step, count))
                self._read_piece(stack, piece, entry, first_number)
                advance(len(piece))

    def _admit(self, stack: Stack, count: int, entry: Entry) -> None:
        limits.check_pixels(stack.shape)
        if len(self._roster) + count > limits.MAX_IMAGES:
            raise AmbiguousInput(
                f"takes the input past the limit of {limits.MAX_IMAGES:,} images. Use --limit"
            )
        if stack.orientation is not None:
            self._orientations.setdefault(stack.orientation, entry.name)
            orientation, name = next(iter(self._orientations.items()))
            if orientation != stack.orientation:
                raise AmbiguousInput(
                    f"has axes that point {stack.orientation}, and those of {printable(name)} "
                    f"point {orientation}. Reorient the volumes alike first"
                )
        self._notes.update(dict.fromkeys(stack.notes))

    def _read_piece(self, stack: Stack, piece: range, entry: Entry, first_number: int) -> None:
        images, faults = prepare(stack, piece, self._options)
        if not stack.numbered:
            names = [entry.name]
        else:
            prefix = "" if self._source.whole else f"{entry.name}#"
            own = stack.names or range(first_number, first_number + stack.count)
            names = [f"{prefix}{name}" for name in own[piece.start : piece.stop]]
        labels = (
            [entry.label] * len(piece)
            if stack.labels is None
            else label_texts(stack.labels[piece.start : piece.stop])
        )
        self._roster.add(names, labels, images.shape[1:], faults)
        self._dtype = images.dtype
        is_doomed = len(self._shapes) > 1 or (self._roster.faults and not self._options.skip_bad)
        if len(images) and self._in_place is None and not is_doomed:
            self._spool.append(images)

    def _image_set(self, given: Labels | None) -> ImageSet:
        roster, good = self._roster, self._roster.good()
        labels = roster.labels
        if given is not None:
            left_out = frozenset(roster.faults)
            images = Images(roster.source, roster.names, left_out, self._unread, self._may_be_more)
            labels = [*given.of(images)]
        for note in [*list(self._notes)[:_MOST_NOTES], *(given.notes if given else ())]:
            self._progress.say(note)
        if roster.faults:
            self._progress.say(roster.describe_skipped())
        stack = self._in_place
        if stack is not None:
            dtype, read = self._dtype, lambda start, stop: as_plain(stack.read(start, stop))
        else:
            dtype, read = self._spool.dtype, self._spool.read
        return ImageSet(
            roster.source,
            len(good),
            roster.shapes[good[0]] or (),
            dtype,
            read,
            names=[roster.names[position] for position in good],
            labels=[labels[position] or "" for position in good] if any(labels) else None,
            skipped=roster.skipped(),
            close=self._resources.pop_all().close,
        )
