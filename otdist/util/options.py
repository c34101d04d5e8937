"""An option is declared once, as a field of the frozen dataclass that it configures.

Its keyword, flag, help, check and JSON form all follow from that declaration.
"""

import dataclasses
import difflib
import functools
import math
import numbers
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from otdist.util.errors import InputError

# What users give, by keyword. Nothing is known of a value before its check has seen it.
Keywords = dict[str, Any]
Check = Callable[[str, object], object]  # from a name and a value to the value's plain form

_OTHER_TOOLS = {  # SciPy's, scikit-learn's and POT's names for ours
    "metric": "cost",
    "M": "cost",
    "n_jobs": "workers",
    "numItermax": "max_iter",
    "stopThr": "tol",
    "method": "solver",
}


class Option(NamedTuple):
    help: str
    check: Check | None = None  # it never sees the default
    flag: type | None = str  # the type of the flag's value; None for a keyword of Python alone
    metavar: str | None = None
    default: object = None  # or `dataclasses.MISSING`
    parse: Callable[[str], object] | None = None  # from the flag's text to the keyword's value
    always_saved: bool = False  # JSON holds it even at its default


def option(*arguments: Any, **details: Any) -> Any:
    """A dataclass field that is an option. The arguments are those of `Option`."""
    declaration = Option(*arguments, **details)
    return dataclasses.field(default=declaration.default, metadata={"option": declaration})


def switch(help: str) -> bool:
    """An option that is off by default."""
    return option(help, truth, bool, default=False)


def declared(kind: type) -> dict[str, Option]:
    """The options of a dataclass, by name."""
    fields = dataclasses.fields(kind)
    return {each.name: each.metadata["option"] for each in fields if "option" in each.metadata}


if not TYPE_CHECKING:  # which takes a class for unhashable
    declared = functools.cache(declared)


class Configured:
    """The base of a frozen dataclass with options. It checks them as it is made."""

    def __post_init__(self) -> None:
        for name, declaration in declared(type(self)).items():
            value = getattr(self, name)
            if declaration.check is not None and value is not declaration.default:
                self._settle(name, declaration.check(name, value))

    def _settle(self, name: str, value: object) -> None:
        """For `__post_init__` alone."""
        object.__setattr__(self, name, value)

    def options(self, kind: type | None = None) -> Keywords:
        """Those to save, of its own kind or a base. Most are left out while at their default."""
        saved = {}
        for name, declaration in declared(kind or type(self)).items():
            value = getattr(self, name)
            always = declaration.always_saved or isinstance(value, np.ndarray)
            if always or value != declaration.default:
                saved[name] = value
        return saved


def among(keywords: Keywords, names: Collection[str]) -> Keywords:
    return {name: value for name, value in keywords.items() if name in names}


def as_lists(value: object) -> object:
    """An option's value as JSON gives it back."""
    return [as_lists(each) for each in value] if isinstance(value, tuple) else value


def unknown_keyword(name: str, known: Collection[str], taker: str) -> str:
    """The refusal of a keyword that does not exist, with the nearest that does."""
    if _OTHER_TOOLS.get(name) in known:
        way_out = f"Use {_OTHER_TOOLS[name]}."
    elif nearest := difflib.get_close_matches(name, known, n=1):
        way_out = f"Did you mean {nearest[0]}?"
    else:
        way_out = f"No solver does either. The keywords are {', '.join(sorted(known))}."
    return f"{taker} does not take {name}. {way_out}"


def positive(least: float = 0.0, most: float = 1e280) -> Callable[[str, object], float]:
    def check(name: str, value: Any) -> float:
        if not _is_number(value) or not 0 < value < math.inf:
            raise InputError(f"{name} is {value!r}. Give a finite number above 0.")
        if not least <= (value if isinstance(value, int) else float(value)) <= most:
            raise InputError(f"{name} is {value!r}. Give a number from {least:g} to {most:g}.")
        return float(value)

    return check


def share_of_one(name: str, value: Any) -> float:
    if not _is_number(value) or not 0 <= value <= 1:
        raise InputError(f"{name} is {value!r}. Give a number from 0 to 1.")
    return float(value)


def whole(least: int, most: int) -> Callable[[str, object], int]:
    """A float such as 1e6 will do."""

    def check(name: str, value: Any) -> int:
        if not _is_number(value) or not least <= value <= most or value != int(value):
            raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
        return int(value)

    return check


def count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} is {value!r}. Give a whole number, 1 or more.")
    return int(value)


def one_of(*choices: str) -> Callable[[str, object], str]:
    def check(name: str, value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} is {value!r}. Use {' or '.join(choices)}.")
        return value

    return check


def truth(name: str, value: object) -> bool:
    if isinstance(value, str):  # such as "no", which would count as true
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
