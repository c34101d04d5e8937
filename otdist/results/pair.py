"""One pair of image files, solved: what `otdist pair` prints and draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdist.distance.distance import Distance, make_distance
from otdist.images.options import ReadOptions
from otdist.images.reading import read_image
from otdist.solvers.blocks import BlockSolver
from otdist.solvers.result import Result


@dataclass(frozen=True, eq=False)
class Pair:
    names: tuple[str, str]
    images: tuple[np.ndarray, np.ndarray]
    distance: Distance
    result: Result

    def text(self) -> str:
        """Numbers are printed in full: a rounded bound would no longer be one."""
        result = self.result
        lines = {
            "value": float(result.value),
            "lower bound": float(result.lower),
            "upper bound": float(result.upper),
            "converged": "yes" if result.converged else "no",
            "iterations": result.iterations,
            "marginal error": f"{result.marginal_error:.2g}",
        }
        return "\n".join(f"{name}: {value}" for name, value in lines.items())


def solve_pair(a: str, b: str, reading: ReadOptions, solving: Mapping[str, Any]) -> Pair:
    first, second = read_image(a, reading, role="a"), read_image(b, reading, role="b")
    distance = make_distance(first.shape, second.shape, **solving)
    return Pair((a, b), (first, second), distance, BlockSolver(distance).solve_one(first, second))
