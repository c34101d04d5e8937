"""The typical image of a set: `barycenter`, and what its command shares with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from otdist.api.request import ImageKeywords, Path, Request, Source, takes
from otdist.distance.distance import Distance
from otdist.util.caller import warn_caller, with_numpy_defaults
from otdist.util.errors import ConvergenceWarning, InputError
from otdist.util.options import positive, whole
from otdist.util.progress import Progress

if TYPE_CHECKING:
    from otdist.images.dataset import ImageSet
    from otdist.solvers.entropic.barycenter.solver import Barycenter

REG, TOL, MAX_ITER = 1.0, 5e-3, 5000
UNCONVERGED_ADVICE = (
    "Raise max_iter or tol, or choose a reg nearer to the square of a pixel's side."
)
_MOST_SOUND_REG = 8  # in squared steps. Beyond it, rounding hides detail from the stopping rule.


class BarycenterKeywords(ImageKeywords, total=False):
    spacing: ArrayLike | None
    coords: Sequence[ArrayLike | Path | None] | ArrayLike | Path | None
    mask: ArrayLike | Path | None
    limit: int | None


@with_numpy_defaults
@takes(BarycenterKeywords)
def barycenter(
    X: Source,
    weights: ArrayLike | None = None,
    reg: float = REG,
    tol: float = TOL,
    *,
    max_iter: int = MAX_ITER,
    **keywords: Unpack[BarycenterKeywords],
) -> np.ndarray:
    """The image of mass 1 that is nearest to all images of `X` in Sinkhorn divergence.

    Unlike their mean, it averages where the mass lies. `weights` has a number for each image.
    The cost is sqeuclidean, and `reg` is in its units. `tol` bounds the estimated ℓ1 distance to
    the true barycentre. The images need not fit in memory.
    """
    from otdist.images.reading import read_images

    averaging = Averaging(keywords, reg, tol, max_iter)
    with read_images(X, averaging.request.reading) as images:
        found = averaging.of(images, _checked_weights(weights, len(images)))
    if not found.converged:
        text = f"The barycentre did not converge in {found.iterations:,} iterations."
        warn_caller(ConvergenceWarning(f"{text} {UNCONVERGED_ADVICE}"))
    return found.image


class Averaging:
    """The checked keywords of one call."""

    def __init__(
        self,
        keywords: Mapping[str, object],
        reg: object,
        tol: object,
        max_iter: object,
        **named: object,
    ) -> None:
        """`named` are keywords for reading that only the command takes."""
        self.request = Request(barycenter, keywords, cost="sqeuclidean", **named)
        for name in self.request.solving.keys() - {"cost", *BarycenterKeywords.__annotations__}:
            raise InputError(f"otdist.barycenter does not take {name}. Leave it out.")
        self._reg = positive(1e-280)("reg", REG if reg is None else reg)
        self._tol = positive()("tol", TOL if tol is None else tol)
        self._max_iter = whole(1, 10**18)("max_iter", MAX_ITER if max_iter is None else max_iter)

    def of(self, images: ImageSet, weights: np.ndarray) -> Barycenter:
        """Images of weight 0 take no part."""
        return self._average(images, self._distance_of(images), weights)

    def _distance_of(self, images: ImageSet) -> Distance:
        from otdist.images.problems import warn

        distance = self.request.distance_between(images, images)
        distance.require_one_grid("A barycentre")
        if (axes := distance.geometry.even_axes) is None:
            raise InputError(
                "A barycentre needs evenly spaced pixels, and these coords are uneven. Regrid the "
                "images, or give spacing in their place."
            )
        steps = [step for step, length in zip(axes.spacing, axes.shape, strict=True) if length > 1]
        if steps and self._reg > _MOST_SOUND_REG * (squared := min(steps) ** 2):
            warn(
                f"reg is {self._reg:g}, which is {self._reg / squared:.3g} times the square of a "
                "pixel's side, so the barycentre will be slow, and may be further off than tol "
                f"says. Give a reg of about {squared:.3g}."
            )
        return distance

    def _average(self, images: ImageSet, distance: Distance, weights: np.ndarray) -> Barycenter:
        from otdist.images.problems import temporary_space
        from otdist.solvers.entropic.barycenter.solver import find_barycenter

        axes, chosen = distance.geometry.even_axes, np.flatnonzero(weights)
        assert axes is not None

        def read(start: int, stop: int) -> np.ndarray:
            return distance.masses(images.take(chosen[start:stop]).values)

        with temporary_space():
            return find_barycenter(
                read, weights[chosen], axes, self._reg, self._tol, self._max_iter
            )

    def by_label(self, images: ImageSet, progress: Progress) -> dict[str, Barycenter]:
        from otdist.products.classes import in_label_order

        if images.labels is None:
            raise InputError(
                f"{images.source} has no labels. Give them with --labels, or put the images into "
                "a folder for each class."
            )
        labels, found = np.array(images.labels, object), {}
        distance = self._distance_of(images)
        with progress.bar("Averaging", len(images), "images") as advance:
            for label in in_label_order(images.labels):
                members = labels == label
                found[label] = self._average(images, distance, members.astype(float))
                advance(int(members.sum()))
        return found


def _checked_weights(weights: ArrayLike | None, count: int) -> np.ndarray:
    if weights is None:
        return np.ones(count)
    try:
        given = np.asarray(weights).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            "weights is not a list of real numbers. Give one for each image."
        ) from None
    if given.shape != (count,):
        raise InputError(
            f"weights has the shape {given.shape}, and there are {count:,} images. Give one "
            "number for each."
        )
    if not (np.isfinite(given).all() and given.min() >= 0 and given.any()):
        raise InputError("weights must be finite, not negative, and not all 0.")
    return given / given.max()
