"""From a file to its stacks of images, or to one array of it."""

import math
from collections.abc import Generator, Mapping

import numpy as np

from otdist.images import limits
from otdist.images.axes import axes_in_file
from otdist.images.files import InputFile
from otdist.images.formats.lazy import LazyArray
from otdist.images.formats.registry import IDX, MATLAB, Format, identify
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, Unreadable, decoding, listed, size_text
from otdist.images.slicing import stack_of
from otdist.images.stack import Role, Stack


def stacks_in_file(
    file: InputFile, options: ReadOptions, role: Role
) -> Generator[Stack, None, None]:
    """A stack can be read until the next one is asked for."""
    kind, head = identify(file)
    with decoding(kind.name):
        if not kind.has_arrays:
            _refuse_key(file)
            yield from kind.read(file, head, options, role)
            return
        with kind.open_arrays(file) as arrays:
            array = _chosen(arrays, file, file.key or options.key)
            if array is None:
                raise _several(arrays, f"Say which has the images, as in {_example(arrays, file)}")
            if kind is IDX and role is not Role.IMAGE and len(array.shape) == 3:
                role = Role.DATA_SET  # the format's first axis always counts
            yield stack_of(array, axes_in_file(array.shape, options, role, matlab=kind is MATLAB))


def whole_array(file: InputFile, kind: Format) -> np.ndarray:
    """The array that `file` holds or names, in memory."""
    if not kind.has_arrays:
        raise Unreadable(f"is a {kind.name} file, where an array or a table is needed")
    with decoding(kind.name), kind.open_arrays(file) as arrays:
        array = _chosen(arrays, file, file.key)
        if array is None:
            raise _several(arrays, f"Name one, as in {file.address}:NAME")
        if not array.shape or 0 in array.shape:
            raise Unreadable(f"holds no array of values: its shape is {array.shape}")
        limits.check_unpacked(4 * math.prod(array.shape))  # at four bytes a value
        return array.read((slice(None),))


def _refuse_key(file: InputFile) -> None:
    if file.key:
        raise AmbiguousInput(f"names an array, {file.key!r}, but this kind of file has no names")


def _chosen(arrays: Mapping[str, LazyArray], file: InputFile, key: str | None) -> LazyArray | None:
    """The array named `key`, or the only one; None if there are several to choose from."""
    if not arrays:
        raise Unreadable("holds no arrays")
    if "" in arrays:
        _refuse_key(file)
    elif key:
        if key.strip("/") not in arrays:
            raise AmbiguousInput(f"has no array named {key!r}. It holds: {_described(arrays)}")
        return arrays[key.strip("/")]
    several_values = [array for array in arrays.values() if math.prod(array.shape) > 1]
    candidates = several_values or list(arrays.values())
    return candidates[0] if len(candidates) == 1 else None


def _several(arrays: Mapping[str, LazyArray], way_out: str) -> AmbiguousInput:
    return AmbiguousInput(f"holds several arrays: {_described(arrays)}. {way_out}")


def _example(arrays: Mapping[str, LazyArray], file: InputFile) -> str:
    largest = max(arrays, key=lambda name: math.prod(arrays[name].shape))
    for name, array in arrays.items():
        size = math.prod(array.shape)
        if name != largest and size > 1 and size in array.shape and size in arrays[largest].shape:
            return f"--key {largest} --labels {file.address}:{name}"
    return f"--key {largest}"


def _described(arrays: Mapping[str, LazyArray]) -> str:
    return listed(f"{name} ({size_text(array.shape) or 1})" for name, array in arrays.items())
