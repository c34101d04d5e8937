"""The command that compiles the solvers ahead of their first use."""

from typing import Annotated

import typer

from otdist.api.pairs import thread_count
from otdist.api.warmup import PARTS, warm_up
from otdist.util.progress import Progress


def warmup(
    parts: Annotated[
        list[str] | None,
        typer.Argument(help=f"What to compile, by default all of: {', '.join(PARTS)}."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(help="How many processes compile. By default, one per core.", metavar="N"),
    ] = None,
) -> None:
    """Compile the solvers now, so that later commands and programs need not wait for that."""
    warm_up(parts or list(PARTS), thread_count(workers), Progress())
