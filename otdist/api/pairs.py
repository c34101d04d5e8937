"""`paired` and `gradients`: each image of one set against the one in its place in another."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from otdist.api import matrix as api
from otdist.api.request import (
    DistanceKeywords,
    PairwiseKeywords,
    Request,
    SolverKeywords,
    Source,
    takes,
)
from otdist.execution.compute import usable_cores
from otdist.images.dataset import ImageSet
from otdist.images.options import Size
from otdist.solvers.paired import Block, PairedSets
from otdist.util.caller import with_numpy_defaults
from otdist.util.errors import InputError
from otdist.util.memory import require_memory
from otdist.util.options import count
from otdist.util.progress import SILENT, Progress, counted


class DerivativeKeywords(DistanceKeywords, SolverKeywords, total=False):
    """None that prepares an image: a derivative is in the pixels as they are given."""

    volumes: bool
    shape: Size | None


class GradientKeywords(DerivativeKeywords, total=False):
    key: str | None
    limit: int | None


class Gradients(NamedTuple):
    """For each pair: its value, and that value's derivative in each pixel of either image."""

    value: np.ndarray
    x: np.ndarray
    y: np.ndarray


@with_numpy_defaults
@takes(PairwiseKeywords)
def paired(
    X: Source,
    Y: Source,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    *,
    workers: int | None = None,
    progress: bool = False,
    **keywords: Unpack[PairwiseKeywords],
) -> np.ndarray:
    """The distance from `X[i]` to `Y[i]`, for each i: the diagonal of `pairwise(X, Y)`.

    It takes the same input and keywords. The images are read a block at a time, and solved on all
    cores unless `workers` counts fewer threads.
    """
    request = Request(paired, keywords, cost=cost, solver=solver)
    with paired_sets(X, Y, request, workers, Progress(progress)) as (sets, _, _):
        solved = sets.values()
    warn_of_unconverged(solved.converged)
    return solved.value


@with_numpy_defaults
@takes(GradientKeywords)
def gradients(
    X: Source,
    Y: Source,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    *,
    workers: int | None = None,
    progress: bool = False,
    **keywords: Unpack[GradientKeywords],
) -> Gradients:
    """The values of `paired`, with their derivatives `x` and `y` in the raw pixels of `X` and `Y`.

    At an empty pixel it is the derivative towards more mass, and at a kink a subgradient. Every
    exact distance has them. An entropic solver needs `debias`.
    """
    request = Request(gradients, keywords, cost=cost, solver=solver)
    found, converged = differentiate(X, Y, request, workers, Progress(progress))
    warn_of_unconverged(converged)
    return found


def differentiate(
    X: Source, Y: Source, request: Request, workers: int | None, progress: Progress = SILENT
) -> tuple[Gradients, np.ndarray]:
    """Also whether each pair converged."""
    from otdist.images.problems import warn
    from otdist.solvers.derivatives import Differentiator

    with paired_sets(X, Y, request, workers, progress) as (sets, rows, columns):
        sets.distance.require_one_grid("A gradient")
        require_memory(
            8 * sets.count * sum(sets.distance.geometry.sizes),
            f"The gradients of {counted(sets.count, 'pair')}",
            "Take fewer pairs at a time.",
        )
        if columns.was_turned:
            warn("Y was turned to the axes of X, and its derivatives lie that way too.")
        x, y = (np.empty((sets.count, *images.shape)) for images in (rows, columns))
        value, converged = np.empty(sets.count), np.empty(sets.count, bool)

        def solve(differentiator: Differentiator, block: Block) -> None:
            at = block.place
            with np.errstate(over="ignore", invalid="ignore"):
                written = differentiator.write(
                    block.rows.values, block.columns.values, x[at], y[at]
                )
            value[at], converged[at] = written
            _require_finite(x[at], rows, at.start)
            _require_finite(y[at], columns, at.start)

        sets.for_each_block(Differentiator, solve)
    return Gradients(value, _shaped_like(X, x), _shaped_like(Y, y)), converged


def _require_finite(derivatives: np.ndarray, images: ImageSet, start: int) -> None:
    finite = np.isfinite(derivatives.reshape(len(derivatives), -1)).all(axis=1)
    if not finite.all():
        raise InputError(
            f"The derivatives in image {start + finite.argmin():,} of {images.source} do not fit "
            "in float64. Scale the images, so that their totals are nearer to 1."
        )


@contextmanager
def paired_sets(
    X: Source, Y: Source, request: Request, workers: int | None, progress: Progress
) -> Iterator[tuple[PairedSets, ImageSet, ImageSet]]:
    from otdist.images.advice import on_pairing
    from otdist.images.problems import warn
    from otdist.images.reading import read_images

    threads = thread_count(workers)
    with (
        read_images(X, request.reading, progress) as rows,
        read_images(Y, request.reading, progress, role="Y", like=rows.frame) as columns,
    ):
        if len(rows) != len(columns):
            raise InputError(
                f"{rows.source} has {counted(len(rows), 'image')} and {columns.source} has "
                f"{len(columns):,}, so they do not pair up. Give as many of each, or compare all "
                "with all (pairwise, or run with against)."
            )
        for note in on_pairing(rows, columns):
            warn(note)
        distance = request.distance_between(rows, columns, paired=True)
        size = max(rows.largest_size, columns.largest_size)
        sets = PairedSets(distance, len(rows), size, rows.images, columns.images, threads, progress)
        yield sets, rows, columns


def thread_count(workers: object) -> int:
    return usable_cores() if workers is None else count("workers", workers)


def warn_of_unconverged(converged: np.ndarray) -> None:
    if missed := np.count_nonzero(~converged):
        api.warn_unconverged(f"{missed:,} of {counted(len(converged), 'pair')} did not converge.")


def _shaped_like(source: Source, derivatives: np.ndarray) -> np.ndarray:
    """Flat rows get flat derivatives."""
    flat = len(derivatives), derivatives[0].size
    return derivatives.reshape(flat) if getattr(source, "shape", None) == flat else derivatives
