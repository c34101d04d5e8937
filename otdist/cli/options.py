"""Groups of flags that several commands share, each defined once.

A command under `@with_groups` takes a group as one argument:

    @with_groups
    def run(source: Source, reading: Reading, solving: Solving, computing: Computing): ...
"""

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from otdist.distance.geometry.registry import GEOMETRIES
from otdist.distance.methods import METHODS
from otdist.errors import InputError
from otdist.execution.compute import Compute
from otdist.images.options import ReadOptions

Source = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT",
        help="A file, a folder, a zip archive, a glob, several files, sample:digits or "
        "sample:squares.",
    ),
]
StoreAddress = Annotated[
    str, typer.Argument(metavar="STORE", help="A store: a folder or an s3:// address.")
]


def one_or_many(source: list[str]) -> str | list[str]:
    """Several arguments, as from a shell's wildcard, are a list of paths."""
    # A shell gives --against the first file of an unquoted glob, and INPUT all the others.
    after = sys.argv[sys.argv.index("--against") + 2 :] if "--against" in sys.argv else []
    if len(source) > 1 and after and after[0] in source:
        raise InputError(
            "--against takes one file, folder or glob, and several follow it. Put a glob in "
            "quotes, as in --against 'images/*.png', and INPUT before the flags."
        )
    return source[0] if len(source) == 1 else source


def _flag(panel: str, help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


_input = functools.partial(_flag, "Input")
_distance = functools.partial(_flag, "Distance")
_entropic = functools.partial(_flag, "Entropic solvers")
_workers = functools.partial(_flag, "Workers")


@dataclass(frozen=True)
class Preparing:
    """How to read and prepare an image."""

    resize: Annotated[str | None, _input("Resample, keeping mass.", metavar="HxW")] = None
    invert: Annotated[bool, _input("Dark pixels hold the mass.", "--invert")] = False
    volumes: Annotated[bool, _input("Images have three axes.", "--volumes")] = False
    shape: Annotated[str | None, _input("The shape of a flat row.", metavar="HxW")] = None
    key: Annotated[str | None, _input("Which array of a file to read.", metavar="NAME")] = None
    color: Annotated[bool, _input("An array's axis of 3 or 4 is RGB(A).", "--color")] = False
    order: Annotated[
        str | None, _input("A flat image is stored by rows or by columns.", metavar="rows|columns")
    ] = None
    label_column: Annotated[
        str | None, _input("A table's labels: a name, a number from 1, or last.", metavar="COLUMN")
    ] = None

    def read_options(self, costing: "Costing") -> ReadOptions:
        return ReadOptions(**dataclasses.asdict(self), shape_is_irrelevant=_is_file(costing.cost))


@dataclass(frozen=True)
class Reading(Preparing):
    """How to read a data set."""

    limit: Annotated[int | None, _input("Use only the first N images.", metavar="N")] = None
    labels: Annotated[str | None, _input("A label for each image.", metavar="FILE")] = None
    skip_bad: Annotated[
        bool, _input("Leave out unreadable, empty or negative images.", "--skip-bad")
    ] = False


@dataclass(frozen=True)
class Costing:
    """What a distance means."""

    cost: Annotated[
        str,
        _distance(f"{', '.join(GEOMETRIES)}, or a matrix in a .npy or .csv file.", metavar="C"),
    ] = "cityblock"
    spacing: Annotated[
        str | None, _distance("Pixel size: one length, or one an axis, as 2,0.5.", metavar="S")
    ] = None
    root: Annotated[bool, _distance("Turn sqeuclidean into the metric W2.", "--root")] = False

    def keywords(self) -> dict[str, Any]:
        """For `make_settings`."""
        parsed = {"cost": _parse_cost(self.cost), "spacing": _parse_spacing(self.spacing)}
        return dataclasses.asdict(self) | parsed


@dataclass(frozen=True)
class Solving(Costing):
    """What a distance means, and how to find it."""

    solver: Annotated[str, _distance(f"{', '.join(METHODS)}.", metavar="S")] = "exact"
    reg: Annotated[float | None, _entropic("Regularisation, in the cost's units.")] = None
    tol: Annotated[float | None, _entropic("Marginal error to reach; 1e-6 by default.")] = None
    epsilon: Annotated[
        float | None, _entropic("In place of --reg: at most this far above the optimum.")
    ] = None
    max_iter: Annotated[int | None, _entropic("Give up on a pair after N.", metavar="N")] = None
    debias: Annotated[bool, _entropic("Give the Sinkhorn divergence.", "--debias")] = False
    extrapolate: Annotated[
        bool | None, _entropic("sinkhorn: extrapolate (the default), or iterate plainly.")
    ] = None
    schedule: Annotated[str | None, _entropic("With --epsilon: adaptive or paper.")] = None
    seed: Annotated[int | None, _entropic("sag: the seed of its draws.")] = None
    step_scale: Annotated[float | None, _entropic("accelerated-sinkhorn: its step.")] = None


@dataclass(frozen=True)
class Computing:
    """Where the work runs."""

    workers: Annotated[
        int | None, _workers("Local processes; all cores by default.", metavar="N")
    ] = None
    scheduler: Annotated[str | None, _workers("A running Dask scheduler.", metavar="ADDRESS")] = (
        None
    )
    cluster: Annotated[
        str | None, _workers("Settings for Slurm, PBS, SGE or LSF.", metavar="FILE.yaml")
    ] = None

    def compute(self) -> Compute:
        return Compute(**dataclasses.asdict(self))


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass argument of `command` as its fields."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        group: Any = parameter.annotation
        if dataclasses.is_dataclass(group):
            groups[parameter.name] = group
            parameters += inspect.signature(group).parameters.values()  # type: ignore[arg-type]
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flat_command(**flags: Any) -> None:
        grouped = {
            name: group(**{each.name: flags.pop(each.name) for each in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**flags, **grouped)

    keywords = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters]
    flat_command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flat_command.__annotations__ = {each.name: each.annotation for each in keywords}
    return flat_command


def _is_file(cost: str) -> bool:
    return "." in cost


def _parse_cost(text: str) -> Any:
    if not _is_file(text):
        return text
    from otdist.images.cost_matrix import read_cost_matrix

    return read_cost_matrix(text)


def _parse_spacing(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(length) for length in text.replace("x", " ").replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"--spacing is {text!r}. Give one length, or one for each axis, as in 2,0.5."
        ) from None
