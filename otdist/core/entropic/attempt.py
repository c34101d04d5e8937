"""A pair on its way through the stages: its latest potentials, its work and its best bounds."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from otdist.core.cost import require_memory
from otdist.core.entropic.certificates import Rounded, lower_bound, round_plan
from otdist.core.entropic.methods.dual import new_tally
from otdist.core.entropic.plan import Plan
from otdist.core.entropic.problem import Problem
from otdist.core.entropic.schedule import smoothed
from otdist.core.entropic.trace import Trace


class Attempt:
    rounded: Rounded  # the cheapest feasible plan so far

    def __init__(self, problem: Problem, smoothing: float = 0.0) -> None:
        self.problem = problem
        self.mass = problem.mass
        if smoothing:
            self.mass = np.concatenate([smoothed(self.mass[at], smoothing) for at in problem.sides])
        self.tally: Any = new_tally()
        self.trace = Trace()
        self.lower, self.upper = 0.0, math.inf
        self._latest: tuple[np.ndarray, float] | None = None

    @property
    def iterations(self) -> int:
        return int(self.tally["iterations"])

    @property
    def begun(self) -> bool:
        return self._latest is not None

    def keep(self, w: np.ndarray, reg: float) -> None:
        self._latest = w, reg

    def start_at(self, reg: float) -> np.ndarray:
        """The kept potentials for another `reg`. Only their part beyond ln(mass) is a cost."""
        if self._latest is None:
            return np.zeros(len(self.mass))
        (w, earlier_reg), log_mass = self._latest, np.log(self.mass)
        return log_mass + (w - log_mass) * (earlier_reg / reg)

    def certify(self, plan: Plan, w: np.ndarray) -> None:
        """Tighten the bounds with a plan, and with potentials at its reg."""
        self.lower = max(self.lower, lower_bound(self.problem, plan.kernel, w))
        rounded = round_plan(plan)
        if rounded.upper < self.upper:
            self.rounded, self.upper = rounded, rounded.upper

    def on_all_pixels(self, build: Callable[[], np.ndarray]) -> np.ndarray:
        """The matrix that `build` gives on the pixels that hold mass, with the empty ones too."""
        problem = self.problem
        height, width = problem.cost.sizes
        size = 8 * (height * width + 2 * problem.rows * problem.columns)
        require_memory(size, "An entropic plan", "The exact solver's plans are sparse.")
        rows, columns = (problem.pixels[lines] for lines in problem.sides)
        plan = np.zeros((height, width))
        plan[np.ix_(rows, columns - height)] = build()
        return plan
