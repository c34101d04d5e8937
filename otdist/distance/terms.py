"""The words in which a distance describes what it compares."""

from typing import NamedTuple


class Terms(NamedTuple):
    item: str  # one member of a data set
    total: str  # what its values add up to
    value: str  # one of its values
    has_grid: bool


IMAGE_TERMS = Terms("image", "brightness", "pixel", has_grid=True)
SET_TERMS = Terms("set", "weight", "weight", has_grid=False)
