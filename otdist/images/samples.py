"""The built-in data sets."""

import importlib.util
from collections.abc import Callable
from pathlib import Path

import numpy as np

from otdist.errors import InputError
from otdist.images.problems import printable
from otdist.images.stack import Stack

PREFIX = "sample:"


def sample(name: str) -> Stack:
    makers: dict[str, Callable[[], tuple[np.ndarray, list[str] | None]]] = {
        "digits": _digits,
        "squares": _squares,
    }
    maker = makers.get(name.removeprefix(PREFIX))
    if maker is None:
        known = " and ".join(PREFIX + sample for sample in makers)
        raise InputError(f"There is no {printable(name)}. The samples are {known}.")
    images, labels = maker()
    return Stack(
        len(images),
        images.shape[1:],
        lambda start, stop: images[start:stop],
        white=images.max(),
        rereadable=True,
        labels=labels,
    )


def _digits() -> tuple[np.ndarray, list[str]]:
    # Importing scikit-learn takes a second, so read its file where that is in the usual place.
    package = importlib.util.find_spec("sklearn")
    path = Path(package.origin or "" if package else "").parent / "datasets/data/digits.csv.gz"
    if path.is_file():
        table = np.loadtxt(path, np.uint8, delimiter=",")
        pixels, labels = table[:, :-1], table[:, -1]
    else:
        from sklearn.datasets import load_digits

        pixels, labels = load_digits(return_X_y=True)
    return pixels.astype(np.uint8).reshape(-1, 8, 8), [str(label) for label in labels]


def _squares(count: int = 100, side: int = 20) -> tuple[np.ndarray, None]:
    """The synthetic images of Lin, Ho and Jordan (2022).

    A square over a tenth of the area, uniform on [0, 50], lies at a random place on a background
    that is uniform on [0, 1].
    """
    random = np.random.RandomState(0)  # the one generator whose stream NumPy never changes
    images = random.uniform(0, 1, (count, side, side))
    width = round(side * 0.1**0.5)
    for image in images:
        top, left = random.randint(0, side - width + 1, 2)
        image[top : top + width, left : left + width] = random.uniform(0, 50, (width, width))
    return images, None
