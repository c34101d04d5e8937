"""Transformers that feed any scikit-learn estimator with `metric="precomputed"`."""

import math
import numbers
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from otdist.distance.distance import Distance, make_distance
from otdist.errors import ConvergenceWarning, InputError
from otdist.execution.compute import Compute
from otdist.images.dataset import ImageSet
from otdist.images.options import ReadOptions
from otdist.images.reading import read_images
from otdist.products.neighbors.search import find_neighbors
from otdist.progress import SILENT
from otdist.solvers.pairwise import solve_matrix

# Parameters of the transformers themselves. All others say how a pair is solved.
_OWN_PARAMETERS = ("shape", "workers", "n_neighbors", "options")


class _ImageTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Keeps the training images. Output has a column for each of them."""

    shape: Any
    cost: Any
    workers: int

    def fit(self, X: Any, y: Any = None) -> Self:
        """`X` is an array (count, *shape), or flat rows of images of `shape`."""
        images = self._checked(X, reset=True)
        self._settings(images.shape[1:])  # refuses bad parameters now, and not in `transform`
        self.images_ = images.copy()
        self.n_samples_fit_ = self._n_features_out = len(images)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.input_tags.three_d_array = True
        return tags

    def _checked(self, X: Any, *, reset: bool) -> np.ndarray:
        if not reset:
            check_is_fitted(self)
        X, shape = _as_flat_rows(X)
        least_pixels = 2 if reset else 1  # on one pixel, all images are the same
        rows = validate_data(
            self, X, reset=reset, ensure_non_negative=True, ensure_min_features=least_pixels
        )
        if len(empty := np.flatnonzero(~rows.any(axis=1))):
            raise InputError(f"Image {empty[0]} of X is empty: it has no mass to move. Remove it.")
        known = ReadOptions(shape=self.shape).image_shape if reset else self.images_.shape[1:]
        shape = shape or known or rows.shape[1:]
        if known is not None and (shape != known or math.prod(known) != rows.shape[1]):
            given = f"{rows.shape[1]} pixels" if shape == known else f"shape {shape}"
            raise InputError(f"The images of X have {given}, but shape {known} is expected.")
        may_ask = known is None and isinstance(self.cost, str)
        with _image_set(rows.reshape(-1, *shape), may_ask=may_ask) as images:
            return images.pixels(0, len(images))

    def _settings(self, shape: tuple[int, ...]) -> Distance:
        _require_count("workers", self.workers)
        parameters = self.get_params(deep=False)
        solving = {name: value for name, value in parameters.items() if name not in _OWN_PARAMETERS}
        options = parameters.get("options") or {}
        if not isinstance(options, Mapping):
            raise InputError(f"options is {options!r}. Give a dict, such as {{'max_iter': 500}}.")
        if twice := [name for name in options if name in parameters]:
            # It would silently win over `set_params`, and so over a whole grid search.
            raise InputError(f"{twice[0]} is a parameter of its own. Take it out of options.")
        return make_distance(shape, shape, **solving, **options)


class DistanceTransformer(_ImageTransformer):
    """Turns images into their distances to the training images: a dense (count, trained) array.

    `shape` is that of an image given as a flat row; without it a row is a 1-D histogram.
    `workers` counts threads, and `options` holds a solver's other options, such as `max_iter`.
    The other parameters are those of `otdist.pairwise`.
    """

    def __init__(
        self,
        *,
        shape: Any = None,
        cost: Any = "cityblock",
        spacing: Any = None,
        root: bool = False,
        solver: str = "exact",
        reg: float | None = None,
        tol: float | None = None,
        epsilon: float | None = None,
        debias: bool = False,
        options: dict[str, Any] | None = None,
        workers: int = 1,
    ) -> None:
        self.shape = shape
        self.cost = cost
        self.spacing = spacing
        self.root = root
        self.solver = solver
        self.reg = reg
        self.tol = tol
        self.epsilon = epsilon
        self.debias = debias
        self.options = options
        self.workers = workers

    def transform(self, X: Any) -> np.ndarray:
        return self._distances(self._checked(X, reset=False), self.images_)

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Takes half the time of `fit` and `transform`, as only one triangle is solved."""
        return self.fit(X)._distances(self.images_, None)

    def _distances(self, rows: np.ndarray, columns: np.ndarray | None) -> np.ndarray:
        cells = solve_matrix(self._settings(rows.shape[1:]), rows, columns, int(self.workers))
        if missed := np.count_nonzero(~cells.converged):
            warnings.warn(
                f"{missed:,} of {cells.value.size:,} cells did not converge. "
                "Raise max_iter, or loosen the accuracy.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return cells.value


class NeighborsTransformer(_ImageTransformer):
    """Turns images into the sparse graph of their exact nearest training images.

    As in scikit-learn's `KNeighborsTransformer`, a row holds `n_neighbors` + 1 distances, nearest
    first, since a training image is its own neighbour. `workers` counts processes. `shape` is
    that of `DistanceTransformer`, and the other parameters are those of `otdist.neighbors`.
    """

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        shape: Any = None,
        cost: Any = "cityblock",
        spacing: Any = None,
        root: bool = False,
        workers: int = 1,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.shape = shape
        self.cost = cost
        self.spacing = spacing
        self.root = root
        self.workers = workers

    def fit(self, X: Any, y: Any = None) -> Self:
        _require_count("n_neighbors", self.n_neighbors)
        return super().fit(X)

    def transform(self, X: Any) -> sparse.csr_matrix:
        images = self._checked(X, reset=False)
        if self.n_neighbors > self.n_samples_fit_:
            raise InputError(
                f"n_neighbors is {self.n_neighbors}, but n_samples_fit = {self.n_samples_fit_}. "
                "Ask for fewer neighbours, or fit on more images."
            )
        k = min(self.n_neighbors + 1, self.n_samples_fit_)
        settings, compute = self._settings(images.shape[1:]), Compute(workers=self.workers)
        with _image_set(images) as queries, _image_set(self.images_) as candidates:
            index, distance = find_neighbors(queries, candidates, k, settings, compute, SILENT)
        return sparse.csr_matrix(
            (distance.ravel(), index.ravel(), np.arange(0, index.size + 1, k)),
            shape=(len(images), self.n_samples_fit_),
        )


def _as_flat_rows(X: Any) -> tuple[Any, tuple[int, ...] | None]:
    """scikit-learn counts the features of flat rows only. Also gives the shape that was undone."""
    try:
        array = np.asarray(X) if isinstance(X, list | tuple) else X
    except ValueError:
        raise InputError("The images of X differ in shape. Resize them to one shape.") from None
    if getattr(array, "ndim", 2) <= 2:
        return X, None
    return np.reshape(array, (len(array), math.prod(array.shape[1:]))), tuple(array.shape[1:])


def _image_set(images: np.ndarray, *, may_ask: bool = False) -> ImageSet:
    """Under `may_ask`, rows that look like flattened pictures are refused, asking for a shape."""
    shape = images.shape[1:] if images.ndim == 2 and not may_ask else None
    return read_images(images, ReadOptions(volumes=images.ndim == 4, shape=shape))


def _require_count(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1:
        raise InputError(f"{name} is {value!r}. Give a whole number, 1 or more.")
