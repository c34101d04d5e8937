"""The commands that end in an answer: export, report, neighbors and pair."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Annotated

import typer

from otdist.cli.exits import Exit
from otdist.cli.options import (
    Computing,
    Costing,
    Preparing,
    Reading,
    Solving,
    Source,
    StoreAddress,
    one_or_many,
    with_groups,
)
from otdist.errors import InputError, RunStopped
from otdist.execution.stopping import StopSignal
from otdist.progress import Progress


def export(
    store: StoreAddress,
    output: Annotated[str, typer.Argument(metavar="OUT", help="A .npy, .csv or .parquet file.")],
    condensed: Annotated[
        bool, typer.Option("--condensed", help="Only the cells above the diagonal, for linkage.")
    ] = False,
    field: Annotated[str, typer.Option(help="distance, converged or lower.")] = "distance",
    partial: Annotated[
        bool, typer.Option("--partial", help="Export an unfinished store, with its gaps.")
    ] = False,
) -> None:
    """Write the matrix to a file for other tools."""
    from otdist.pipeline.opening import open_store
    from otdist.results.caveats import caveats_of
    from otdist.results.exports.exporting import export_matrix

    with _writing() as progress:
        opened = open_store(store, "matrix")
        status = opened.status()
        path = export_matrix(
            opened, status, output, progress, field=field, condensed=condensed, partial=partial
        )
    _say_written(path, caveats_of(status))


def report(
    store: StoreAddress,
    output: Annotated[
        str, typer.Option("-o", "--output", metavar="OUT.html", help="The page to write.")
    ],
) -> None:
    """Write one self-contained page: map, heat map, neighbours, outliers."""
    from otdist.pipeline.opening import open_store
    from otdist.results.caveats import caveats_of
    from otdist.results.report.page import write_report

    with _writing() as progress:
        opened = open_store(store, "matrix")
        status = opened.status()
        path = write_report(opened, status, output, progress)
    _say_written(path, caveats_of(status))


@with_groups
def neighbors(
    source: Source,
    output: Annotated[
        str, typer.Option("-o", "--output", metavar="OUT", help="A .csv or .npz file.")
    ],
    reading: Reading,
    costing: Costing,
    computing: Computing,
    k: Annotated[
        int, typer.Option("-k", "--k", metavar="K", help="Neighbours for each image.")
    ] = 10,
    against: Annotated[
        str | None, typer.Option(metavar="INPUT", help="Search these images instead.")
    ] = None,
    against_labels: Annotated[
        str | None, typer.Option(metavar="FILE", help="The labels of --against.")
    ] = None,
    solver: Annotated[str, typer.Option(metavar="S", help="An exact solver.")] = "exact",
) -> None:
    """Find each image's exact nearest neighbours, without the matrix."""
    from otdist.distance.distance import make_distance
    from otdist.images.reading import read_images
    from otdist.products.neighbors.search import find_neighbors
    from otdist.results.neighbor_files import SUFFIXES, NeighborLists
    from otdist.results.output import checked_output

    if against is None and against_labels is not None:
        raise InputError("--against-labels needs --against. For the labels of INPUT, use --labels.")
    inputs = [*source, against, against_labels, reading.labels, costing.cost]
    path, compute = checked_output(output, SUFFIXES, inputs), computing.compute()
    options = reading.read_options(costing)
    against_options = dataclasses.replace(options, labels=against_labels)
    with (
        _writing() as progress,
        read_images(one_or_many(source), options, progress) as queries,
        nullcontext()
        if against is None
        else read_images(against, against_options, progress) as others,
    ):
        candidates = queries if others is None else others
        settings = make_distance(
            queries.shape, candidates.shape, solver=solver, **costing.keywords()
        )
        index, distance = find_neighbors(queries, others, k, settings, compute, progress)
        found = NeighborLists(queries, candidates, index, distance)
        found.write(path)
        print(found.text())
    _say_written(path, [])


@with_groups
def pair(
    a: Annotated[str, typer.Argument(metavar="A", help="A file with one image.")],
    b: Annotated[str, typer.Argument(metavar="B", help="Another.")],
    preparing: Preparing,
    solving: Solving,
    plot: Annotated[
        str | None,
        typer.Option(metavar="OUT.png", help="Draw how the mass moves: .png, .svg or .pdf."),
    ] = None,
) -> None:
    """Print the distance between two images, and its proven bounds."""
    from otdist.results.pair import solve_pair
    from otdist.results.pair_plot import checked_plot_path, plot_pair

    path = None if plot is None else checked_plot_path(plot, [a, b])
    solved = solve_pair(a, b, preparing.read_options(solving), solving.keywords())
    print(solved.text(), flush=True)
    if path is not None:
        with _writing():
            plot_pair(solved, path)
        _say_written(path, [])
    if not solved.result.converged:
        Progress().say("The pair did not converge. Raise --max-iter, or loosen the accuracy.")
        raise typer.Exit(Exit.UNCONVERGED)


@contextmanager
def _writing() -> Iterator[Progress]:
    """SIGTERM unwinds the stack as Ctrl-C does, so that no half file is left."""
    stop = StopSignal()
    try:
        with stop:
            yield Progress()
    except RunStopped:
        if reason := stop.reason():
            raise RunStopped(f"{reason}. Nothing was written.") from None
        raise


def _say_written(path: object, caveats: list[Warning]) -> None:
    for line in (f"Wrote {path}", *(f"Warning: {caveat}" for caveat in caveats)):
        Progress().say(line)
