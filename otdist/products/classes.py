"""Labels as numbers, and the classes that get a place in the class-to-class table."""

import functools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from otdist.store.store import Store
from otdist.util.natural_order import natural_key

# With a label for each image, a table of all classes would be as large as the matrix.
MOST_CLASSES = 256


def in_label_order(labels: Iterable[str]) -> list[str]:
    """Distinct labels, sorted so that "s2" comes before "s10"."""
    return sorted(set(labels), key=natural_key)


def largest_classes(labels: Iterable[str], most: int) -> list[str]:
    """The largest classes, in label order. A tie goes to the class that appears first."""
    return in_label_order(label for label, _ in Counter(labels).most_common(most))


@dataclass(frozen=True, eq=False)
class Classes:
    """The labels along one side of the matrix."""

    codes: np.ndarray  # for each image; equal for equal labels, on either side
    tabled: list[str]
    places: np.ndarray  # for each image: its class in `tabled`, or len(tabled) if it is not there


@functools.lru_cache(maxsize=1)
def classes_of(store: Store) -> tuple[Classes, Classes] | None:
    """The classes of the rows and of the columns, or None unless both have labels."""
    rows, columns = store.row_labels, store.column_labels
    if rows is None or columns is None:
        return None
    everyone = list(dict.fromkeys([*rows, *columns]))

    def along(labels: Sequence[str]) -> Classes:
        tabled = largest_classes(labels, MOST_CLASSES)
        return Classes(_places_in(everyone, labels), tabled, _places_in(tabled, labels))

    return along(rows), along(columns)


def _places_in(classes: Sequence[str], labels: Sequence[str]) -> np.ndarray:
    places = {label: place for place, label in enumerate(classes)}
    return np.array([places.get(label, len(classes)) for label in labels], np.int64)
