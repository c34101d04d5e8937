"""Labels from a file or from Python."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from otdist.images.arrays.named_axes import texts
from otdist.images.formats.registry import TABLE, format_by_name, identify
from otdist.images.labels.matching import ImagesToLabel, by_name, by_position
from otdist.images.labels.spelling import cleaned, label_texts
from otdist.images.labels.table import labels_in_table
from otdist.images.problems import Unreadable, decoding, naming, size_text
from otdist.images.sources.containers import whole_array
from otdist.images.sources.opening import path_in, require_file
from otdist.images.sources.python_arrays import to_numpy
from otdist.images.tables import headings
from otdist.images.tables.delimited import SPACES, Delimited, TextRow

Labels = Callable[[ImagesToLabel], list[str]]


def read_labels(source: object, label_column: str | int | None) -> Labels:
    """Open the labels before the images are read, so that a wrong path is reported at once."""
    origin = path_in(source)
    with naming(origin or "labels"):
        if origin is None:
            match = _matcher_in_memory(source)
        elif (kind := identify(file := require_file(origin))[0]) is TABLE:
            match = partial(labels_in_table, file, label_column)
        else:
            match = partial(by_position, _of_array(whole_array(file, kind)))

    def labels_of(images: ImagesToLabel) -> list[str]:
        with naming(origin or "labels"), decoding(TABLE.name):
            return match(images)

    return labels_of


def read_names(source: object) -> Labels:
    """A text file with one name a line or a column of names, an array in a file, or a sequence."""
    origin, rows = path_in(source), []
    with naming(origin or "names"), decoding(TABLE.name):
        if origin is None:
            if not isinstance(source, Iterable) or isinstance(source, Mapping | set | frozenset):
                raise Unreadable(f"is a {type(source).__name__}, not a path or a sequence")
            values = np.asarray(source) if hasattr(source, "shape") else np.array([*source], object)
            names = texts(np.ravel(values))
        elif (kind := identify(file := require_file(origin))[0]) is TABLE:
            text, is_csv = Delimited(file), format_by_name(file.name) is TABLE
            rows = list(text.rows(text.separator.strip(SPACES) or ",")) if is_csv else text.lines()
            names = [row.cell(0) for row in rows]
        else:
            names = texts(whole_array(file, kind).ravel())

    def names_of(images: ImagesToLabel) -> list[str]:
        found = names if images.fits(len(names)) else _column_of_names(rows) or names
        with naming(origin or "names"):
            found = by_position(list(map(cleaned, found)), images, "name")
            if len(set(found)) < len(found):
                raise Unreadable(f"has {Counter(found).most_common(1)[0][0]!r} more than once")
        return found

    return names_of


def _column_of_names(rows: list[TextRow]) -> list[str]:
    for number, row in enumerate(rows[:8]):
        if (column := headings.find_column(row.cells, headings.NAME_WORDS[:-1])) is not None:
            return [below.cell(column) for below in rows[number + 1 :]]
    return []


def _matcher_in_memory(source: object) -> Labels:
    if isinstance(source, Mapping):
        return partial(by_name, list(map(str, source)), _of_values(source.values()))
    index = list(getattr(source, "index", ())) if hasattr(source, "iloc") else []
    if index and all(isinstance(name, str) for name in index):
        return partial(by_name, index, _of_array(to_numpy(source)))
    if hasattr(source, "shape"):
        return partial(by_position, _of_array(to_numpy(source)))
    if not isinstance(source, Iterable) or isinstance(source, set | frozenset | bytes):
        raise Unreadable(f"is a {type(source).__name__}, not a path, a sequence or a dict")
    return partial(by_position, _of_values(source))


def _of_values(source: Iterable[object]) -> list[str]:
    values = list(source)
    # Rows of a column or of a one-hot code, or tensors of one number.
    if values and all(isinstance(each, list) or _is_array(each) for each in values):
        array = to_numpy(values)
        if array.dtype.kind != "O":
            return _of_array(array)
    for position, value in enumerate(values):
        if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
            raise Unreadable(f"has {value} at position {position:,}. Give every image a label")
    return label_texts(values)


def _is_array(value: object) -> bool:
    return hasattr(value, "shape") and not isinstance(value, np.generic)


def _of_array(array: np.ndarray) -> list[str]:
    if array.ndim == 2 and min(array.shape) > 1 and array.dtype.kind in "biuf":
        is_one_hot = ((array == 0) | (array == 1)).all() and (array.sum(axis=1) == 1).all()
        if is_one_hot:
            return label_texts(array.argmax(axis=1))
    if array.size != max(array.shape, default=0):
        raise Unreadable(f"holds a {size_text(array.shape)} array, not one label for each image")
    return _of_values(array.ravel())
