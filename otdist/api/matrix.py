"""The public functions. Heavy rooms load on first use, so that `import otdist` is quick."""

from __future__ import annotations

import dataclasses
import os
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from otdist.api.request import (
    NeighborsKeywords,
    PairwiseKeywords,
    Path,
    Request,
    RunKeywords,
    SolveKeywords,
    Source,
    StoreKeywords,
    request_in_a_loop,
    takes,
)
from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.pipeline.build_distance import single
from otdist.results.pair import Pair
from otdist.solvers.blocks import solver_for_a_loop
from otdist.solvers.pairwise import solve_matrix
from otdist.solvers.result import Result
from otdist.util.caller import warn_caller, with_numpy_defaults
from otdist.util.errors import ConvergenceWarning, InputError, naming_images
from otdist.util.options import among, count
from otdist.util.progress import SILENT, Progress

if TYPE_CHECKING:
    from otdist.pipeline.job import Job
    from otdist.products.neighbors.product import NeighborsProduct
    from otdist.products.product import Product
    from otdist.results.matrix import Matrix
    from otdist.results.neighbor_files import NeighborLists


@with_numpy_defaults
@takes(SolveKeywords)
def solve(
    a: Source,
    b: Source,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    **keywords: Unpack[SolveKeywords],
) -> Result:
    """The transport from image `a` to image `b`, by default each scaled to mass 1.

    `a` and `b` are arrays of one to three axes, or image files. `cost` is "cityblock",
    "sqeuclidean", "euclidean", "chebyshev", "haversine" or a matrix with a row for each pixel
    of `a`.

    Keywords: where the pixels lie, `spacing`, `coords` and `periodic`; what they weigh, `density`,
    `mask`, `normalize` and `signed`; what must move, `penalty` and `fraction`; `center` and `root`;
    for the entropic solvers `reg` with `tol`, or `epsilon`, and
    `max_iter`, `debias` and `trace`; to prepare the images, `channel`, `invert`, `white`,
    `background`, `pad` and `resize`.
    """
    result = solve_pair(a, b, request_in_a_loop(solve, keywords, cost, solver)).result
    if not result.converged:
        warn_unconverged(f"The pair did not converge in {result.iterations:,} iterations.")
    return result


@with_numpy_defaults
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

    request = request_in_a_loop(pairwise, keywords, cost, solver)
    threads, shown = count("workers", workers), Progress(progress)

    with (
        read_images(X, request.reading, shown) as first,
        nullcontext()
        if Y is None
        else read_images(Y, request.reading, shown, role="Y", like=first.frame) as second,
    ):
        distance = request.distance_between(first, first if second is None else second)
        rows, columns = first.images(), None if second is None else second.images()
    return matrix_in_memory(distance, rows, columns, threads, shown)


@with_numpy_defaults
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
        warn_unconverged(f"{missed:,} pairs did not converge, and are marked in the store.")
    return Matrix(finished)


def open(store: Path) -> Any:
    """What a store holds, finished or not: a `Matrix`, `Neighbors` or an `Embedding`."""
    from otdist.results.opened import opened

    return opened(_address(store))


@with_numpy_defaults
@takes(NeighborsKeywords)
def neighbors(
    X: Source,
    k: int = 10,
    against: Source | None = None,
    cost: ArrayLike = "cityblock",
    solver: str = "exact",
    *,
    store: Path | None = None,
    include_self: bool = False,
    time_limit: float | str | None = None,
    progress: bool = True,
    **keywords: Unpack[NeighborsKeywords],
) -> tuple[np.ndarray, np.ndarray]:
    """Each image's `k` nearest neighbours, exactly, without solving the whole matrix.

    Returns `index` and `distance`, both (count, k), nearest first and ties by index. The
    neighbours come from `against`, or else from the other images of `X`; under `include_self` the
    first of the `k` is the image itself. Under `skip_bad`, rows and indices count only the images
    that are kept.

    With a `store` the same call resumes, as `run` does, and rows and indices follow the store's
    order. `otdist.open` gives its names.
    """
    from otdist.pipeline import stages
    from otdist.products.neighbors.product import NeighborsProduct
    from otdist.results.neighbors import Neighbors

    request = Request(neighbors, keywords, against=against, cost=cost, solver=solver)
    product, shown = NeighborsProduct(k, include_self), Progress(progress)
    if store is None:
        lists = neighbor_lists(X, product, request, shown, time_limit)
        return lists.index, lists.distance
    job = make_job(X, store, request, product)
    stored = Neighbors(stages.run(job, request.compute, shown, time_limit))
    return stored.index, stored.distance


# The commands and the transformers share what follows with the functions above.


def solve_pair(a: Source, b: Source, request: Request) -> Pair:
    from otdist.images.reading import read_framed

    options = request.reading
    first, frame = read_framed(a, options, "a")
    second, frame = read_framed(b, options, "b", like=frame)
    images = first, second
    if request.needs_images:
        rows = single(first, _name_of(a, "a"), frame, options)
        distance = request.distance_between(rows, single(second, _name_of(b, "b"), frame, options))
    else:
        distance = request.distance(first.support.shape, second.support.shape)
    with naming_images(lambda _: _name_of(a, "a"), lambda _: _name_of(b, "b")):
        return Pair((a, b), images, distance, solver_for_a_loop(distance).solve_one(*images))


def matrix_in_memory(
    distance: Distance,
    rows: Images,
    columns: Images | None,
    threads: int,
    progress: Progress = SILENT,
) -> np.ndarray:
    cells = solve_matrix(distance, rows, columns, threads, progress)
    if missed := np.count_nonzero(~cells.converged):
        warn_unconverged(f"{missed:,} of {cells.value.size:,} cells did not converge.")
    return cells.value


def make_job(source: Source, store: Path, request: Request, product: Product | None = None) -> Job:
    """For the matrix, unless another product is given."""
    from otdist.pipeline.job import Job

    reading, solving, keywords = request.reading, request.solving, request.keywords
    job = Job(source, _address(store), reading, solving, keywords=keywords, **request.storing)
    return job if product is None else dataclasses.replace(job, product=product)


def neighbor_lists(
    source: Source,
    product: NeighborsProduct,
    request: Request,
    progress: Progress,
    time_limit: float | str | None,
) -> NeighborLists:
    """Without a store."""
    from otdist.pipeline.job import read_inputs
    from otdist.pipeline.neighbors_in_memory import find_neighbors
    from otdist.results.neighbor_files import NeighborLists, Texts

    for_a_store = among(request.storing, StoreKeywords.__annotations__) | {"time_limit": time_limit}
    refuse_without_store(for_a_store, "knn.zarr")
    compute = request.compute
    with read_inputs(make_job(source, "", request), progress) as inputs:
        index, distance = find_neighbors(inputs, product, compute, progress)
        texts = [Texts(images.names, images.labels) for images in inputs.images.values()]
        return NeighborLists(texts[0], texts[-1], index, distance)


def refuse_without_store(keywords: dict[str, object], example: str) -> None:
    for name in (name for name, it in keywords.items() if it is not None and it is not False):
        raise InputError(f"{name} needs a store, such as {example}. Give one, or leave {name} out.")


def _name_of(image: Source, role: str) -> str:
    return os.fspath(image) if isinstance(image, str | os.PathLike) else role


def _address(store: object) -> str:
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"store is a {type(store).__name__}. Give a path or an s3:// address.")
    return os.fspath(store)


def warn_unconverged(what: str) -> None:
    warn_caller(ConvergenceWarning(f"{what} Raise max_iter, or loosen the accuracy."))
