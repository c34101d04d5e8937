"""The JSON form of a distance."""

import json

import numpy as np
import pytest

from otdist import InputError
from otdist.distance.distance import Distance, make_distance
from otdist.distance.saved import array_digests, digest

SHAPE = (2, 3)
MATRIX = np.arange(36.0).reshape(6, 6)


def distance(**keywords):
    return make_distance(SHAPE, SHAPE, **keywords)


@pytest.mark.parametrize(
    "keywords, options",
    [
        ({"debias": False, "trace": False, "reg": None}, {}),
        (
            {"solver": "sinkhorn", "reg": 1, "debias": True},
            {"debias": True, "extrapolate": True, "max_iter": 10**6, "reg": 1.0, "tol": 1e-6},
        ),
        (
            {"solver": "sinkhorn", "epsilon": 1, "schedule": "paper"},
            {"epsilon": 1.0, "extrapolate": False, "max_iter": 10**6, "schedule": "paper"},
        ),
        ({"solver": "sag", "reg": 2}, {"max_iter": 10**8, "reg": 2.0, "seed": 0, "tol": 1e-6}),
        (
            {"solver": "accelerated-sinkhorn", "epsilon": 2, "max_iter": 9},
            {"epsilon": 2.0, "max_iter": 9, "schedule": "adaptive", "step_scale": None},
        ),
    ],
)
def test_it_is_the_first_releases(keywords, options):
    made = distance(**keywords)
    expected = {
        "cost": "cityblock",
        "cost_sha256": None,
        "shape": [2, 3],
        "spacing": [1.0, 1.0],
        "solver": keywords.get("solver", "exact"),
        "options": options,
        "root": False,
    }
    assert json.dumps(made.to_json()) == json.dumps(expected)
    assert Distance.from_json(expected, {}).method == made.method


def test_a_matrix_is_kept_beside_it():
    made = distance(cost=MATRIX)
    saved = made.to_json()
    assert (saved["cost"], saved["spacing"]) == ("matrix", [])
    assert array_digests(saved) == {"cost": digest(made.arrays["cost"])}
    np.testing.assert_array_equal(Distance.from_json(saved, made.arrays).geometry.matrix(), MATRIX)
    (difference,) = distance(cost=MATRIX + 1).differences(saved)
    assert difference.name == "cost"
    assert difference.theirs == f"the matrix with SHA-256 {digest(MATRIX)[:16]}"


@pytest.mark.parametrize(
    "later, name",
    [
        ({"twist": 2}, "twist"),
        ({"twist_sha256": "ab"}, "twist"),
        ({"options": {"twist": None}}, "twist"),
        ({"cost": "taxi"}, "cost taxi"),
        ({"solver": "auction"}, "solver auction"),
    ],
)
def test_an_unknown_setting_is_refused(later, name):
    with pytest.raises(InputError, match=f"setting {name}, .*Upgrade"):
        Distance.from_json(distance().to_json() | later, {})


def test_every_difference_is_named():
    saved = distance(cost="sqeuclidean", root=True, spacing=2).to_json() | {"twist": 2}
    assert {each.name: each[1:] for each in distance().differences(saved)} == {
        "cost": ("sqeuclidean", "cityblock"),
        "spacing": ([2.0, 2.0], None),
        "root": (True, False),
        "twist": (2, None),
    }
    assert distance(spacing=1).differences(distance().to_json()) == []


def on_globe(longitudes, **keywords):
    return distance(cost="haversine", coords=([10, 30], longitudes), **keywords)


def test_a_region_across_the_seam_keeps_the_weights_that_it_was_saved_with():
    made = on_globe([0, 5, 355])
    saved = made.to_json()
    earlier = {name: value for name, value in saved.items() if name != "across_seam"}
    for form, widths in (saved, [1, 1, 1]), (earlier, [5, 177.5, 177.5]):
        opened = Distance.from_json(form, made.arrays)
        assert opened.to_json() == form
        assert opened.weights[:3] / opened.weights[0] == pytest.approx(np.divide(widths, widths[0]))
    assert made.differences(saved) == []
    assert made.differences(earlier) == [("across_seam", None, True)]


def test_other_regions_are_saved_without_a_word_on_the_seam():
    for made in (
        on_globe([355, 0, 5]),
        on_globe([0, 120, 240]),
        on_globe([0, 5, 355], density=False),
    ):
        assert "across_seam" not in made.to_json()
