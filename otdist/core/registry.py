"""The solvers and the options that each takes. Importing this loads none of them."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from otdist.core.options import no_options
from otdist.core.solver import Solver


@dataclass(frozen=True)
class SolverEntry:
    location: str  # "module:Class", below otdist.core
    summary: str
    # Checks the options that a user gave, and returns them with their defaults, ready for JSON.
    resolve_options: Callable[[str, Mapping[str, Any]], dict[str, Any]]
    exact: bool = False  # an exact solver always converges, and provides dual potentials

    def load(self) -> Callable[..., Solver]:
        module, name = self.location.split(":")
        return getattr(importlib.import_module(f"otdist.core.{module}"), name)


SOLVERS = {
    "exact": SolverEntry("exact.choice:exact_solver", "Network simplex", no_options, exact=True),
}
