"""Every image met so far, good or bad, and the words for what is wrong with them."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable

from otdist.distance.support import PointList, Support
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import listed, printable, sentence, size_text
from otdist.util.progress import counted

MOST_REPORTED = 1000  # An input with more bad images than this is refused without reading on.
_MOST_SIZES_SHOWN = 20
_NUMBER_OR_DATE = re.compile(r"\d[\d\-T:. ]*")
_LONGEST_SUGGESTED_SIDE = 128


class ImageLog:
    def __init__(self, source: str, options: ReadOptions) -> None:
        self.source = source
        self._reads_pictures = options.histogram is not None
        self._noun = "set" if options.position_columns else "image"
        self.count = 0
        self.names: list[str] = []
        self.labels: list[str | None] = []
        self.supports: list[Support | None] = []  # It is None for a bad image.
        self.faults: dict[int, str] = {}  # Why an image is bad, by its position.

    def add(
        self,
        names: list[str],
        labels: Iterable[str | None],
        support: Support | None,
        faults: dict[int, str],
    ) -> None:
        """Add images that lie on `support`. `faults` has the bad ones, by place in `names`."""
        start = self.count
        self.count += len(names)
        self.names += names
        self.labels += labels
        self.supports += [support] * len(names)
        for index in sorted(faults):
            self.faults[start + index] = faults[index]
            self.supports[start + index] = None

    def add_sets(
        self,
        names: list[str],
        labels: Iterable[str | None],
        supports: Iterable[Support],
        faults: dict[int, str],
    ) -> None:
        """As `add`, for point sets. Each good one has its own support."""
        if not self._reads_pictures:
            self._noun = "set"
        self.add(names, labels, None, faults)
        good = iter(supports)
        self.supports[-len(names) :] = [
            None if place in faults else next(good) for place in range(len(names))
        ]

    def forget_from(self, start: int) -> None:
        for position in range(start, self.count):
            self.faults.pop(position, None)
        del self.names[start:], self.labels[start:], self.supports[start:]
        self.count = start

    @property
    def shapes(self) -> list[Shape | None]:
        return [None if support is None else support.shape for support in self.supports]

    def good(self) -> list[int]:
        return [position for position, it in enumerate(self.supports) if it is not None]

    def skipped(self) -> list[tuple[str, str]]:
        return [(self.names[position], fault) for position, fault in self.faults.items()]

    def subject(self, name: str) -> str:
        return f"{self._noun} {name} of {self.source}" if _NUMBER_OR_DATE.fullmatch(name) else name

    def complaints(self, options: ReadOptions) -> list[str]:
        sizes = Counter(support.shape for support in self.supports if support is not None)
        complaints = []
        if self.faults and not (options.skip_bad and sizes):
            complaints.append(self._describe_faults(options.can_skip and bool(sizes)))
        if len(sizes) > 1 and not self._may_differ(options):
            complaints.append(self._describe_sizes(sizes))
        if not self.names:
            complaints.append(sentence(self.source, "holds no images"))
        if len(set(self.names)) < self.count:
            twice = Counter(self.names).most_common(1)[0][0]
            complaints.append(sentence(self.source, f"has two images named {twice!r}"))
        return complaints

    def _may_differ(self, options: ReadOptions) -> bool:
        """Whether images of different shapes can be laid on each other."""
        if any(type(support) is PointList for support in self.supports):
            return True  # The distance checks that they share a space.
        supports = set(filter(None, self.supports))
        are_placed = options.align or not any(support.counts_pixels for support in supports)
        return bool(are_placed) and len({support.dimensions for support in supports}) == 1

    def describe_skipped(self) -> str:
        heading = f"Left out {counted(len(self.faults), 'bad ' + self._noun)}:"
        return "\n  ".join([heading, *self._fault_lines(10)])

    def _fault_lines(self, most: int) -> list[str]:
        """A line for each of the first `most` faults, which names the images that have it."""
        names_by_fault: dict[str, list[str]] = {}
        for name, fault in self.skipped():
            names_by_fault.setdefault(fault, []).append(name)
        lines, more = [], len(self.faults)
        for fault, (first, *others) in itertools.islice(names_by_fault.items(), most):
            same = f" The same goes for {listed(others)}." if others else ""
            lines.append(sentence(self.subject(first), fault) + same)
            more -= 1 + len(others)
        return [*lines, f"... and {more:,} more."] if more else lines

    def _describe_faults(self, can_skip: bool) -> str:
        lines = self._fault_lines(MOST_REPORTED)
        if self.count == 1:
            return lines[0]
        amount = "at least " * (len(self.faults) > MOST_REPORTED)
        amount += counted(len(self.faults), f"bad {self._noun}")
        report = "\n  ".join([f"{printable(self.source)} has {amount}:", *lines])
        if any(it and len(it.shape) == 1 and type(it) is not PointList for it in self.supports):
            report += "\nEach row was read as a 1-D histogram. One 2-D image goes in a list."
        if not can_skip:
            return report
        them = "it" if len(self.faults) == 1 else "them"
        return f"{report}\nRepair or remove {them}, or leave {them} out with --skip-bad."

    def _describe_sizes(self, sizes: Counter[Shape]) -> str:
        ranked = sizes.most_common()
        lines = [
            f"{size_text(shape)}: {printable(self.subject(self.names[self.shapes.index(shape)]))}"
            + (f" and {count - 1:,} more" if count > 1 else "")
            for shape, count in ranked[:_MOST_SIZES_SHOWN]
        ]
        if len(ranked) > len(lines):
            lines.append(f"... and {len(ranked) - len(lines):,} more sizes")
        usual = ranked[0][0]
        shrink = max(1, max(usual) / _LONGEST_SUGGESTED_SIDE)
        suggested = size_text([max(1, round(length / shrink)) for length in usual])
        largest = size_text(list(map(max, zip(*sizes, strict=False))))
        way_out = (
            f"Bring them to one size with --pad {largest}, which keeps their scale, or with "
            f"--resize {suggested}, which stretches them. Or compare them as they are with "
            "--align middle, or remove what is no image."
        )
        if len(axes := sorted({len(shape) for shape in sizes})) > 1:
            way_out = f"They have {listed(map(str, axes))} axes: keep only one kind."
        heading = f"The images of {printable(self.source)} differ in shape:"
        return "\n  ".join([heading, *lines]) + f"\n{way_out}"
