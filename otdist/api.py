"""The public functions. Heavy rooms load on first use, so that `import otdist` is quick."""

from __future__ import annotations

import dataclasses
import os
import warnings
from contextlib import nullcontext
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from otdist.distance.distance import Distance
from otdist.errors import ConvergenceWarning, InputError, naming_images
from otdist.keywords import (
    NeighborsKeywords,
    PairwiseKeywords,
    Path,
    Request,
    RunKeywords,
    SolveKeywords,
    Source,
    request_in_a_loop,
    takes,
)
from otdist.options import count
from otdist.pipeline.options import StoreOptions
from otdist.progress import SILENT, Progress
from otdist.results.pair import Pair
from otdist.solvers.blocks import solver_for_a_loop
from otdist.solvers.pairwise import solve_matrix
from otdist.solvers.result import Result

if TYPE_CHECKING:
    from otdist.pipeline.job import Job
    from otdist.results.matrix import Matrix
    from otdist.results.neighbor_files import NeighborLists


@takes(SolveKeywords)
def solve(
    a: Source,
    b: Source,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    **keywords: Unpack[SolveKeywords],
) -> Result:
    """The transport from image `a` to image `b`, each scaled to mass 1.

    `a` and `b` are arrays of one to three axes, or image files. `cost` is "cityblock",
    "sqeuclidean", "euclidean", "chebyshev" or a matrix with a row for each pixel of `a`.

    Keywords: `spacing` and `root`; for the entropic solvers `reg` with `tol`, or `epsilon`, and
    `max_iter`, `debias` and `trace`; to prepare the images, `resize` and `invert`.
    """
    result = solve_pair(a, b, request_in_a_loop(solve, keywords, cost, solver)).result
    if not result.converged:
        _warn_unconverged(f"The pair did not converge in {result.iterations:,} iterations.")
    return result


@takes(PairwiseKeywords)
def pairwise(
    X: Source,
    Y: Source | None = None,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    *,
    workers: int = 1,
    progress: bool = False,
    **keywords: Unpack[PairwiseKeywords],
) -> np.ndarray:
    """The matrix of the images `X` against `Y`, or against themselves, in memory.

    `X` and `Y` are arrays (count, *shape), paths or lists of paths. `workers` counts threads.
    The keywords are those of `solve`, and `limit`. For a matrix that survives a crash, use `run`.
    """
    from otdist.images.reading import read_images

    request = Request(pairwise, keywords, cost=cost, solver=solver)
    threads, shown = count("workers", workers), Progress(progress)

    def all_pixels(source: Source, role: str) -> np.ndarray:
        with read_images(source, request.reading, shown, role=role) as images:
            return images.pixels(0, len(images))

    rows, columns = all_pixels(X, "X"), None if Y is None else all_pixels(Y, "Y")
    column_shape = (rows if columns is None else columns).shape[1:]
    distance = request.distance(rows.shape[1:], column_shape)
    return matrix_in_memory(distance, rows, columns, threads, shown)


@takes(RunKeywords)
def run(
    X: Source,
    store: Path,
    against: Source | None = None,
    *,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    time_limit: float | str | None = None,
    progress: bool = True,
    **keywords: Unpack[RunKeywords],
) -> Matrix:
    """Solve the matrix of `X` into a Zarr `store`, and summarise it. The same call resumes.

    The keywords are the flags of `otdist run`; `client` is a Dask client of your own. Raises
    `RunStopped` when the run ends early and `RunError` when it fails; finished tiles are kept.
    """
    from otdist.pipeline import stages
    from otdist.results.matrix import Matrix

    request = Request(run, keywords, against=against, cost=cost, solver=solver)
    job = make_job(X, store, request)
    finished = stages.run(job, request.compute, Progress(progress), time_limit=time_limit)
    if missed := finished.status().unconverged:
        _warn_unconverged(f"{missed:,} pairs did not converge, and are marked in the store.")
    return Matrix(finished)


def open(store: Path) -> Matrix:
    """The matrix in a store, finished or not. Nothing is written."""
    from otdist.pipeline.opening import open_store
    from otdist.results.matrix import Matrix

    return Matrix(open_store(_address(store), "matrix"))


@takes(NeighborsKeywords)
def neighbors(
    X: Source,
    k: int = 10,
    against: Source | None = None,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    *,
    progress: bool = True,
    **keywords: Unpack[NeighborsKeywords],
) -> tuple[np.ndarray, np.ndarray]:
    """Each image's `k` nearest neighbours, exactly, without solving the whole matrix.

    Returns `index` and `distance`, both (count, k), nearest first and ties by index. The
    neighbours come from `against`, or else from the other images of `X`. Under `skip_bad`, rows
    and indices count only the images that are kept.
    """
    request = Request(neighbors, keywords, against=against, cost=cost, solver=solver)
    found = neighbor_lists(X, k, request, Progress(progress))
    return found.index, found.distance


# The commands and the transformers share what follows with the functions above.


def solve_pair(a: Source, b: Source, request: Request) -> Pair:
    from otdist.images.reading import read_image

    images = read_image(a, request.reading, role="a"), read_image(b, request.reading, role="b")
    distance = request.distance(images[0].shape, images[1].shape)
    with naming_images(lambda _: _name_of(a, "a"), lambda _: _name_of(b, "b")):
        return Pair((a, b), images, distance, solver_for_a_loop(distance).solve_one(*images))


def matrix_in_memory(
    distance: Distance,
    rows: np.ndarray,
    columns: np.ndarray | None,
    threads: int,
    progress: Progress = SILENT,
) -> np.ndarray:
    cells = solve_matrix(distance, rows, columns, threads, progress)
    if missed := np.count_nonzero(~cells.converged):
        _warn_unconverged(f"{missed:,} of {cells.value.size:,} cells did not converge.", depth=2)
    return cells.value


def make_job(source: Source, store: Path, request: Request) -> Job:
    from otdist.pipeline.job import Job

    return Job(source, _address(store), request.reading, request.solving, **request.storing)


def neighbor_lists(source: Source, k: int, request: Request, progress: Progress) -> NeighborLists:
    from otdist.images.reading import read_images
    from otdist.products.neighbors.search import find_neighbors
    from otdist.results.neighbor_files import NeighborLists

    sets, reading, compute = StoreOptions(**request.storing), request.reading, request.compute
    against_reading = dataclasses.replace(reading, labels=sets.against_labels)
    with (
        read_images(source, reading, progress) as queries,
        nullcontext()
        if sets.against is None
        else read_images(sets.against, against_reading, progress, role="against") as others,
    ):
        candidates = queries if others is None else others
        distance = request.distance(queries.shape, candidates.shape)
        found = find_neighbors(queries, others, k, distance, compute, progress)
        return NeighborLists(queries, candidates, *found)


def _name_of(image: Source, role: str) -> str:
    return os.fspath(image) if isinstance(image, str | os.PathLike) else role


def _address(store: object) -> str:
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"store is a {type(store).__name__}. Give a path or an s3:// address.")
    return os.fspath(store)


def _warn_unconverged(what: str, depth: int = 1) -> None:
    """`depth` counts our own frames above this one."""
    advice = "Raise max_iter, or loosen the accuracy."
    warnings.warn(f"{what} {advice}", ConvergenceWarning, stacklevel=depth + 2)
