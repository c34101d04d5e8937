"""Random problems on any axes, and all that an exact answer to one must satisfy."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import ot
import pytest
from scipy.ndimage import gaussian_filter

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import Axis, Positions
from otdist.distance.mass.base import NO_RESERVOIR
from tests.geometries import make_geometry
from tests.reference import cost_matrix, random_images, unit


@dataclass(frozen=True, eq=False)
class OnAxes(Geometry):
    name = "on axes"

    offer: Positions

    @property
    def metric(self):
        return self.offer.norm != "squared"

    @property
    def positions(self):
        return self.offer

    @property
    def maximum(self):
        return self.between(0, self.sizes[0] - 1) if self.sizes[0] > 500 else self.matrix().max()

    def between(self, sources, targets):
        ends = np.unravel_index(sources, self.shape), np.unravel_index(targets, self.shape)
        gaps = []
        for (positions, step, period), start, end in zip(self.offer.axes, *ends, strict=True):
            straight = np.abs(positions[start] - positions[end])
            gaps.append(np.minimum(straight, period - straight) * step)
        return sum(gap ** (1 if self.metric else 2) for gap in gaps)


class Problem(NamedTuple):
    geometry: Geometry
    a: np.ndarray
    b: np.ndarray
    costs: np.ndarray | None = None  # worked out apart from the geometry, if it is otdist's own


def on_axes(axes, norm="sum"):
    offer = Positions(tuple(axes), norm)
    return OnAxes(offer.shape, offer)


def random_axis(rng, length, may_wrap=True):
    """Even or not, rising or falling, open or periodic."""
    gaps = np.ones(length) if rng.random() < 0.5 else 10 ** rng.uniform(-1, 1, length)
    positions = (np.cumsum(gaps) - 3) * rng.choice([1, -1])
    period = gaps.sum() if may_wrap and rng.random() < 0.5 else math.inf
    return Axis(positions, rng.choice([1.0, 2.0, rng.uniform(0.1, 3)]), period)


def random_problem(rng, shape, norm="sum"):
    """With zeros, ties, shared backgrounds or masses of all magnitudes. Both totals are 1."""
    images = random_images(rng, 2, shape, empty=rng.choice([0, 0.3, 0.9]))
    match rng.integers(4):
        case 1:
            images = np.ceil(2 * images)
        case 2:
            images = np.stack([1.0 + (images[0] > 0.8), 1.0 + (np.flip(images[0]) > 0.8)])
        case 3:
            images *= 10 ** rng.uniform(-15, 0, images.shape)
    a, b = images.reshape(2, -1) / images.reshape(2, -1).sum(axis=1, keepdims=True)
    return Problem(on_axes([random_axis(rng, length) for length in shape], norm), a, b)


def random_even_problem(seed, cost):
    """Any number of axes, with zeros, ties, flat backgrounds or masses of all magnitudes."""
    rng = np.random.default_rng(seed)
    axes = rng.integers(1, 4)
    shape = tuple(rng.integers(1, [0, 40, 14, 7][axes], axes).tolist())
    images = random_images(rng, 2, shape, empty=rng.choice([0, 0.3, 0.9]))
    match seed % 4:
        case 1:
            images = np.ceil(2 * images)
        case 2:
            images = np.stack([1.0 + (images[0] > 0.8), 1.0 + (np.flip(images[0]) > 0.8)])
        case 3:
            images *= 10 ** rng.uniform(-15, 0, images.shape)
    spacing = [np.ones(axes), rng.integers(1, 4, axes), 10 ** rng.uniform(-1, 1, axes)][seed % 3]
    return Problem(
        make_geometry(cost, spacing, shape, shape),
        *map(unit, images),
        cost_matrix(shape, cost, spacing),
    )


def clouds(rng, shape):
    """Smooth, with some grain and an empty margin."""
    images = gaussian_filter(rng.normal(size=(2, *shape)), (0, *np.divide(shape, 8)))
    images = np.exp(images / images.std()) * rng.uniform(0.9, 1.1, images.shape)
    images[..., : rng.integers(shape[-1] // 2 + 1)] = 0
    return unit(images[0]), unit(images[1])


def cost_of(plan, geometry, a, b):
    plan = plan.tocoo()
    assert plan.data.min() >= 0
    assert np.abs(plan.sum(axis=1) - a).sum() + np.abs(plan.sum(axis=0) - b).sum() < 1e-12
    return plan.data @ geometry.between(plan.row, plan.col)


def optimum(costs, a, b, reservoir=NO_RESERVOIR):
    """By POT, with the reservoir as one more source and target."""
    price, share = reservoir
    wider = np.pad(costs, (0, 1), constant_values=price)
    wider[-1, -1] = 0
    a, b = np.append(a, share * b.sum()), np.append(b, share * a.sum())
    return ot.emd2(a / a.sum(), b / b.sum(), wider, numItermax=10**9) * a.sum() if a.any() else 0.0


def assert_solves(solver, problem, reservoir=NO_RESERVOIR, label=None):
    """Check the value against POT's, and its bounds, symmetry, plan and potentials."""
    (geometry, a, b, costs), (price, share) = problem, reservoir
    costs, total = geometry.matrix() if costs is None else costs, max(a.sum(), b.sum())
    noise = 1e-13 * total * max(costs.max(), price, 1) if share else 1e-14 * total * costs.max()
    close = pytest.approx(optimum(costs, a, b, reservoir), rel=1e-11, abs=noise)
    result = solver.solve(a, b)
    assert result.value == close, label
    assert result.lower <= result.value <= result.upper, label
    assert result.upper - result.lower <= 1e-9 * result.value + 100 * noise, label
    if np.array_equal(costs, costs.T):
        assert solver.solve(b, a).value == result.value, label

    plan = result.plan().toarray()
    left = np.concatenate([a - plan.sum(axis=1), b - plan.sum(axis=0)])
    assert plan.min() >= 0 and left.min() >= -1e-13 * total, label
    assert (plan * costs).sum() + price * left.sum() == close, label
    if not share:
        assert np.abs(left).sum() < 1e-14 * total, label
    elif share < 1:
        assert plan.sum() == pytest.approx((1 - share) * total, rel=1e-12), label

    value, f, g = solver.potentials(a, b)
    assert value == result.value and f @ a + g @ b == close, label
    assert (f[:, None] + g - costs).max() <= noise / total, label
    if share == 1:
        assert max(f.max(), g.max()) <= price + noise / total, label
