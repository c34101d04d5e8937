"""Checks of the solvers' options."""

from collections.abc import Mapping
from typing import Any

from otdist.errors import InputError


def no_options(solver: str, given: Mapping[str, Any]) -> dict[str, Any]:
    if given:
        raise InputError(
            f"The {solver} solver does not take {', '.join(given)}. "
            "Leave that out, or choose an entropic solver such as sinkhorn."
        )
    return {}
