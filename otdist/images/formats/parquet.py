"""Parquet tables with one image a row: an encoded picture, a list of numbers, or their columns."""

import itertools
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray, Slices
from otdist.images.arrays.named_axes import stack_of_array, texts
from otdist.images.arrays.slicing import stack_of
from otdist.images.formats import parquet_points
from otdist.images.formats.registry import identify
from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions
from otdist.images.problems import (
    AmbiguousInput,
    NotAnImage,
    Unreadable,
    decoding,
    listed,
    temporary_space,
)
from otdist.images.stack import Role, Stack, in_sequence, single_image
from otdist.images.tables import headings
from otdist.images.tables.image_rows import axes_of_rows

_PICTURES_AT_ONCE = 64


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    if options.position_columns:
        with file.on_disk() as path:
            yield from parquet_points.read(path, options)
        return
    with file.on_disk() as path, parquet.ParquetFile(path) as table:
        schema, count = table.schema_arrow, table.metadata.num_rows
        stated = options.label_column if options.labels is None else None
        label = headings.label_column(stated, schema.names, len(schema))
        if label is not None and (
            _is_encoded(kind := schema.field(label).type) or _holds_numbers(kind)
        ):
            label = None  # as the masks of a set for segmentation are called
        labels = None if label is None else _labels(table, schema.names[label])
        pixels = _pixel_columns(schema, label, file.key or options.key)
        names = _names(table, pixels)
        used = {*pixels, *_naming_columns(schema), *schema.names[label or 0 :][: label is not None]}
        left_out = [name for name in schema.names if name not in used and len(pixels) > 1]
        if _is_encoded(schema.field(pixels[0]).type):
            stacks = in_sequence(_pictures(table, pixels[0], options), count)
        else:
            stacks = iter([_numbers(table, pixels, options)])
        start = 0
        for stack in stacks:
            rows, start = slice(start, start + stack.count), start + stack.count
            stack.names, stack.labels = names and names[rows], labels and labels[rows]
            stack.numbered = True
            stack.choose(f"column {pixels[0]}" if len(pixels) == 1 else f"{len(pixels):,} columns")
            if left_out:
                stack.note(f"These columns are not pixels, and are left out: {listed(left_out)}.")
            yield stack


def _is_encoded(kind: pa.DataType) -> bool:
    """Whether it is an encoded picture, or a list of them."""
    if hasattr(kind, "value_field"):
        return _is_encoded(kind.value_type)
    is_bytes = pa.types.is_binary(kind) or pa.types.is_large_binary(kind)
    return is_bytes or (pa.types.is_struct(kind) and kind.get_field_index("bytes") >= 0)


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def _holds_numbers(kind: pa.DataType) -> bool:
    """Whether it is a list of them, at any depth."""
    kind = getattr(kind, "storage_type", kind)
    is_list = hasattr(kind, "value_field")
    return is_list and (_is_number(kind.value_type) or _holds_numbers(kind.value_type))


def _naming_columns(schema: pa.Schema) -> list[str]:
    """A data frame's index, then those that are called as names are."""
    index = (schema.pandas_metadata or {}).get("index_columns", ())
    called = [name for name in schema.names if headings.word_of(name) in headings.NAME_WORDS]
    return [name for name in (*index, *called) if isinstance(name, str)]


def _pixel_columns(schema: pa.Schema, label: int | None, key: str | None) -> list[str]:
    fields = [field for place, field in enumerate(schema) if place != label]
    whole = [field.name for field in fields if _is_encoded(field.type)]
    whole = whole or [field.name for field in fields if _holds_numbers(field.type)]
    if key in schema.names or (len(whole) == 1 and not key):
        return [key or whole[0]]
    if whole or key:
        raise AmbiguousInput(
            f"has the columns {listed(schema.names)}. Say which has the images, with --key"
        )
    others = {label, *map(schema.names.index, _naming_columns(schema))}
    numeric = [n for n, field in enumerate(schema) if n not in others and _is_number(field.type)]
    if not numeric:
        raise NotAnImage("has no columns of pixels")
    names = schema.names
    return [names[place] for place in headings.numbered_family(names, numeric) or numeric]


def _labels(table: parquet.ParquetFile, column: str) -> list[str]:
    """By the names of the classes, where a hub has recorded them."""
    about = json.loads((table.schema_arrow.metadata or {}).get(b"huggingface", b"{}"))
    feature = about.get("info", {}).get("features", {}).get(column)
    classes = dict(enumerate(feature.get("names", ()))) if isinstance(feature, dict) else {}
    values = table.read([column]).column(0).to_pylist()
    if classes:
        classes[-1] = ""  # This marks an image whose class is withheld, as in a test set.
    return ["" if value is None else classes.get(value, str(value)) for value in values]


def _names(table: parquet.ParquetFile, pixels: list[str]) -> list[str] | None:
    schema = table.schema_arrow
    kinds = {
        name: schema.field(name).type for name in _naming_columns(schema) if name not in pixels
    }
    columns = [name for name, it in kinds.items() if not (_is_encoded(it) or _holds_numbers(it))]
    kind = schema.field(pixels[0]).type
    if columns:
        values = table.read(columns[:1]).column(0)
    elif pa.types.is_struct(kind) and kind.get_field_index("path") >= 0:
        values = table.read([f"{pixels[0]}.path"]).flatten().column(0)
    else:
        return None
    names = texts(values.combine_chunks().to_numpy(zero_copy_only=False))
    return names if not values.null_count and len(set(names)) == len(names) else None


def _pictures(table: parquet.ParquetFile, column: str, options: ReadOptions) -> Iterator[Stack]:
    batches = table.iter_batches(_PICTURES_AT_ONCE, columns=[column])
    with tempfile.TemporaryDirectory() as folder:
        for cell in (cell for batch in batches for cell in batch.column(0).to_pylist()):
            try:
                stack = _picture(_bytes_of(cell), Path(folder, "picture"), options)
            except Unreadable as error:
                stack = single_image(np.zeros((1, 1)))
                stack.faults[0] = str(error)
            yield stack


def _bytes_of(cell: object) -> bytes | None:
    if isinstance(cell, list):
        if len(cell) > 1:
            raise AmbiguousInput(
                f"has {len(cell):,} pictures in one row, where each row must be one image. Save "
                "the table with a row for each picture"
            )
        return _bytes_of(cell[0]) if cell else None
    return cell["bytes"] if isinstance(cell, dict) else cast(bytes | None, cell)


def _picture(data: bytes | None, path: Path, options: ReadOptions) -> Stack:
    """It goes by way of a file, so that it is read exactly as that would be."""
    if not data:
        raise Unreadable("has no picture in its row")
    with temporary_space():
        path.unlink(missing_ok=True)  # some file systems flush a file that is overwritten
        path.write_bytes(data)
    file = InputFile(str(path))
    kind, head = identify(file)
    if not kind.is_picture:
        raise Unreadable("is not an encoded picture")
    with decoding(kind.name):
        stack, *others = kind.read(file, head, options, Role.IMAGE)
    if others or stack.count > 1:
        raise Unreadable("is an animation or a stack, where a row holds one picture")
    return stack


def _numbers(table: parquet.ParquetFile, columns: list[str], options: ReadOptions) -> Stack:
    """They are read in order, a batch at a time."""
    count, is_wide = table.metadata.num_rows, len(columns) > 1
    if not count:
        raise Unreadable("has no rows")
    shape = _values(next(table.iter_batches(1, columns=columns))).shape[1:]
    batches = table.iter_batches(limits.images_per_piece(shape), columns=columns)
    rows = itertools.chain.from_iterable(map(_values, batches))

    def read_rows(index: Slices) -> np.ndarray:
        return np.stack(list(itertools.islice(rows, index[0].stop - index[0].start)))[
            (slice(None), *index[1:])
        ]

    if options.each_channel and len(shape) > 2 and not options.color:
        raise AmbiguousInput("has one image in each row. Take a channel with --channel N")
    array = LazyArray((count, *shape), read_rows)
    if len(shape) == 1 and options.channel is None:
        stack = stack_of(array, axes_of_rows(array.shape, columns * is_wide, True, options))
        stack.axes = (headings.bins_of(columns),) * (is_wide and len(stack.shape) == 1)
    else:
        stack = stack_of_array(array, options, Role.DATA_SET)
    if stack.count != count:
        raise AmbiguousInput(f"has {count:,} rows, each of which must be one image. Check --shape")
    stack.rereadable = False
    return stack


def _values(batch: pa.RecordBatch) -> np.ndarray:
    """(rows, ...), with NaN for a null."""
    if batch.num_columns > 1:
        return np.column_stack([column.to_numpy(zero_copy_only=False) for column in batch.columns])
    values, shape = batch.column(0), [batch.num_rows]
    if isinstance(values, pa.FixedShapeTensorArray):
        return values.to_numpy_ndarray()
    values = getattr(values, "storage", values)
    while hasattr(values.type, "value_field"):
        lengths = values.value_lengths().unique()
        if len(lengths) > 1 or values.null_count:
            raise Unreadable("has rows whose lists are missing or differ in length")
        values, shape = values.flatten(), [*shape, lengths[0].as_py()]
    return values.to_numpy(zero_copy_only=False).reshape(shape)
