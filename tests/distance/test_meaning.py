import numpy as np
import pytest

from otdist.distance.distance import make_distance
from otdist.distance.terms import SET_TERMS

GLOBE = {"cost": "haversine", "coords": ([0, 10], [0, 10, 20])}


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({}, ["in pixels, where", "(cityblock)", "scaled to mass 1", "are exact"]),
        ({"cost": "sqeuclidean", "center": True}, ["in pixels squared,", "shift"]),
        (
            {"cost": "sqeuclidean", "root": True, "spacing": 2},
            ["square root", "the spacing, where"],
        ),
        ({"periodic": (1,), "fraction": 0.9, "rtol": 0.01}, ["axis 1 wraps", "90%", "within 1%"]),
        (GLOBE | {"signed": True, "penalty": 50}, ["kilometres times mass", "negative", "for 50"]),
        ({"cost": np.ones((6, 6)), "mask": np.eye(2, 3, dtype=bool)}, ["cost's units", "masked"]),
        ({"solver": "sinkhorn", "reg": 2, "debias": True}, ["debiased", "reg 2"]),
    ],
)
def test_a_distance_says_what_it_is_and_its_unit(keywords, said):
    meaning = make_distance((2, 3), (2, 3), **keywords).meaning()
    assert not [words for words in said if words not in meaning], meaning


@pytest.mark.parametrize(
    "keywords", [{"signed": True, "penalty": 1}, {"cost": "sqeuclidean", "center": True}]
)
def test_point_sets_are_not_described_as_images(keywords):
    meaning = make_distance((2, 3), (2, 3), **keywords).meaning(SET_TERMS)
    assert "one set's mass" in meaning
    assert not [word for word in ("image", "negative pixel", "brightness") if word in meaning]
