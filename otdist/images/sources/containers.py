"""From a file to its stacks of images, or to one array of it."""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray
from otdist.images.arrays.named_axes import stack_of_array
from otdist.images.formats.registry import IDX, MATLAB, PARQUET, TABLE, Format, identify
from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, Unreadable, decoding, listed, size_text
from otdist.images.stack import Role, Stack
from otdist.images.tables import array_points


@dataclass(slots=True)
class SourceEntry:
    """A file or an array, holding one image or many."""

    name: str
    stacks: Callable[[ReadOptions, Role], Generator[Stack, None, None]]
    label: str | None = None
    is_picture: bool = False  # This is judged by the name of its file.
    is_part_of_series: bool = False  # Its images' names need not say which file they are from.


def stacks_in_file(
    file: InputFile, options: ReadOptions, role: Role
) -> Generator[Stack, None, None]:
    """The stacks in a file. Each can be read only until the next one is asked for."""
    kind, head = identify(file)
    if options.position_columns and not (kind.has_arrays or kind in (TABLE, PARQUET)):
        raise AmbiguousInput(
            f"is in the {kind.name} format, which has no columns. Leave out --position-columns"
        )
    with decoding(kind.name):
        if not kind.has_arrays:
            if not kind.has_keys:
                _refuse_key(file)
            yield from kind.read(file, head, options, role)
            return
        with kind.open_arrays(file) as arrays:
            if "" in arrays:
                _refuse_key(file)
            array = chosen_array(arrays, file.key or options.key, file.address)
            if options.position_columns:
                yield from array_points.of_array(array, options)
                return
            if kind is IDX and role is not Role.IMAGE and len(array.shape) == 3:
                role = Role.DATA_SET  # the format's first axis always counts
            yield stack_of_array(array, options, role, matlab=kind is MATLAB)


def whole_array(file: InputFile, kind: Format) -> np.ndarray:
    """The array that `file` holds or names, in memory."""
    if not kind.has_arrays:
        raise Unreadable(f"is a {kind.name} file, where an array or a table is needed")
    with decoding(kind.name), kind.open_arrays(file) as arrays:
        if "" in arrays:
            _refuse_key(file)
        array = chosen_array(arrays, file.key, way_out=f"Name one, as in {file.address}:NAME")
        if not array.shape or 0 in array.shape:
            raise Unreadable(f"holds no array of values: its shape is {array.shape}")
        limits.check_unpacked(4 * math.prod(array.shape))  # at four bytes a value
        return array.read((slice(None),))


def _refuse_key(file: InputFile) -> None:
    if file.key:
        raise AmbiguousInput(f"names an array, {file.key!r}, but this kind of file has no names")


def chosen_array(
    arrays: Mapping[str, LazyArray], key: str | None, path: str = "FILE", way_out: str | None = None
) -> LazyArray:
    """The array named `key`, or else the only one that is not a coordinate or the like."""
    if not arrays:
        raise Unreadable("holds no arrays")
    names = [key.strip("/")] if key and "" not in arrays else _candidates(arrays)
    if names[0] not in arrays:
        raise AmbiguousInput(f"has no array named {key!r}. It holds: {_described(arrays)}")
    if len(names) > 1:
        arrays = {name: arrays[name] for name in names}
        way_out = way_out or f"Say which has the images, as in {_example(arrays, path)}"
        raise AmbiguousInput(f"holds several arrays: {_described(arrays)}. {way_out}")
    array = arrays[names[0]]
    if array.fault:
        raise Unreadable(array.fault)
    return replace(array, choices=[*[f"array {names[0]}"] * bool(names[0]), *array.choices])


def _candidates(arrays: Mapping[str, LazyArray]) -> list[str]:
    own = [name for name, it in arrays.items() if not it.is_auxiliary] or list(arrays)
    sizable = [name for name in own if arrays[name].fault or math.prod(arrays[name].shape) > 1]
    # A single named axis marks weights or the like. Without a name, it may be labels, or a mistake.
    grids = [name for name in sizable if len(arrays[name].axes) != 1]
    return grids or sizable or own


def _example(arrays: Mapping[str, LazyArray], path: str) -> str:
    def likelihood(name: str) -> tuple[int, bool, int]:
        """The named axes of an image, or a unit, say more than size does."""
        plane = {axis.key for axis in arrays[name].axes} & {"x", "y"}
        return len(plane), bool(arrays[name].units), math.prod(arrays[name].shape)

    largest = max(arrays, key=likelihood)
    for name, array in arrays.items():
        size = math.prod(array.shape)
        if name != largest and size > 1 and size in array.shape and size in arrays[largest].shape:
            return f"--key {largest} --labels {path}:{name}"
    return f"--key {largest}"


def _described(arrays: Mapping[str, LazyArray]) -> str:
    return listed(f"{name} ({size_text(array.shape) or 1})" for name, array in arrays.items())
