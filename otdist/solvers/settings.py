"""Everything that decides a pair's value, checked once and kept as plain data."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdist.errors import InputError
from otdist.solvers.cost import Cost, make_cost
from otdist.solvers.registry import SOLVERS
from otdist.solvers.solver import Solver


@dataclass(frozen=True, eq=False)
class Settings:
    cost: Cost
    solver: str
    options: Mapping[str, Any]  # the solver's, with their defaults
    root: bool

    @property
    def exact(self) -> bool:
        """Whether every pair converges."""
        return SOLVERS[self.solver].exact

    @property
    def has_lower(self) -> bool:
        """Whether a matrix keeps a lower bound beside each value."""
        return self.options.get("epsilon") is not None

    @property
    def debias(self) -> bool:
        """Whether a value needs each image's own term."""
        return bool(self.options.get("debias"))

    def build_solver(self) -> Solver:
        return SOLVERS[self.solver].load()(self.cost, **self.options)

    def to_json(self) -> dict[str, Any]:
        """Equal for equal settings. A cost matrix is represented by its hash."""
        matrix = self.cost.matrix
        return {
            "cost": self.cost.name,
            "cost_sha256": None if matrix is None else hashlib.sha256(matrix.data).hexdigest(),
            "shape": list(self.cost.shape),
            "spacing": list(self.cost.spacing),
            "solver": self.solver,
            "options": dict(self.options),
            "root": self.root,
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], matrix: np.ndarray | None) -> "Settings":
        cost = Cost(saved["cost"], tuple(saved["shape"]), tuple(saved["spacing"]), matrix)
        return cls(cost, saved["solver"], saved["options"], saved["root"])


def make_settings(
    row_shape: tuple[int, ...],
    column_shape: tuple[int, ...],
    /,
    *,
    cost: Any = "cityblock",
    solver: str = "exact",
    spacing: float | Sequence[float] | None = None,
    root: bool = False,
    **options: Any,
) -> Settings:
    """Check a user's choices. An option that is None counts as not given."""
    if not isinstance(solver, str) or solver not in SOLVERS:
        raise InputError(f"Unknown solver {solver!r}. Use one of: {', '.join(SOLVERS)}.")
    ground = make_cost(cost, spacing, row_shape, column_shape)
    if root and ground.name != "sqeuclidean":
        raise InputError(
            f"root turns a sqeuclidean value into W2, but the cost is {ground.name}. "
            "Leave root out, or use the sqeuclidean cost."
        )
    given = {name: value for name, value in options.items() if value is not None}
    if given.get("debias") is False:
        del given["debias"]
    settings = Settings(ground, solver, SOLVERS[solver].resolve_options(solver, given), bool(root))
    if settings.debias and not ground.symmetric:
        raise InputError("debias needs a square, symmetric cost matrix. Leave debias out.")
    return settings
