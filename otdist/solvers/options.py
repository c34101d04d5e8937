"""Checks of the solvers' options."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdist.errors import InputError

_DEFAULT_TOL = 1e-6
_SCHEDULES = "adaptive", "paper"
_COMMON = "reg", "tol", "epsilon", "schedule", "max_iter", "debias", "trace"
_OWNERS = {"extrapolate": "sinkhorn", "seed": "sag", "step_scale": "accelerated-sinkhorn"}
_OTHER_TOOLS = {  # SciPy's, scikit-learn's and POT's names for ours
    "metric": "cost",
    "M": "cost",
    "n_jobs": "workers",
    "numItermax": "max_iter",
    "stopThr": "tol",
    "method": "solver",
}


def no_options(solver: str, given: Mapping[str, Any]) -> dict[str, Any]:
    _refuse_others(solver, given, ())
    return {}


@dataclass(frozen=True)
class EntropicOptions:
    max_iter: int  # the default, in the solver's own kind of iteration
    own: tuple[str, ...] = ()  # beyond those of every entropic solver

    def __call__(self, solver: str, given: Mapping[str, Any]) -> dict[str, Any]:
        _refuse_others(solver, given, _COMMON + self.own)
        options = {name: _CHECKS[name](name, value) for name, value in given.items()}
        for switch in "debias", "trace":
            if not options.get(switch):
                options.pop(switch, None)
        if "epsilon" in options:
            _refuse_beside_epsilon(options)
            options.setdefault("schedule", "adaptive")
        else:
            _require_reg(solver, options)
            options.setdefault("tol", _DEFAULT_TOL)
        options.setdefault("max_iter", self.max_iter)
        defaults = {
            "extrapolate": options.get("schedule") != "paper",
            "seed": 0,
            "step_scale": None,  # which depends on the pair
        }
        return dict(sorted(({name: defaults[name] for name in self.own} | options).items()))


def _refuse_others(solver: str, given: Mapping[str, Any], taken: tuple[str, ...]) -> None:
    for name, value in given.items():
        if name in taken or (name == "trace" and value is False):
            continue
        if name in _OWNERS:
            way_out = f"Leave it out, or choose the {_OWNERS[name]} solver."
        elif name in _COMMON:
            way_out = "Leave it out, or choose an entropic solver such as sinkhorn."
        elif name in _OTHER_TOOLS:
            raise InputError(f"There is no option {name}. Use {_OTHER_TOOLS[name]}.")
        else:
            way_out = f"No solver does. Their options are {', '.join((*_COMMON, *_OWNERS))}."
        raise InputError(f"The {solver} solver does not take {name}. {way_out}")


def _refuse_beside_epsilon(options: Mapping[str, Any]) -> None:
    for name in "reg", "tol":
        if name in options:
            raise InputError(
                f"Both epsilon and {name} are given, but epsilon chooses reg and tol itself. "
                "Leave one of them out."
            )
    if "debias" in options:
        raise InputError(
            "debias needs reg: under epsilon the value is the cost of a feasible plan. "
            "Give reg in place of epsilon, or leave debias out."
        )


def _require_reg(solver: str, options: Mapping[str, Any]) -> None:
    if "reg" not in options:
        raise InputError(
            f"The {solver} solver needs reg (the regularisation, in the cost's units, such as 1) "
            "or epsilon (how far above the optimum the value may be)."
        )
    if "schedule" in options:
        raise InputError("schedule says how to reach epsilon. With reg, leave it out.")


def _positive(least: float, most: float) -> Callable[[str, Any], float]:
    def check(name: str, value: Any) -> float:
        if not _is_number(value) or not 0 < value < math.inf:
            raise InputError(f"{name} is {value!r}. Give a finite number above 0.")
        if not least <= (value if isinstance(value, int) else float(value)) <= most:
            raise InputError(f"{name} is {value!r}. Give a number from {least:g} to {most:g}.")
        return float(value)

    return check


def _whole(least: int, most: int) -> Callable[[str, Any], int]:
    def check(name: str, value: Any) -> int:
        if not _is_number(value) or not least <= value <= most or value != int(value):
            raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
        return int(value)

    return check


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def _schedule(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in _SCHEDULES:
        raise InputError(f"{name} is {value!r}. Use {' or '.join(_SCHEDULES)}.")
    return value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "reg": _positive(1e-280, 1e280),
    "tol": _positive(0.0, 1e280),
    "epsilon": _positive(1e-280, 1e280),
    "schedule": _schedule,
    "max_iter": _whole(1, 10**18),
    "debias": _switch,
    "trace": _switch,
    "extrapolate": _switch,
    "seed": _whole(0, 2**32 - 1),
    "step_scale": _positive(0.0, 1e12),
}
