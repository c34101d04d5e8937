"""The public functions. Heavy rooms load on first use, so that `import otdist` is quick."""

from __future__ import annotations

import dataclasses
import numbers
import os
import warnings
from typing import TYPE_CHECKING, Any

from otdist.distance.distance import make_distance
from otdist.errors import ConvergenceWarning, InputError
from otdist.images.options import DEFAULTS, ReadOptions
from otdist.progress import Progress
from otdist.solvers.blocks import solver_for_a_loop
from otdist.solvers.pairwise import solve_matrix

if TYPE_CHECKING:
    import numpy as np

    from otdist.results.matrix import Matrix
    from otdist.solvers.result import Result

_READ_OPTIONS = {field.name for field in dataclasses.fields(ReadOptions)} - {"shape_is_irrelevant"}
_SWITCHES = ("root", "invert", "volumes", "color", "skip_bad", "append", "overwrite")


def solve(a: Any, b: Any, cost: Any = "cityblock", solver: str = "exact", **options: Any) -> Result:
    """The transport from image `a` to image `b`, each scaled to mass 1.

    `a` and `b` are arrays of one to three axes, or image files. `cost` is "cityblock",
    "sqeuclidean", "euclidean" or a matrix with a row for each pixel of `a`.

    Options: `spacing` and `root`; for the entropic solvers `reg` with `tol`, or `epsilon`, and
    `max_iter`, `debias` and `trace`; to prepare the images, `resize` and `invert`.
    """
    from otdist.images.reading import read_image

    reading, solving = _split(options, "solve", cost, without=("limit", "labels", "skip_bad"))
    first, second = read_image(a, reading, role="a"), read_image(b, reading, role="b")
    settings = make_distance(first.shape, second.shape, cost=cost, solver=solver, **solving)
    result = solver_for_a_loop(settings).solve_one(first, second)
    if not result.converged:
        _warn_unconverged(f"The pair did not converge in {result.iterations:,} iterations.")
    return result


def pairwise(
    X: Any,
    Y: Any = None,
    cost: Any = "cityblock",
    solver: str = "exact",
    *,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> np.ndarray:
    """The matrix of the images `X` against `Y`, or against themselves, in memory.

    `X` and `Y` are arrays (count, *shape), paths or lists of paths. `workers` counts threads.
    The options are those of `solve`, and `limit`. For a matrix that survives a crash, use `run`.
    """
    reading, solving = _split(options, "pairwise", cost, without=("trace", "labels", "skip_bad"))
    if not isinstance(workers, numbers.Integral) or workers < 1:
        raise InputError(f"workers is {workers!r}. Give a whole number, 1 or more.")
    shown = Progress(progress)
    rows = _all_pixels(X, reading, shown, "X")
    columns = None if Y is None else _all_pixels(Y, reading, shown, "Y")
    column_shape = (rows if columns is None else columns).shape[1:]
    settings = make_distance(rows.shape[1:], column_shape, cost=cost, solver=solver, **solving)
    cells = solve_matrix(settings, rows, columns, int(workers), shown)
    if not cells.converged.all():
        missed = int((~cells.converged).sum())
        _warn_unconverged(f"{missed:,} of {cells.value.size:,} cells did not converge.")
    return cells.value


def run(
    X: Any,
    store: str | os.PathLike[str],
    against: Any = None,
    *,
    cost: Any = "cityblock",
    solver: str = "exact",
    against_labels: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: Any = None,
    tile: int | None = None,
    dtype: Any = "float64",
    append: bool = False,
    overwrite: bool = False,
    time_limit: float | str | None = None,
    progress: bool = True,
    **options: Any,
) -> Matrix:
    """Solve the matrix of `X` into a Zarr `store`, and summarise it. The same call resumes.

    The keywords are the flags of `otdist run`; `client` is a Dask client of your own. Raises
    `RunStopped` when the run ends early and `RunError` when it fails; finished tiles are kept.
    """
    from otdist.execution.compute import Compute
    from otdist.pipeline import stages
    from otdist.pipeline.job import Job
    from otdist.results.matrix import Matrix

    _check_switches({"append": append, "overwrite": overwrite})
    reading, solving = _split(options, "run", cost, without=("trace",))
    job = Job(
        source=X,
        store=_address(store),
        against=against,
        read=reading,
        against_labels=against_labels,
        solving={"cost": cost, "solver": solver, **solving},
        tile=tile,
        dtype=dtype,
        append=append,
        overwrite=overwrite,
    )
    compute = Compute(workers=workers, scheduler=scheduler, cluster=cluster, client=client)
    finished = stages.run(job, compute, Progress(progress), time_limit=time_limit)
    if missed := finished.status().unconverged:
        _warn_unconverged(f"{missed:,} pairs did not converge, and are marked in the store.")
    return Matrix(finished)


def open(store: str | os.PathLike[str]) -> Matrix:
    """The matrix in a store, finished or not. Nothing is written."""
    from otdist.pipeline.opening import open_store
    from otdist.results.matrix import Matrix

    return Matrix(open_store(_address(store), "matrix"))


def neighbors(
    X: Any,
    k: int = 10,
    against: Any = None,
    cost: Any = "cityblock",
    solver: str = "exact",
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool = True,
    **options: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """Each image's `k` nearest neighbours, exactly, without solving the whole matrix.

    Returns `index` and `distance`, both (count, k), nearest first and ties by index. The
    neighbours come from `against`, or else from the other images of `X`.
    """
    from contextlib import nullcontext

    from otdist.execution.compute import Compute
    from otdist.images.reading import read_images
    from otdist.products.neighbors.search import find_neighbors

    reading, solving = _split(options, "neighbors", cost, without=("trace", "labels", "skip_bad"))
    compute = Compute(workers=workers, scheduler=scheduler, cluster=cluster, client=client)
    shown = Progress(progress)
    with (
        read_images(X, reading, shown, role="X") as queries,
        nullcontext()
        if against is None
        else read_images(against, reading, shown, role="against") as candidates,
    ):
        shape = queries.shape if candidates is None else candidates.shape
        settings = make_distance(queries.shape, shape, cost=cost, solver=solver, **solving)
        return find_neighbors(queries, candidates, k, settings, compute, shown)


def _split(
    options: dict[str, Any], function: str, cost: Any, without: tuple[str, ...]
) -> tuple[ReadOptions, dict[str, Any]]:
    """Options that say how to read the images, and those that say how to solve them."""
    _check_switches(options)
    for name in without:
        if options.get(name) is not None and options[name] is not False:
            raise InputError(f"otdist.{function} does not take {name}. Leave it out.")
    options = {name: value for name, value in options.items() if name not in without}
    reading = {name: options.pop(name) for name in _READ_OPTIONS & options.keys()}
    return (ReadOptions(**reading) if reading else DEFAULTS).for_cost(cost), options


def _check_switches(options: dict[str, Any]) -> None:
    """Text such as "no" would count as true."""
    for name, value in options.items():
        if name in _SWITCHES and isinstance(value, str):
            raise InputError(f"{name} is {value!r}. Give True or False.")


def _all_pixels(source: Any, reading: ReadOptions, progress: Progress, role: str) -> np.ndarray:
    from otdist.images.reading import read_images

    with read_images(source, reading, progress, role=role) as images:
        return images.pixels(0, len(images))


def _address(store: Any) -> str:
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"store is a {type(store).__name__}. Give a path or an s3:// address.")
    return os.fspath(store)


def _warn_unconverged(what: str) -> None:
    warnings.warn(f"{what} Raise max_iter, or loosen the accuracy.", ConvergenceWarning, 3)
