"""A distance offers the search only those bounds that hold for it."""

import pytest

from otdist.distance.bounds import offered_bounds
from otdist.distance.distance import make_distance

PLANES, PROFILES = "potentials_from", "profiles_along"


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({}, {PLANES, PROFILES}),
        ({"cost": "sqeuclidean"}, {PLANES, PROFILES, "plain_squared_on"}),
        ({"cost": "sqeuclidean", "center": True}, {PLANES, PROFILES, "free_shift"}),
        ({"cost": "sqeuclidean", "penalty": 1}, {PLANES}),
        ({"fraction": 0.5}, {PLANES}),
        ({"cost": "euclidean", "penalty": 1}, {PLANES, "straight"}),
        ({"cost": "euclidean", "fraction": 0.5}, {PLANES}),
        ({"rtol": 0.1}, set()),
        ({"solver": "sinkhorn", "reg": 1, "kl_penalty": 1}, set()),
    ],
)
def test_the_offered_bounds(keywords, expected):
    bounds = offered_bounds(make_distance((3, 4), (3, 4), **keywords))
    offers = vars(bounds).items()
    assert {name for name, offer in offers if offer is not None and offer is not False} == expected
