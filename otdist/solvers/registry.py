"""The solvers and the options that each takes. Importing this loads none of them."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from otdist.solvers.options import EntropicOptions, no_options
from otdist.solvers.solver import Solver


@dataclass(frozen=True)
class SolverEntry:
    location: str  # "module:Class", below otdist.solvers
    summary: str
    # Checks the options that a user gave, and returns them with their defaults, ready for JSON.
    resolve_options: Callable[[str, Mapping[str, Any]], dict[str, Any]]
    exact: bool = False  # an exact solver always converges, and provides dual potentials

    def load(self) -> Callable[..., Solver]:
        module, name = self.location.split(":")
        return getattr(importlib.import_module(f"otdist.solvers.{module}"), name)


SOLVERS = {
    "exact": SolverEntry("exact.choice:exact_solver", "Network simplex", no_options, exact=True),
    "sinkhorn": SolverEntry(
        "entropic.grid_sinkhorn:solver",
        "Fits all rows, then all columns",
        EntropicOptions(max_iter=1_000_000, own=("extrapolate",)),
    ),
    "greenkhorn": SolverEntry(
        "entropic.methods.greenkhorn:solver",
        "Fits the worst row or column",
        EntropicOptions(max_iter=100_000_000),
    ),
    "apdamd": SolverEntry(
        "entropic.methods.apdamd:solver",
        "Accelerated mirror descent",
        EntropicOptions(max_iter=2_000_000),
    ),
    "apdagd": SolverEntry(
        "entropic.methods.apdagd:solver",
        "Accelerated gradient descent",
        EntropicOptions(max_iter=2_000_000),
    ),
    "accelerated-sinkhorn": SolverEntry(
        "entropic.methods.accelerated:solver",
        "Sinkhorn with Nesterov's steps",
        EntropicOptions(max_iter=500_000, own=("step_scale",)),
    ),
    "aam": SolverEntry(
        "entropic.methods.aam:solver",
        "Accelerated alternating minimisation",
        EntropicOptions(max_iter=2_000_000),
    ),
    "sag": SolverEntry(
        "entropic.methods.sag:solver",
        "Stochastic average gradient",
        EntropicOptions(max_iter=100_000_000, own=("seed",)),
    ),
}
