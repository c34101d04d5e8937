"""Each geometry and each rule for mass, beside an answer that owes nothing to otdist."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from tests.reference import random_images

SHAPE = 3, 5
NORMS = {
    "cityblock": lambda gaps: gaps.sum(axis=-1),
    "sqeuclidean": lambda gaps: (gaps**2).sum(axis=-1),
    "euclidean": lambda gaps: np.sqrt((gaps**2).sum(axis=-1)),
    "chebyshev": lambda gaps: gaps.max(axis=-1),
}


def points_of(coords):
    return np.stack(np.meshgrid(*coords, indexing="ij"), axis=-1).reshape(-1, len(coords))


def flat_costs(cost, coords, periods=np.inf):
    gaps = abs(points_of(coords)[:, None] - points_of(coords))
    return NORMS[cost](np.minimum(gaps, periods - gaps))


def great_circles(coords):
    north, east = np.radians(points_of(coords)).T
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    sines = np.linalg.norm(np.cross(points[:, None], points), axis=-1)
    return 6371 * np.arctan2(sines, points @ points.T)


class Place(NamedTuple):
    keywords: dict
    costs: np.ndarray
    weights: object = 1.0  # of the pixels
    metric: bool = True


_STEPS = np.arange(3), np.arange(5)
_EVEN = 1.5 * np.arange(3), 0.7 * np.arange(5)
UNEVEN = np.array([4.0, 3.5, 1.0]), np.array([0.0, 0.3, 1.0, 2.5, 2.6])
MASK = np.isin(np.arange(15).reshape(SHAPE), [2, 7, 14])
_GLOBE = [90, 30, -40], [300, 20, 100, 180, 260]
# The area of each band between these latitudes, in km² for 80 degrees of longitude.
_BANDS = -np.diff(np.sin(np.radians([90, 60, -5, -75]))) * 6371**2 * np.radians(80)
_REGION = [40, 41, 43], [-3, -1, 0, 2, 6]
_ANY = 4 * np.random.default_rng(1).random((15, 15))
_DETOURS = flat_costs("cityblock", UNEVEN) ** 0.5


def _grids(cost):
    def place(axes, periods=np.inf, weights=1.0, **keywords):
        costs = flat_costs(cost, axes, periods)
        return Place({"cost": cost, **keywords}, costs, weights, cost != "sqeuclidean")

    ring = UNEVEN[0], [*UNEVEN[1], 3.0]
    widths = np.outer([0.5, 1.5, 2.5], [0.35, 0.5, 1.1, 0.8, 0.25])
    return {
        cost: place(_EVEN, spacing=(1.5, 0.7)),
        f"{cost}-periodic": place(_EVEN, (4.5, 3.5), spacing=(1.5, 0.7), periodic=(0, 1)),
        f"{cost}-uneven": place(UNEVEN, coords=UNEVEN),
        f"{cost}-ring": place(
            UNEVEN, (np.inf, 3), widths * ~MASK, coords=ring, periodic=1, density=True, mask=MASK
        ),
    }


PLACES = {name: place for cost in NORMS for name, place in _grids(cost).items()} | {
    "masked": Place({"mask": MASK}, flat_costs("cityblock", _STEPS), ~MASK),
    "haversine": Place(
        {"cost": "haversine", "coords": _GLOBE},
        great_circles(_GLOBE),
        np.outer(_BANDS, [0.75, 1, 1, 1, 0.75]),
    ),
    "haversine-region": Place(
        {"cost": "haversine", "coords": _REGION, "density": False, "mask": MASK},
        great_circles(_REGION),
        ~MASK,
    ),
    "matrix": Place({"cost": _ANY}, _ANY, metric=False),
    "metric-matrix": Place({"cost": _DETOURS}, _DETOURS),
    "torus": Place(
        {"cost": "torus"}, flat_costs("sqeuclidean", _STEPS, np.array(SHAPE)), metric=False
    ),
}

# A penalty is given as a share of the largest cost.
RULES = {
    "balanced": {},
    "unscaled": {"normalize": False},
    "signed": {"signed": True},
    "penalty": {"penalty": 0.2},
    "penalty-normalized": {"penalty": 0.15, "normalize": True},
    "penalty-signed": {"penalty": 0.3, "signed": True},
    "fraction": {"fraction": 0.8},
    "fraction-unscaled": {"fraction": 0.7, "normalize": False},
}


def rule_at(place, name):
    rule = RULES[name]
    return rule | ({"penalty": rule["penalty"] * place.costs.max()} if "penalty" in rule else {})


def images_for(place, rule, count, seed=0):
    """Legal under the rule, and with rubbish under a mask."""
    random, weights = np.random.default_rng(seed), np.broadcast_to(place.weights, SHAPE)
    images = 5 * random_images(random, count, SHAPE)
    images[:, 0, 0] += 0.1
    negative = np.zeros_like(images)
    if rule.get("signed"):  # and with many zeros still
        negative = np.where(random.random(images.shape) < 0.4, images, 0)
        negative[:, 0, :2], images[:, 0, 1] = (0, 1), 0
        images = np.where(negative > 0, 0, images)
    if "penalty" not in rule and not rule.get("normalize", not rule.get("signed")):
        totals = (np.array([images, negative]) * weights).sum(axis=(2, 3), keepdims=True)
        images *= (7 + totals[1]) / totals[0]
    images -= negative
    return np.where(weights == 0, random.choice([np.nan, -9999.0, 3.0], images.shape), images)


def posed(a, b, rule, weights=1.0):
    """The masses between which a plan moves."""
    a, b = (np.where(np.equal(weights, 0), 0, image * weights).ravel() for image in (a, b))
    if rule.get("normalize", not ("penalty" in rule or "signed" in rule)):
        return a / a.sum(), b / b.sum()
    return a.clip(0) - b.clip(None, 0), b.clip(0) - a.clip(None, 0)


def linear_program(a, b, costs, rule):
    """The definition, on posed masses."""
    ones, each = np.ones(len(costs)), np.eye(len(costs))
    sums, masses = np.vstack([np.kron(each, ones), np.kron(ones, each)]), np.concatenate([a, b])
    if penalty := rule.get("penalty"):
        return linprog(costs.ravel() - 2 * penalty, sums, masses).fun + penalty * masses.sum()
    moved = rule.get("fraction", 1) * min(a.sum(), b.sum())
    return linprog(costs.ravel(), sums, masses, np.ones((1, costs.size)), [moved]).fun
