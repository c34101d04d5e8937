"""MGF peak lists. A spectrum is a set of points along m/z, weighted by their intensities."""

from collections import Counter
from collections.abc import Iterator
from typing import IO

from pyteomics import mgf

from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable
from otdist.images.stack import Role, Stack, in_sequence, stack_of_points
from otdist.images.tables.delimited import HEAD_BYTES, encoding_of, text_stream


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    with text_stream(file, encoding_of(file.head(HEAD_BYTES))) as text:
        count = _count_spectra(text)
        text.seek(0)
        # With an index, pyteomics would keep only one of the spectra that share a title.
        spectra = mgf.read(text, use_index=False, use_header=False, read_charges=False)
        for stack in in_sequence(_stacks(spectra), count):
            stack.numbered |= role is Role.DATA_SET
            yield stack


def _count_spectra(text: IO[str]) -> int:
    """pyteomics silently passes over a spectrum whose first line is damaged, so count both ends."""
    marks = Counter(line.strip() for line in text if "IONS" in line.upper() and "=" not in line)
    begun = marks["BEGIN IONS"]
    ended = sum(count for line, count in marks.items() if line.upper() == "END IONS")
    if not begun or begun != ended:
        raise Unreadable(
            f"is truncated, or no MGF file: each spectrum must lie between the lines BEGIN IONS "
            f"and END IONS, and it has {begun:,} of the one and {ended:,} of the other"
        )
    return begun


def _stacks(spectra: Iterator[dict]) -> Iterator[Stack]:
    """A spectrum is named by its title, or else by its number. A repeated title gains a count."""
    copies: Counter[str] = Counter()
    for number, spectrum in enumerate(spectra):
        name = title = spectrum["params"].get("title") or str(number)
        while copies[name]:
            copies[title] += 1
            name = f"{title} ({copies[title]})"
        copies[name] = 1
        stack = stack_of_points(spectrum["m/z array"][:, None], spectrum["intensity array"])
        stack.names = [name]
        yield stack
