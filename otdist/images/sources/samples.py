"""The built-in data sets."""

from collections.abc import Generator
from importlib.metadata import distribution

import numpy as np

from otdist.images.problems import printable
from otdist.images.stack import Stack
from otdist.util.errors import InputError


def stacks(name: str, *_: object) -> Generator[Stack, None, None]:
    makers = {"sample:digits": _digits, "sample:squares": _squares}
    if name not in makers:
        raise InputError(f"There is no {printable(name)}. The samples are {' and '.join(makers)}.")
    images, labels = makers[name]()
    stack = Stack(len(images), images.shape[1:], lambda start, stop: images[start:stop])
    stack.white, stack.rereadable, stack.labels = images.max(), True, labels
    yield stack


def _digits() -> tuple[np.ndarray, list[str] | None]:
    # Importing scikit-learn takes a second, so its file is read directly.
    path = distribution("scikit-learn").locate_file("sklearn/datasets/data/digits.csv.gz")
    table = np.loadtxt(str(path), np.uint8, delimiter=",")
    return table[:, :-1].reshape(-1, 8, 8), list(map(str, table[:, -1]))


def _squares() -> tuple[np.ndarray, list[str] | None]:
    """The synthetic images of Lin, Ho and Jordan (2022).

    A square over a tenth of the area, uniform on [0, 50], lies at a random place on a background
    that is uniform on [0, 1].
    """
    count, side = 100, 20
    random = np.random.RandomState(0)  # the one generator whose stream NumPy never changes
    images = random.uniform(0, 1, (count, side, side))
    width = round(side * 0.1**0.5)
    for image in images:
        top, left = random.randint(0, side - width + 1, 2)
        image[top : top + width, left : left + width] = random.uniform(0, 50, (width, width))
    return images, None
