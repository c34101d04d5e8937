"""From a file to its stacks of images, or to one array of it."""

from collections.abc import Generator

from otdist.images.axes import axes_in_file, stack_of
from otdist.images.files import InputFile
from otdist.images.formats.registry import format_of
from otdist.images.options import ReadOptions
from otdist.images.problems import decoding
from otdist.images.stack import Role, Stack


def stacks_in_file(
    file: InputFile, options: ReadOptions, role: Role
) -> Generator[Stack, None, None]:
    """A stack can be read until the next one is asked for."""
    kind = format_of(file)
    reader = kind.reader()
    with decoding(kind.name):
        if hasattr(reader, "read"):
            yield from reader.read(file, options, role)
            return
        with reader.open_arrays(file) as arrays:
            array = arrays[""]
            stack = stack_of(array, axes_in_file(array.shape, options, role))
            stack.rereadable = getattr(array, "rereadable", False)
            yield stack
