"""The bounds from a potential and fluxes, which must hold whatever is claimed."""

import numpy as np
import ot
import pytest

from otdist.distance.distance import make_distance
from otdist.distance.mass.base import NO_RESERVOIR, Reservoir
from otdist.solvers.exact.costs import compiled_costs
from otdist.solvers.exact.proof.cone_envelope import cone_envelope
from otdist.solvers.exact.proof.flux_bounds import FluxBounds, Fluxes
from tests.solvers.exact.grids import optimum, random_problem

GRIDS = ["square", "oblong", "uneven", "globe", "poles", "region", "field"]


def random_grid(rng, kind, shape):
    rows, columns = shape
    uneven = [np.cumsum(10 ** rng.uniform(-1, 1, length)) for length in shape]
    around = np.arange(columns) * 360 / columns
    cost, keywords = {
        "square": ("euclidean", {}),
        "oblong": ("euclidean", {"spacing": tuple(10 ** rng.uniform(-2, 2, 2))}),
        "uneven": ("euclidean", {"coords": (-uneven[0], 1e4 + uneven[1])}),
        "globe": ("haversine", {"coords": ((np.arange(rows) + 0.5) * 180 / rows - 90, around)}),
        "poles": ("haversine", {"coords": (np.linspace(90, -90, rows), around)}),
        "region": ("haversine", {"coords": (np.linspace(40, 85, rows), around * 0.6 - 100)}),
        "field": ("haversine", {"coords": (52 + uneven[0] / 1e4, uneven[1] / 1e4)}),
    }[kind]
    return make_distance(shape, shape, cost, **keywords).geometry


def fluxes_of(plan, shape):
    """Send each move of a plan along its row, and then along its column."""
    right, down = np.zeros((2, *shape))
    for source, sink in np.argwhere(plan):
        (i, j), (k, m) = divmod(source, shape[1]), divmod(sink, shape[1])
        right[i, min(j, m) : max(j, m)] += np.sign(m - j) * plan[source, sink]
        down[min(i, k) : max(i, k), m] += np.sign(k - i) * plan[source, sink]
    return Fluxes(right, down)


def wild(rng, values):
    """Spoil a claim: a little, wholly, or with values that are huge or not numbers."""
    noise = rng.normal(size=values.shape) * (np.abs(values).max() or 1.0)
    spoilt = values + noise * rng.choice([0, 1e-3, 1, 1e6])
    if rng.random() < 0.3:
        spoilt.flat[rng.integers(values.size, size=4)] = np.nan, np.inf, -np.inf, -1e300
    return spoilt


def assert_envelope(rng, kind):
    geometry = random_grid(rng, kind, tuple(rng.integers(2, 36, 2).tolist()))
    costs, pixels = geometry.matrix(), np.arange(geometry.sizes[0])
    tips = np.union1d(np.flatnonzero(rng.random(len(pixels)) < rng.choice([0.1, 0.5, 1])), [0])
    # Heights that rise almost as fast as the distance give the most near ties.
    slope = rng.choice([-1, 0, 0.99, 1]) * costs[rng.choice(pixels), tips]
    heights = slope + rng.choice([0, 1e-3, 0.1]) * costs.max() * rng.random(len(tips))
    ceiling = rng.choice([np.inf, np.median(heights)])
    found = cone_envelope(compiled_costs(geometry), tips, heights, pixels, ceiling)
    expected = np.minimum((costs[:, tips] + heights).min(axis=1), ceiling)
    assert np.abs(found - expected).max() <= 1e-13 * costs.max() + 1e-11 * (kind == "field")


def assert_bounds(rng, kind):
    shape = tuple(rng.integers(2, 13, 2).tolist())
    geometry, (_, a, b, _) = random_grid(rng, kind, shape), random_problem(rng, shape)
    costs, reservoir = geometry.matrix(), NO_RESERVOIR
    if rng.random() < 0.3:
        b = a + 1e-6 * (b - a)
    plan, duals = ot.emd(a, b, costs, log=True)
    if rng.random() < 0.5:
        reservoir = Reservoir(costs.max() * 10 ** rng.uniform(-2, 0.5), 1.0)
        b = b * rng.choice([0, 0.7, 1])
    bounds, exact = FluxBounds(geometry, reservoir), optimum(costs, a, b, reservoir)
    noise = 1e-13 * costs.max()

    potential, block = wild(rng, -duals["v"]), int(rng.choice([1, 1, 2, 5]))
    lower, f = bounds.lower(a, b, potential, block), bounds.feasible(a, b, potential, block)
    assert lower <= exact + noise and lower <= max(f @ (a - b), 0)
    assert (f[:, None] - f - costs).max() <= 1e-11 * max(costs.max(), 1)
    assert not reservoir.share or np.abs(f).max() <= reservoir.price * (1 + 1e-15)

    fluxes = Fluxes(*(wild(rng, flux) for flux in fluxes_of(plan, shape)))
    upper = bounds.upper(a, b, fluxes, block)
    assert upper >= exact - noise
    if upper < np.inf:
        sources, sinks, amounts = bounds.moves(a, b, fluxes, block)
        sent, taken = (np.bincount(ends, amounts, len(a)) for ends in (sources, sinks))
        left = np.concatenate([a - sent, b - taken]) - np.tile(np.minimum(a, b), 2)
        assert (amounts > 0).all() and left.min() > -1e-14
        assert reservoir.share or left.max() < 1e-13
        assert amounts @ costs[sources, sinks] + reservoir.price * left.sum() <= upper


@pytest.mark.parametrize("kind", GRIDS)
def test_the_envelope_is_the_least_of_all_cones(kind):
    for seed in range(6):
        assert_envelope(np.random.default_rng([seed, GRIDS.index(kind)]), kind)


@pytest.mark.parametrize("kind", GRIDS)
def test_the_bounds_and_the_plan_hold_for_any_claim(kind):
    for seed in range(20):
        assert_bounds(np.random.default_rng([seed, GRIDS.index(kind)]), kind)


@pytest.mark.parametrize("kind", GRIDS)
def test_optimal_potentials_give_the_optimum(kind):
    rng, shape = np.random.default_rng(0), (14, 17)
    geometry, (a, b) = random_grid(rng, kind, shape), rng.dirichlet(np.ones(14 * 17), 2)
    duals = ot.emd(a, b, geometry.matrix(), log=True)[1]
    lower = FluxBounds(geometry, NO_RESERVOIR).lower(a, b, -duals["v"])
    assert lower == pytest.approx(duals["cost"], rel=1e-5 if kind == "field" else 1e-9)


@pytest.mark.parametrize(("price", "expected"), [(None, 5.0), (4.0, 5.0), (2.0, 4.0)])
def test_a_strand_pays_the_straight_distance_or_the_penalty(price, expected):
    shape, plan = (5, 6), np.zeros((30, 30))
    plan[0, 3 * 6 + 4] = 1.0
    geometry = make_distance(shape, shape, "euclidean").geometry
    bounds = FluxBounds(geometry, Reservoir(price, 1.0) if price else NO_RESERVOIR)
    claim = np.full(30, -2.5), fluxes_of(plan, shape)
    (verdict,), _ = bounds.check(plan.sum(axis=1), plan.sum(axis=0), *claim, rtol=1e-9)
    assert verdict["proved"] and verdict["value"] == pytest.approx(expected, rel=1e-12)
