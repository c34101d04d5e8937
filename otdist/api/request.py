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

from otdist.distance.distance import METHOD_OPTIONS, Distance, make_distance
from otdist.distance.distance import OPTIONS as DISTANCE_OPTIONS
from otdist.execution.compute import Compute
from otdist.images.dataset import ImageSet
from otdist.images.options import Labels, ReadOptions, Shape, Size
from otdist.pipeline import build_distance
from otdist.pipeline.options import StoreOptions
from otdist.util.cached import cached_property
from otdist.util.errors import InputError
from otdist.util.options import Keywords, Option, among, declared, unknown_keyword

Function = TypeVar("Function", bound=Callable[..., object])
Path = str | os.PathLike[str]
Source = ArrayLike | Path | Sequence[Path]

GROUPS: dict[str, dict[str, Option]] = {
    "Store": declared(StoreOptions),
    "Input": declared(ReadOptions),
    "Distance": DISTANCE_OPTIONS,
    "Solver": METHOD_OPTIONS,
    "Workers": declared(Compute),
}
OPTIONS = {name: option for group in GROUPS.values() for name, option in group.items()}


class DistanceKeywords(TypedDict, total=False):
    """What a value means. Every function and transformer takes these."""

    spacing: ArrayLike | None
    coords: Sequence[ArrayLike | Path | None] | ArrayLike | Path | None
    periodic: Sequence[int] | int | None
    density: bool | None
    mask: ArrayLike | Path | None
    normalize: bool | None
    penalty: float | None
    kl_penalty: float | None
    fraction: float | None
    signed: bool
    center: bool
    root: bool


class SolverKeywords(TypedDict, total=False):
    rtol: float | None
    reg: float | None
    tol: float | None
    epsilon: float | None
    schedule: Literal["adaptive", "paper"] | None
    max_iter: int | None
    debias: bool
    extrapolate: bool | None
    step_scale: float | None
    seed: int | None


class PreparationKeywords(TypedDict, total=False):
    channel: int | None
    invert: bool
    white: float | None
    background: float | Literal["median"] | None
    pad: Size | None
    resize: Size | None


class TransformerKeywords(PreparationKeywords, DistanceKeywords):
    pass


class ImageKeywords(PreparationKeywords, total=False):
    align: Literal["world", "middle"] | None
    volumes: bool
    shape: Size | None
    key: str | None
    color: bool
    order: Literal["rows", "columns"] | None
    label_column: str | int | None
    header: bool | None


class DatasetKeywords(ImageKeywords, total=False):
    limit: int | None
    labels: Labels | None
    against_labels: Labels | None
    names: Labels | None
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


class StoreKeywords(TypedDict, total=False):
    tile: int | None
    append: bool
    sync: bool
    allow_drop: bool
    overwrite: bool


class NeighborsKeywords(DatasetKeywords, DistanceKeywords, ComputeKeywords, StoreKeywords):
    pass


class RunKeywords(NeighborsKeywords, SolverKeywords, total=False):
    dtype: DTypeLike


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
        self._can_skip = "skip_bad" in taken_by(function) or "skip_bad" in named
        self.solving = among(build_distance.with_files_read(self.keywords), DISTANCE_OPTIONS)
        self._last: tuple[tuple[Shape, ...], Distance] | None = None

    def _refuse(self, function: Callable[..., object], name: str, value: object) -> None:
        taker = f"otdist.{function.__name__}"
        if name not in OPTIONS:
            raise InputError(unknown_keyword(name, taken_by(function), taker))
        if name in SolverKeywords.__annotations__:
            return  # the solver says better why it does not serve
        if value is not False:
            raise InputError(f"{taker} does not take {name}. Leave it out.")
        del self.keywords[name]

    @cached_property
    def reading(self) -> ReadOptions:
        return ReadOptions(
            **among(self.keywords, GROUPS["Input"]),
            needs=build_distance.distance_needs(self.solving),
            can_skip=self._can_skip,
        )

    def distance_between(
        self, rows: ImageSet, columns: ImageSet, *, paired: bool = False
    ) -> Distance:
        if not self.needs_images:
            return self.distance(rows.shape, columns.shape)
        return build_distance.distance_between(self.solving, rows, columns, paired=paired)

    @cached_property
    def needs_images(self) -> bool:
        return "align" in self.keywords or build_distance.needs_images(self.solving)

    def distance(self, *shapes: Shape) -> Distance:
        """Between row images and column images of these shapes, unless it `needs_images`."""
        last = self._last  # read once, as threads may share a request
        if last is None or last[0] != shapes:
            last = self._last = shapes, make_distance(*shapes, **self.solving)
        return last[1]

    @property
    def storing(self) -> Keywords:
        return among(self.keywords, GROUPS["Store"])

    @property
    def compute(self) -> Compute:
        return Compute(**among(self.keywords, GROUPS["Workers"]))


_remembered_request = functools.lru_cache(maxsize=16, typed=True)(
    lambda function, /, cost, solver, **keywords: Request(
        function, keywords, cost=cost, solver=solver
    )
)


def request_in_a_loop(
    function: Callable[..., object], keywords: Mapping[str, object], cost: object, solver: object
) -> Request:
    """Checking keywords takes longer than solving a small pair, so immutable ones are kept."""
    immutable = _is_immutable((cost, solver, *keywords.values()))
    if immutable and not (keywords and build_distance.names_files(keywords)):
        return _remembered_request(function, cost, solver, **keywords)
    return Request(function, keywords, cost=cost, solver=solver)


def _is_immutable(value: object) -> bool:
    if type(value) is tuple:
        return all(map(_is_immutable, value))
    return value is None or isinstance(value, str | int | float)
