"""The barycentre's iteration, with its momentum, its warm-ups and its rule for stopping."""

import math
from contextlib import closing
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import EvenAxes
from otdist.solvers.entropic import limits
from otdist.solvers.entropic.barycenter.blur import new_blur
from otdist.solvers.entropic.barycenter.plans import PlanIterates, Read
from otdist.solvers.entropic.barycenter.sharpening import Sharpener
from otdist.solvers.entropic.barycenter.spectrum import condition, norm_bound
from otdist.solvers.entropic.barycenter.steps import FitTarget, aim_half_way, deconvolve, fit_plans
from otdist.solvers.entropic.schedule import regs_down_to
from otdist.util.memory import require_memory

_BYTES_PER_PIXEL = 300

_COLD_REACH = 0.5  # reg over the cost of one step, below which a cold start is slow
_WARM_UP_TOL = 1e-3

# The barycentre is compared with what it was when this share of the iterations had been taken. If
# its error falls at least as 1/iterations², that distance is above the error.
_LOOK_BACK = 2 / 3
_LOOKS = 3  # within that span
_FIRST_LOOK, _LATEST_FIRST_LOOK = 4, 16  # between them, once the steps of d have stopped growing
# After warm-ups the barycentre can drift slowly, some twenty times further than its plans are off.
_MARGINAL_MARGIN = 50

# Steps of `deconvolve`. They grow with the iterations, up to what K's condition calls for.
_STEPS_AN_ITERATION = 4
_STEPS_A_ROOT_OF_CONDITION = 1.5
_MOST_STEPS = 2000
# A `Sharpener` takes the place of all but a few steps where it is cheaper. It costs as much as this
# many of them, or on large images as many as the lengths of the axes add up to.
_MOST_PLAIN_STEPS = 100
_STEPS_AFTER_SHARPENING = 4
_LONGEST_AXIS = 2048  # for a `Sharpener`, whose matrices grow with the square of an axis


class Barycenter(NamedTuple):
    image: np.ndarray  # of mass 1
    converged: bool
    iterations: int


def find_barycenter(
    read: Read,
    weights: np.ndarray,
    axes: EvenAxes,
    reg: float = 1.0,
    tol: float = 5e-3,
    max_iter: int = 5000,
) -> Barycenter:
    """Find the barycentre of images that were already checked. Each is read once.

    `tol` bounds the estimated ℓ1 distance from the result to the iteration's limit.
    """
    pixels, costs = axes.sizes[0], np.square(axes.spacing)
    largest = float(costs @ np.square(np.subtract(axes.shape, 1)))
    limits.check_reg(reg, largest, largest, debias=True)
    purpose = f"The barycentre of images of {pixels:,} pixels"
    require_memory(_BYTES_PER_PIXEL * pixels, purpose, "Make the images smaller (resize).")
    warm_ups = regs_down_to(reg, _COLD_REACH * costs.max(), largest)
    # Warm-ups leave half of the iterations, so that the result is always at the user's reg.
    allowance = max_iter // (2 * max(len(warm_ups), 1))
    with closing(PlanIterates(weights / weights.sum(), pixels)) as plans:
        plans.load(read)
        iteration = _BarycenterIteration(plans, axes)
        for each in warm_ups if allowance else ():
            iteration.begin(each)
            for _ in range(allowance):
                if iteration.advance(steps=1) <= _WARM_UP_TOL:
                    break
        iteration.begin(reg)
        converged = _settle(iteration, tol, max_iter)
    return Barycenter(iteration.barycenter().reshape(axes.shape), converged, iteration.count)


def _settle(iteration: "_BarycenterIteration", tol: float, max_iter: int) -> bool:
    """Iterate until the barycentre has stopped moving, and return whether it did.

    It is compared with several earlier ones, because a single step can be a thousand times smaller
    than the error.
    """
    earlier: list[np.ndarray] = []
    look = min(max(iteration.useful_steps // _STEPS_AN_ITERATION, _FIRST_LOOK), _LATEST_FIRST_LOOK)
    for done in range(1, max_iter - iteration.count + 1):
        error = iteration.advance(min(_STEPS_AN_ITERATION * done, iteration.useful_steps))
        if done < look:
            continue
        now, look = iteration.barycenter(), math.ceil(done / _LOOK_BACK ** (1 / _LOOKS))
        moved = max((float(np.abs(now - each).sum()) for each in earlier), default=math.inf)
        if len(earlier) == _LOOKS and max(moved, _MARGINAL_MARGIN * error) <= tol:
            return True
        earlier = [*earlier[1 - _LOOKS :], now]
    return False


class _BarycenterIteration:
    """Nesterov's momentum carries each ln(Ku_k) on, and starts afresh when a fit turns back."""

    def __init__(self, plans: PlanIterates, axes: EvenAxes) -> None:
        self._plans, self._axes = plans, axes
        pixels = axes.sizes[0]
        self._scaling, self._work = np.ones(pixels), np.empty((3, pixels))
        self._log_mean = self._former_log_mean = np.zeros(pixels)
        self._reg = self._stretch = 1.0
        self.count = 0

    def begin(self, reg: float) -> None:
        self._stretch, self._reg, self._streak = self._reg / reg, reg, 0
        self._blur = new_blur(self._axes, reg)
        self._norm, shape = norm_bound(self._axes, reg), self._axes.shape
        wanted = _STEPS_A_ROOT_OF_CONDITION * math.sqrt(condition(self._axes, reg))
        self.useful_steps = math.ceil(min(wanted, _MOST_STEPS))
        sharpens = wanted > max(_MOST_PLAIN_STEPS, sum(shape)) and max(shape) <= _LONGEST_AXIS
        self._sharpener = Sharpener(self._axes, reg, self._scaling) if sharpens else None

    def barycenter(self) -> np.ndarray:
        return np.exp(self._log_barycenter(self._log_mean))

    def advance(self, steps: int) -> float:
        """One pass over the images, and so many steps of d. Returns the mean marginal error."""
        # The iterates are costs over reg, so a new reg stretches them.
        stretch, self._stretch = self._stretch, 1.0
        last, ahead = stretch * self._log_mean, stretch * self._ahead()
        log_barycenter = self._log_barycenter(ahead)
        aim = FitTarget(np.exp(log_barycenter), log_barycenter, self._momentum())
        new, sums = np.zeros_like(last), np.zeros(2)
        for weights, log_masses, latest, former in self._plans.each():
            if stretch != 1:
                latest *= stretch
            sums += fit_plans(self._blur, aim, weights, log_masses, latest, former, new, self._work)
        error, agreement = sums.tolist()
        if math.isnan(error):
            raise FloatingPointError("The barycentre met NaN, which is a bug in otdist.")
        # What all plans' steps have in common changes no v_k.
        agreement -= aim.barycenter @ ((new - ahead) * (new - last))
        self._streak = self._streak + 1 if agreement >= 0 and stretch == 1 and self.count else 0
        self._former_log_mean, self._log_mean = last, new
        self._debias(steps)
        self.count += 1
        return error

    def _debias(self, steps: int) -> None:
        ahead, scaling, target = self._ahead(), self._scaling, self._work[2]
        aim_half_way(self._blur, scaling, np.exp(ahead - ahead.max()), target)
        if self._sharpener:
            self._sharpener.sharpen(scaling, target)
            steps = _STEPS_AFTER_SHARPENING  # they mend the smooth part, on which the plans depend
        top = deconvolve(self._blur, scaling, target, self._norm, steps, self._work)
        if self._sharpener:
            self._sharpener.rescale(1 / top)

    def _momentum(self) -> float:
        return self._streak / (self._streak + 3)

    def _ahead(self) -> np.ndarray:
        return self._log_mean + self._momentum() * (self._log_mean - self._former_log_mean)

    def _log_barycenter(self, log_mean: np.ndarray) -> np.ndarray:
        logs = np.log(self._scaling) + log_mean
        logs -= logs.max()
        return logs - math.log(np.exp(logs).sum())
