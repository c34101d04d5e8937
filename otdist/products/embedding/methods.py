"""The ways to embed. Each first fits a basis to a data set, which alone then decides a vector."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.points import Points
from otdist.images.dataset import ImageSet
from otdist.images.options import DEFAULTS
from otdist.products.embedding.embedder import Embedder
from otdist.products.embedding.linear import LinearEmbedder, gathered
from otdist.products.embedding.points import LinearSetEmbedder, pooled_reference
from otdist.solvers.block_loop import block_size, runs
from otdist.util.errors import InputError
from otdist.util.options import Configured, Keywords, declared, option, whole

# The mean image is summed in runs of this size. They decide its rounding, and with it how ties
# fall when the reference is gathered, so a change would alter the vectors.
_IMAGES_IN_A_SUM, _CELLS_IN_A_SUM = 64, 2**18
_POINTS = 256
_DIRECTIONS = {1: 1, 2: 8}  # by the number of axes
_LEAST_DIRECTIONS_IN_SPACE = 24  # With more axes, this is rounded up to a multiple of their number.
_QUANTILES = 16
_SECONDS_A_PROJECTION = 5e-9  # rough: for the size of a tile, and a dry run


@dataclass(frozen=True)
class EmbeddingMethod(Configured, ABC):
    name: ClassVar[str]
    basis_name: ClassVar[str]  # under which a store keeps the basis
    solves: ClassVar[float] = 0.0  # the time to embed an image, counted in solves of a pair

    @abstractmethod
    def fit(self, distance: Distance, images: ImageSet) -> np.ndarray:
        """Find the basis for these images."""

    @abstractmethod
    def length(self, distance: Distance, basis: np.ndarray) -> int:
        """The length of a vector."""

    @abstractmethod
    def bind(self, distance: Distance, basis: np.ndarray) -> Embedder: ...

    def other_seconds(self, distance: Distance, basis: np.ndarray) -> float:
        """Roughly the time that an image takes, apart from its `solves`."""
        return 0.0


def _as_reference(name: str, value: object) -> np.ndarray | Points:
    if isinstance(value, Points):
        return value  # It is checked when it is read.
    try:
        image = np.asarray(value).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is a {type(value).__name__}. Give an image as an array, such as "
            "otdist.open(store).reference."
        ) from None
    if not (np.isfinite(image).all() and (image >= 0).all() and image.any()):
        raise InputError(f"{name} must have some mass, and no negative, NaN or infinite pixel.")
    return image


@dataclass(frozen=True, eq=False)
class Linear(EmbeddingMethod):
    """Wang, Slepčev, Basu, Ozolek and Rohde 2013. The basis is the reference image.

    For point sets it has a row for each point of the reference: its position, and then its weight.
    """

    name, basis_name, solves = "linear", "reference", 2.0

    points: int | None = option(
        f"The number of pixels or points in the reference of a linear embedding. The default is "
        f"{_POINTS}.",
        whole(1, 2**24),
        int,
        "N",
    )
    reference: np.ndarray | Points | None = option(
        "The reference image or point set of a linear embedding, or the store of an earlier "
        "embedding whose vectors the new ones should compare with. By default it is made from the "
        "mean of the images.",
        _as_reference,
        metavar="FILE|STORE",
        accepts="array_like, Points or path",
    )
    settings: Keywords | None = None  # the distance of the store that the reference is from

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference is None:
            self._settle("points", self.points or _POINTS)
        elif self.points is not None:
            raise InputError("points sizes a new reference, and one is given. Leave points out.")

    def fit(self, distance: Distance, images: ImageSet) -> np.ndarray:
        _require_own_space(distance, images)
        if self.reference is None:
            assert self.points is not None
            if images.has_points:
                return pooled_reference(distance, images, self.points)
            total = np.zeros(math.prod(images.shape))
            step = block_size(images.largest_size, _CELLS_IN_A_SUM, _IMAGES_IN_A_SUM)
            for part in runs(len(images), step):
                total += distance.masses(images.pixels(part.start, part.stop)).sum(axis=0)
            mean = total / len(images)
            return gathered(mean, distance.geometry.points.T, self.points).reshape(images.shape)
        if isinstance(self.reference, Points) != images.has_points:
            raise InputError(
                "Point sets need otdist.Points as their reference, and images need an image. Give "
                "a reference of the input's kind, or leave it out."
            )
        if isinstance(self.reference, np.ndarray) and self.reference.shape != images.shape:
            raise InputError(
                f"The reference has shape {self.reference.shape}, and the images {images.shape}. "
                "Bring the images to its shape (resize)."
            )
        if self.settings and (differences := distance.differences(self.settings)):
            raise InputError(
                f"The reference's store was made with another {differences[0].name}, so the "
                "vectors would not compare with its own. Use the same."
            )
        basis = basis_of(self.reference)
        if images.has_points and basis.shape[1] - 1 != images.supports[0].dimensions:
            raise InputError(
                f"The reference's points have {basis.shape[1] - 1} coordinates, and those of "
                f"{images.source} have {images.supports[0].dimensions}. Give the same number."
            )
        return basis

    def length(self, distance: Distance, basis: np.ndarray) -> int:
        if distance.has_own_supports:
            return basis[:, :-1].size
        return basis.ndim * int(np.count_nonzero(basis))

    def bind(self, distance: Distance, basis: np.ndarray) -> Embedder:
        if distance.has_own_supports:
            return LinearSetEmbedder(distance, basis)
        return LinearEmbedder(distance, basis, distance.geometry.points)


def basis_of(reference: np.ndarray | Points) -> np.ndarray:
    """The basis of a linear embedding with this reference."""
    if isinstance(reference, np.ndarray):
        return reference
    from otdist.images.reading import read_framed

    read, _ = read_framed(reference, DEFAULTS, "reference")
    weights = read.values[0]
    return np.column_stack([read.support.points().T, weights])[weights > 0]


def reference_of(distance: Distance, basis: np.ndarray) -> np.ndarray | Points:
    """The inverse of `basis_of`."""
    return Points(basis[:, :-1], basis[:, -1]) if distance.has_own_supports else basis


@dataclass(frozen=True)
class Sliced(EmbeddingMethod):
    """The basis is the directions, (count, axes)."""

    name, basis_name = "sliced", "directions"

    directions: int | None = option(
        "The number of lines that a sliced embedding projects onto. The default is 8 in a plane. "
        "With more dimensions it is the least multiple of their number that reaches 24.",
        whole(1, 1024),
        int,
        "N",
    )
    quantiles: int = option(
        "The number of values that a sliced embedding keeps for each line. The default is "
        f"{_QUANTILES}.",
        whole(1, 1024),
        int,
        "N",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle("quantiles", self.quantiles or _QUANTILES)

    def fit(self, distance: Distance, images: ImageSet) -> np.ndarray:
        from otdist.products.embedding.sliced import spread_directions

        _require_own_space(distance, images)
        axes = images.supports[0].dimensions if images.has_points else len(images.shape)
        usual = _DIRECTIONS.get(axes, axes * math.ceil(_LEAST_DIRECTIONS_IN_SPACE / axes))
        return spread_directions(self.directions or usual, axes)

    def length(self, distance: Distance, basis: np.ndarray) -> int:
        return len(basis) * self.quantiles

    def bind(self, distance: Distance, basis: np.ndarray) -> Embedder:
        from otdist.products.embedding.sliced import SlicedEmbedder, SlicedSetEmbedder

        kind = SlicedSetEmbedder if distance.has_own_supports else SlicedEmbedder
        return kind(distance, basis, self.quantiles)

    def other_seconds(self, distance: Distance, basis: np.ndarray) -> float:
        return _SECONDS_A_PROJECTION * len(basis) * (distance.geometry.sizes[0] + self.quantiles)


def _require_own_space(distance: Distance, images: ImageSet) -> None:
    """A vector has a part for each axis of the images, so the cells must lie in as many."""
    if images.has_points:
        return
    distance.require_one_grid("An embedding")
    listed, axes = distance.geometry.listed_points, len(distance.geometry.shape)
    if listed is not None and len(listed.points) != axes:
        raise InputError(
            f"An embedding needs as many dimensions as axes, and these images have {axes} slanted "
            f"axes in {len(listed.points)} dimensions. Give spacing to measure along their axes."
        )


METHODS: dict[str, type[EmbeddingMethod]] = {kind.name: kind for kind in (Linear, Sliced)}
OPTIONS = {name: it for kind in METHODS.values() for name, it in declared(kind).items()}


def make_method(method: object, **options: object) -> EmbeddingMethod:
    """An option that is None counts as not given."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Use {' or '.join(METHODS)}.")
    given = {name: value for name, value in options.items() if value is not None}
    for name in sorted(given.keys() - declared(METHODS[method]).keys()):
        raise InputError(f"The {method} embedding does not take {name}. Leave it out.")
    return METHODS[method](**given)
