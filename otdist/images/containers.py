"""From a file to its stacks of images, or to one array of it."""

import math
from collections.abc import Generator, Mapping
from typing import Any, NoReturn

import numpy as np

from otdist.images import limits
from otdist.images.axes import axes_in_file
from otdist.images.files import InputFile
from otdist.images.formats.registry import IDX, TABLE, Format, format_of
from otdist.images.options import ReadOptions
from otdist.images.problems import (
    AmbiguousInput,
    NotAnImage,
    Unreadable,
    decoding,
    listed,
    size_text,
)
from otdist.images.slicing import stack_of
from otdist.images.stack import Role, Stack
from otdist.images.text.columns import holds_records
from otdist.images.text.grid import Grid


def stacks_in_file(
    file: InputFile, options: ReadOptions, role: Role
) -> Generator[Stack, None, None]:
    """A stack can be read until the next one is asked for."""
    kind = format_of(file)
    reader = kind.reader()
    with decoding(kind.name):
        if hasattr(reader, "read"):
            _refuse_key(file, kind)
            yield from reader.read(file, options, role)
            return
        with reader.open_arrays(file) as arrays:
            if "" in arrays:
                _refuse_key(file, kind)
            array = _chosen(arrays, file.key or options.key) or _ask_for_images(arrays, file)
            if kind is IDX and role is Role.MEMBER and len(array.shape) == 3:
                role = Role.DATA_SET  # the format's first axis always counts
            stack = stack_of(array, axes_in_file(array.shape, options, role, matlab=kind.is_matlab))
            stack.rereadable = array.rereadable
            yield stack


def table_beside_pictures(
    file: InputFile, options: ReadOptions, role: Role
) -> Generator[Stack, None, None]:
    """Such a table is often about the pictures, and `resize` would make its numbers fit in."""
    with decoding(TABLE.name):
        if format_of(file) is TABLE and holds_records(Grid(file)):
            raise NotAnImage("is a table of records, not an image")
    yield from stacks_in_file(file, options, role)


def whole_array(file: InputFile, kind: Format) -> np.ndarray:
    """The array that `file` holds or names, in memory."""
    reader = kind.reader()
    if not hasattr(reader, "open_arrays"):
        raise Unreadable(f"is a {kind.name} file, where an array or a table is needed")
    with decoding(kind.name), reader.open_arrays(file) as arrays:
        array = _chosen(arrays, file.key)
        if array is None:
            raise AmbiguousInput(
                f"holds several arrays: {_described(arrays)}. Name one, as in {file.path}:NAME"
            )
        size = math.prod(array.shape)
        if not array.shape or not size:
            raise Unreadable(f"holds no array of values: its shape is {array.shape}")
        limits.check_unpacked(size * array.dtype.itemsize)
        return np.array(array[(slice(None),)])


def _refuse_key(file: InputFile, kind: Format) -> None:
    if file.key:
        raise AmbiguousInput(
            f"names an array, {file.key!r}, but this {kind.name} file has no names"
        )


def _chosen(arrays: Mapping[str, Any], key: str | None) -> Any:
    """The array named `key`, or the only one; None if there are several to choose from."""
    if not arrays:
        raise Unreadable("holds no arrays")
    if key and "" not in arrays:
        if key.strip("/") not in arrays:
            raise AmbiguousInput(f"has no array named {key!r}. It holds: {_described(arrays)}")
        return arrays[key.strip("/")]
    several_values = [array for array in arrays.values() if math.prod(array.shape) > 1]
    candidates = several_values or list(arrays.values())
    return candidates[0] if len(candidates) == 1 else None


def _ask_for_images(arrays: Mapping[str, Any], file: InputFile) -> NoReturn:
    largest = max(arrays, key=lambda name: math.prod(arrays[name].shape))
    example = f"--key {largest}"
    for name, array in arrays.items():
        size = math.prod(array.shape)
        if name != largest and size > 1 and size in array.shape and size in arrays[largest].shape:
            example += f" --labels {file.path}:{name}"
            break
    raise AmbiguousInput(
        f"holds several arrays: {_described(arrays)}. Say which has the images, as in {example}"
    )


def _described(arrays: Mapping[str, Any]) -> str:
    return listed(f"{name} ({size_text(array.shape) or 1})" for name, array in arrays.items())
