"""The command that finds neighbours, into a store or a file."""

from typing import Annotated

import typer

from otdist.api import matrix as api
from otdist.api.request import Request, taken_by
from otdist.cli.options import Source, keywords_of, names_a_store, one_or_many, with_flags
from otdist.cli.results import say_written, writing
from otdist.cli.stages import DryRun, IncludeSelf, TimeLimit, run_job
from otdist.util.errors import InputError


@with_flags(taken_by(api.neighbors))
def neighbors(
    source: Source,
    output: Annotated[
        str,
        typer.Option(
            "-o",
            "--output",
            metavar="OUT",
            help="A store such as knn.zarr, which resumes; or a .csv, .npz or .parquet file.",
        ),
    ],
    k: Annotated[
        int, typer.Option("-k", "--k", metavar="K", help="Neighbours for each image.")
    ] = 10,
    include_self: IncludeSelf = False,
    against: Annotated[
        str | None, typer.Option(metavar="INPUT", help="Search these images instead.")
    ] = None,
    against_labels: Annotated[
        str | None, typer.Option(metavar="FILE", help="The labels of --against.")
    ] = None,
    solver: Annotated[str, typer.Option(metavar="S", help="An exact solver.")] = "exact",
    dry_run: DryRun = False,
    time_limit: TimeLimit = None,
    **flags: object,
) -> None:
    """Find each image's exact nearest neighbours, without the matrix."""
    from otdist.pipeline.guard import input_files
    from otdist.products.neighbors.product import NeighborsProduct
    from otdist.results.neighbor_files import SUFFIXES
    from otdist.results.output import checked_output

    if against is None and against_labels is not None:
        raise InputError("--against-labels needs --against. For the labels of INPUT, use --labels.")
    flags |= {"against": against, "against_labels": against_labels, "solver": solver}
    images, product = one_or_many(source), NeighborsProduct(k, include_self)
    request = Request(api.neighbors, keywords_of(flags))
    if names_a_store(output):
        run_job(
            api.make_job(images, output, request, product), request.compute, dry_run, time_limit
        )
        return
    path = checked_output(output, (*SUFFIXES, ".zarr"), input_files(source, request.keywords))
    if dry_run:
        raise InputError("--dry-run estimates a search into a store. Give one, as in -o knn.zarr.")
    with writing() as progress:
        found = api.neighbor_lists(images, product, request, progress, time_limit)
        found.write(path)
        print(found.text())
    say_written(path, [])
