"""The commands that make a store and look after it."""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from otdist.cli.exits import Exit
from otdist.cli.options import (
    Computing,
    Reading,
    Solving,
    Source,
    StoreAddress,
    one_or_many,
    with_groups,
)
from otdist.errors import RunError
from otdist.progress import Progress, counted, printable

if TYPE_CHECKING:
    from otdist.pipeline.job import Job
    from otdist.store.store import Store

TimeLimit = Annotated[
    str | None,
    typer.Option(
        help="Stop after this long, as in 90s or 2h, with exit code 75.",
        metavar="T",
        rich_help_panel="Workers",
    ),
]


def _flag(help: str, *names: str, metavar: str | None = None, panel: str = "Store") -> object:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


@dataclass(frozen=True)
class Storing:
    """Which matrix to keep, and where."""

    output: Annotated[
        str, _flag("A folder or an s3:// address.", "-o", "--output", metavar="STORE")
    ]
    against: Annotated[
        str | None, _flag("The columns' images; INPUT gives the rows.", metavar="INPUT")
    ] = None
    against_labels: Annotated[str | None, _flag("Labels for those.", metavar="FILE")] = None
    tile: Annotated[
        int | None, _flag("Images on a tile's side; chosen by timing by default.", metavar="N")
    ] = None
    dtype: Annotated[str, _flag("float64, or float32 for half the size.", metavar="T")] = "float64"
    append: Annotated[bool, _flag("Add the input's new images to the store.", "--append")] = False
    overwrite: Annotated[bool, _flag("Delete the store and start afresh.", "--overwrite")] = False
    dry_run: Annotated[bool, _flag("Estimate the job, and write nothing.", "--dry-run")] = False

    def job(self, source: list[str], reading: Reading, solving: Solving) -> "Job":
        from otdist.pipeline.job import Job

        return Job(
            source=one_or_many(source),
            store=self.output,
            against=self.against,
            read=reading.read_options(solving),
            against_labels=self.against_labels,
            solving=solving.keywords(),
            tile=self.tile,
            dtype=self.dtype,
            append=self.append,
            overwrite=self.overwrite,
        )


@with_groups
def run(
    source: Source,
    storing: Storing,
    reading: Reading,
    solving: Solving,
    computing: Computing,
    time_limit: TimeLimit = None,
) -> None:
    """Solve the distance matrix of INPUT into a store. The same command resumes."""
    from otdist.execution.executor import planned_workers
    from otdist.execution.stopping import parse_duration
    from otdist.pipeline import stages

    job, compute = storing.job(source, reading, solving), computing.compute()
    if storing.dry_run:
        if time_limit is not None:
            parse_duration(time_limit)  # refuses now what the real run would
        _print_estimate(job, planned_workers(compute))
    else:
        with _resumable(storing.overwrite):
            _print_summary(stages.run(job, compute, Progress(), time_limit))


@with_groups
def init(source: Source, storing: Storing, reading: Reading, solving: Solving) -> None:
    """Check INPUT and stage it in a store: the first stage of run."""
    from otdist.pipeline import stages

    job = storing.job(source, reading, solving)
    if storing.dry_run:
        _print_estimate(job, stages.ASSUMED_SHARDS)
    else:
        _print_status(stages.init(job, Progress()))


@with_groups
def work(
    store: StoreAddress,
    computing: Computing,
    shard: Annotated[
        str | None,
        _flag("Solve share I of N, from 0, in one process.", metavar="I/N", panel="Workers"),
    ] = None,
    time_limit: TimeLimit = None,
) -> None:
    """Solve the tiles that a store lacks: the second stage of run."""
    from otdist.pipeline import stages
    from otdist.pipeline.shards import Shard

    share = None if shard is None else Shard.parse(shard)
    with _resumable():
        worked = stages.work(store, computing.compute(), Progress(), time_limit, share)
    tally = worked.tally()
    if share is None:
        _print_status(worked)
        _exit_if_unconverged(tally.status().unconverged)
    else:
        print(f"Shard {share} is finished.\n{tally.status().text()}")
        _exit_if_unconverged(int(tally.unconverged[share.tiles(worked.manifest)].sum()))


@with_groups
def aggregate(store: StoreAddress, computing: Computing) -> None:
    """Read every cell of a finished store and summarise it: the last stage of run."""
    from otdist.pipeline import stages

    _print_summary(stages.aggregate(store, computing.compute(), Progress()))


def status(
    store: StoreAddress,
    as_json: Annotated[bool, typer.Option("--json", help="For programs.")] = False,
) -> None:
    """Show how far a store has come, also while it is being worked on."""
    from otdist.pipeline.opening import open_store

    opened = open_store(store)
    if as_json:
        print(json.dumps(opened.status().to_json()))
    else:
        _print_status(opened)


@with_groups
def verify(
    store: StoreAddress,
    computing: Computing,
    repair: Annotated[bool, typer.Option("--repair", help="Solve damaged tiles again.")] = False,
    sample: Annotated[
        int | None,
        typer.Option(
            help="Pairs to recompute; a few seconds' worth by default.", metavar="N", min=0
        ),
    ] = None,
) -> None:
    """Check every chunk of a store, and recompute a sample of its pairs."""
    from otdist.pipeline import verify as checking

    check = checking.repair if repair else checking.verify
    findings = check(store, computing.compute(), Progress(), sample)
    print(printable(findings.text()))
    address = shlex.quote(findings.store.address)
    if findings.in_input:
        raise RunError(
            "The staged input is damaged. Restore it with the `otdist run` or `otdist init` that "
            f"made the store, then run `otdist verify {address} --repair`."
        )
    if not findings.sound:
        if not repair:
            raise RunError(
                f"The store is damaged. Mend it with `otdist verify {address} --repair`."
            )
        print("Repaired.")
    if not findings.store.status().complete:
        Progress().say(f"The store is unfinished. Next: otdist work {address}")


@contextmanager
def _resumable(overwriting: bool = False) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        command = "the same command" + " without --overwrite" * overwriting
        Progress().say(f"otdist: interrupted. What was finished is kept; {command} continues.")
        raise


def _print_estimate(job: "Job", workers: int) -> None:
    from otdist.pipeline.estimate import estimate
    from otdist.pipeline.planning import require_room

    estimated = estimate(job, workers, Progress())
    print(estimated.text())
    require_room(estimated.files, estimated.manifest)


def _print_status(store: "Store") -> None:
    found, address = store.status(), shlex.quote(store.address)
    print(found.text())
    if not found.complete and found.pairs_per_second is None:
        Progress().say(f"Next: otdist work {address}")
    elif found.complete and store.manifest.summary is None:
        Progress().say(f"Next: otdist aggregate {address}")


def _print_summary(store: "Store") -> None:
    from otdist.pipeline.aggregation import summary_text

    if (text := summary_text(store)) is not None:
        print(printable(text))
    _exit_if_unconverged(store.status().unconverged)


def _exit_if_unconverged(pairs: int) -> None:
    if pairs:
        Progress().say(
            f"otdist: {counted(pairs, 'pair')} did not converge, as marked in the store's "
            "`converged` array. To solve again, raise --max-iter or loosen the accuracy, and add "
            "--overwrite."
        )
        raise typer.Exit(Exit.UNCONVERGED)
