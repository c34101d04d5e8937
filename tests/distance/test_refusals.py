"""What has no meaning is refused with the reason, and with the way out."""

import numpy as np
import pytest

import otdist
from tests.reference import A, B

GLOBE = {"cost": "haversine", "coords": (np.r_[-75:76:30], np.r_[0:360:40])}
SQUARED = {"cost": "sqeuclidean"}
Y, X = np.arange(6), np.arange(9)


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"penalty": 0}, "above 0"),
        ({"penalty": np.inf}, "finite"),
        ({"fraction": 90}, "fraction is 90"),
        ({"penalty": 1, "fraction": 0.5}, "penalty does not go with fraction"),
        ({"signed": True, "fraction": 0.5}, "signed does not go with fraction"),
        ({"signed": True, "normalize": True}, "Leave normalize out"),
        ({"signed": True, **SQUARED}, "metric"),
        ({"signed": True}, "351 in image a, and 340 in image b. Give a penalty"),
        ({"normalize": False, "fraction": 0.5}, "totals differ.*penalty"),
        ({"center": True}, "sqeuclidean"),
        ({"center": True, "periodic": 1, **SQUARED}, "centroid"),
        ({"center": True, "penalty": 1, **SQUARED}, "under penalty"),
        ({"center": True, "fraction": 0.5, **SQUARED}, "under fraction"),
        ({"center": True, "rtol": 0.1, **SQUARED}, "rtol"),
        ({"periodic": 2}, r"some or all of \(0, 1\)"),
        ({"periodic": (False, True)}, "counted from 0"),
        ({"periodic": "x"}, "counted from 0"),
        ({"periodic": 1, "coords": (Y, X**2)}, "period is unknown"),
        ({"periodic": 0, "solver": "sinkhorn", "reg": 9, "debias": True, **SQUARED}, "Lower reg"),
        ({"coords": (Y, X), "spacing": 2}, "Leave one out"),
        ({"coords": (X, Y)}, "9 positions for axis 0"),
        ({"coords": (Y, np.arange(10))}, "centres, not their edges"),
        ({"coords": Y}, "each axis"),
        ({"coords": 3}, "each axis"),
        ({"coords": np.meshgrid(Y, X)}, "each axis"),
        ({"coords": (Y, X % 4)}, "neither rise nor fall"),
        ({"coords": (Y, np.where(X == 3, np.nan, X))}, "hold nan"),
        ({"coords": (Y, 1e200 * X)}, "other units"),
        ({"coords": "auto"}, "coordinates"),
        ({"cost": "haversine"}, "coords"),
        ({**GLOBE, "coords": (60 * Y, X)}, "transpose"),
        ({**GLOBE, "coords": (Y, 50 * X)}, "whole turn"),
        ({**GLOBE, "periodic": 1}, "wraps around by itself"),
        ({**GLOBE, "root": True}, "sqeuclidean"),
        ({"cost": np.ones((54, 54)), "density": True}, "cost matrix"),
        ({"mask": A.T > 5}, "mask is 9x6, and the images are 6x9"),
        ({"mask": A > 0}, "every cell"),
        ({"mask": A / 20}, "yes or no"),
        ({"mask": True}, "Boolean array"),
        ({"mask": "nans"}, "nans"),
    ],
    ids=lambda each: "-".join(each) if isinstance(each, dict) else "",
)
def test_keywords(keywords, message):
    with pytest.raises(otdist.InputError, match=message):
        otdist.solve(A, B, **keywords)


@pytest.mark.parametrize(
    "odd, keywords, message",
    [
        (A - 2, {}, "signed"),
        (A - 2, {"penalty": 1}, "signed"),
        (0 * A, {}, "penalty"),
        (0 * A, {"penalty": 1, "normalize": True}, "empty"),
        (np.where(A > 9, np.nan, A), {"penalty": 1}, "mask"),
        (np.where(A > 9, np.nan, A), {"mask": A > 10}, "NaN"),
        (1.0 * (A > 9), {"mask": A > 9}, "empty"),
        (A * 1.0001, {"normalize": False}, "in image 2 of X, and 351 in image 0 of X.*penalty"),
        (A * 1e300, {"penalty": 1}, "image 2 of X.*other units"),
    ],
    ids=range(9),
)
def test_images(odd, keywords, message):
    with pytest.raises(otdist.InputError, match=message):
        otdist.pairwise(np.stack([A, A, odd]), **keywords)


def test_the_gaps_of_other_images_may_leave_nothing():
    with pytest.raises(otdist.InputError, match="mass of image 0 of Y lies in cells"):
        otdist.pairwise([np.where(A > 9, np.nan, A)], [1.0 * (A > 9)], mask="nan")
    with pytest.raises(otdist.InputError, match="Every cell is missing"):
        otdist.solve([1, np.nan], [np.nan, 1], mask="nan")
