"""Labels given apart from the images."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdist.errors import InputError
from otdist.images.formats.registry import format_of
from otdist.images.sources import is_path, require_file


@dataclass
class Labels:
    origin: str
    values: list[str]

    def of(self, names: list[str], wanted: list[int], unread: int, source: str) -> list[str]:
        if len(self.values) not in (len(names), len(names) + unread):
            raise InputError(
                f"{self.origin} has {len(self.values):,} labels, and {source} has "
                f"{len(names) + unread:,} images."
            )
        return [self.values[position] for position in wanted]


def read_labels(source: Any) -> Labels:
    if not is_path(source):
        return Labels("labels", [str(label) for label in source])
    file = require_file(os.fsdecode(source))
    if file.suffix in (".txt", ".csv"):
        return Labels(str(source), file.read_bytes().decode().splitlines())
    with format_of(file).reader().open_arrays(file) as arrays:
        return Labels(str(source), [str(label) for label in np.ravel(arrays[""][:])])
