"""Which function takes which keyword. What a keyword means is declared where it has its effect.

A command's flags are its function's keywords, so a new option needs only its line here.
"""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, KeysView, Mapping, Sequence
from typing import Literal, TypedDict, TypeVar

from numpy.typing import ArrayLike, DTypeLike

from otdist.distance import distance
from otdist.errors import InputError
from otdist.execution.compute import Compute
from otdist.images.options import Labels, ReadOptions, Size
from otdist.options import Keywords, Option, among, declared, unknown_keyword
from otdist.pipeline.options import StoreOptions

Function = TypeVar("Function", bound=Callable[..., object])
Path = str | os.PathLike[str]
Source = ArrayLike | Path | Sequence[Path]

GROUPS: dict[str, dict[str, Option]] = {
    "Store": declared(StoreOptions),
    "Input": declared(ReadOptions),
    "Distance": distance.OPTIONS,
    "Solver": distance.METHOD_OPTIONS,
    "Workers": declared(Compute),
}
OPTIONS = {name: option for group in GROUPS.values() for name, option in group.items()}


class DistanceKeywords(TypedDict, total=False):
    """What a value means. Every function and transformer takes these."""

    spacing: ArrayLike | None
    root: bool


class SolverKeywords(TypedDict, total=False):
    reg: float | None
    tol: float | None
    epsilon: float | None
    schedule: Literal["adaptive", "paper"] | None
    max_iter: int | None
    debias: bool
    extrapolate: bool | None
    step_scale: float | None
    seed: int | None


class ImageKeywords(TypedDict, total=False):
    resize: Size | None
    invert: bool
    volumes: bool
    shape: Size | None
    key: str | None
    color: bool
    order: Literal["rows", "columns"] | None
    label_column: str | int | None


class DatasetKeywords(ImageKeywords, total=False):
    limit: int | None
    labels: Labels | None
    against_labels: Labels | None
    skip_bad: bool


class ComputeKeywords(TypedDict, total=False):
    workers: int | None
    scheduler: str | None
    cluster: Path | None
    client: object


class SolveKeywords(ImageKeywords, DistanceKeywords, SolverKeywords, total=False):
    trace: bool


class PairwiseKeywords(ImageKeywords, DistanceKeywords, SolverKeywords, total=False):
    limit: int | None


class NeighborsKeywords(DatasetKeywords, DistanceKeywords, ComputeKeywords):
    pass


class RunKeywords(DatasetKeywords, DistanceKeywords, SolverKeywords, ComputeKeywords, total=False):
    tile: int | None
    dtype: DTypeLike
    append: bool
    overwrite: bool


def default_of(name: str) -> object:
    default = OPTIONS[name].default
    return None if default is dataclasses.MISSING else default


def takes(keywords: type) -> Callable[[Function], Function]:
    """Show `help`, `inspect` and scikit-learn each of a function's `**keywords`."""

    def spell_out(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        own += [
            rest.replace(name=name, kind=rest.KEYWORD_ONLY, default=default_of(name), annotation=it)
            for name, it in keywords.__annotations__.items()
        ]
        vars(function)["__signature__"] = signature.replace(parameters=own)
        return function

    return spell_out


@functools.cache
def taken_by(function: Callable[..., object]) -> KeysView[str]:
    return inspect.signature(function).parameters.keys()


class Request:
    """The keywords of one call, sorted by where they have their effect."""

    def __init__(
        self, function: Callable[..., object], keywords: Mapping[str, object], **named: object
    ) -> None:
        """`named` are those that stand in the function's own signature."""
        self.keywords: Keywords = {name: it for name, it in keywords.items() if it is not None}
        for name, value in list(self.keywords.items()):
            if name not in taken_by(function):
                self._refuse(function, name, value)
        self.keywords |= named
        self.solving = among(self.keywords, distance.OPTIONS)

    def _refuse(self, function: Callable[..., object], name: str, value: object) -> None:
        taker = f"otdist.{function.__name__}"
        if name not in OPTIONS:
            raise InputError(unknown_keyword(name, taken_by(function), taker))
        if name in SolverKeywords.__annotations__:
            return  # the solver says better why it does not serve
        if value is not False:
            raise InputError(f"{taker} does not take {name}. Leave it out.")
        del self.keywords[name]

    @property
    def reading(self) -> ReadOptions:
        mass = distance.make_mass(self.solving)
        has_positions = isinstance(self.solving.get("cost", ""), str)
        plain = _plain_reading(not has_positions, mass.allows_negative, mass.allows_empty)
        given = among(self.keywords, GROUPS["Input"])
        return dataclasses.replace(plain, **given) if given else plain

    @property
    def storing(self) -> Keywords:
        return among(self.keywords, GROUPS["Store"])

    @property
    def compute(self) -> Compute:
        return Compute(**among(self.keywords, GROUPS["Workers"]))


@functools.cache  # for `solve` in a loop
def _plain_reading(shape_is_irrelevant: bool, negative: bool, empty: bool) -> ReadOptions:
    return ReadOptions(
        shape_is_irrelevant=shape_is_irrelevant, allows_negative=negative, allows_empty=empty
    )
