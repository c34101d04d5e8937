"""`channel_cost`, against a linear program on its definition."""

import numpy as np
import ot
import pytest
import tifffile
from PIL import Image
from scipy.spatial.distance import cdist

import otdist
from otdist.distance.distance import make_distance

ROW, COLUMN = np.indices((6, 9))
A, B = 1 + (3 * ROW + 5 * COLUMN) % 7 + ROW, 1 + (ROW * COLUMN + 2 * ROW) % 5 + COLUMN
FIRST, SECOND = np.array([A, B, A], np.uint8), np.array([B, A[::-1], 2 * B], np.uint8)
KNOWN = {"cityblock": 1.77578885916, "sqeuclidean": 1.79795629512}


def by_definition(a, b, cost="cityblock", channel_cost=1.5):
    """The value for two images with their channels last."""
    cells = np.indices(a.shape).reshape(a.ndim, -1).T
    costs = cdist(cells[:, :-1], cells[:, :-1], cost)
    costs += channel_cost * (cells[:, -1:] != cells[:, -1])
    return ot.emd2(a.ravel() / a.sum(), b.ravel() / b.sum(), costs)


def images(count, channels):
    return np.random.default_rng(channels).random((count, 6, 7, channels)) ** 4


@pytest.mark.parametrize("cost", KNOWN)
@pytest.mark.parametrize("axis", [0, -1])
def test_known_values_with_the_channels_first_or_last(cost, axis):
    a, b = np.moveaxis(FIRST, 0, axis), np.moveaxis(SECOND, 0, axis)
    assert otdist.solve(a, b, cost, channel_cost=5).value == pytest.approx(KNOWN[cost], abs=1e-10)


@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean", "euclidean", "chebyshev"])
@pytest.mark.parametrize("channels", [1, 2, 3, 5])
def test_any_number_of_channels_under_every_cost(cost, channels):
    a, b = images(2, channels)
    found = otdist.solve(a, b, cost, channel_cost=1.5).value
    assert found == pytest.approx(by_definition(a, b, cost))


@pytest.mark.parametrize("cost", KNOWN)
def test_three_channels_are_offered_to_the_fast_solvers_as_a_ring(cost):
    offer = make_distance((6, 9, 3), (6, 9, 3), cost, channel_cost=4).geometry.positions
    assert offer.axes[-1][1:] == (4 if cost == "cityblock" else 2, 3)


def test_files_keep_their_channels_and_opacity_is_none(tmp_path):
    opaque = np.dstack([*FIRST, np.full(A.shape, 255, np.uint8)])
    Image.fromarray(opaque).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "b.tif", SECOND, imagej=True, metadata={"axes": "CYX"})
    found = otdist.solve(tmp_path / "a.png", tmp_path / "b.tif", channel_cost=5).value
    assert found == pytest.approx(KNOWN["cityblock"])


def test_resize_and_pad_leave_the_channels_alone():
    a, b = images(2, 3)
    larger = a.repeat(2, axis=0).repeat(2, axis=1)
    expected = pytest.approx(by_definition(a, b))
    assert otdist.solve(larger, b, channel_cost=1.5, resize=(6, 7)).value == expected
    assert otdist.solve(a, b, channel_cost=1.5, pad=(8, 8)).value == expected


@pytest.mark.parametrize(
    ("channels", "cost"), [(3, "cityblock"), (2, "sqeuclidean"), (4, "euclidean")]
)
def test_stores_neighbours_and_transformers(tmp_path, channels, cost):
    X, keywords = images(7, channels), {"cost": cost, "channel_cost": 1.5}
    expected = np.array([[by_definition(a, b, cost) for b in X] for a in X])
    otdist.run(X[:4], tmp_path / "a.zarr", workers=1, **keywords)
    stored = otdist.run(X, tmp_path / "a.zarr", workers=1, append=True, **keywords)
    np.testing.assert_allclose(stored[:, :], expected, atol=1e-9)
    _, nearest = otdist.neighbors(X, k=2, workers=1, **keywords)
    np.testing.assert_allclose(nearest, np.sort(expected)[:, 1:3])
    fitted = otdist.DistanceTransformer(**keywords).fit(X[:3])
    np.testing.assert_allclose(fitted.transform(X[3:]), expected[3:, :3])


@pytest.mark.parametrize("axis", [1, -1])
def test_gradients_lie_as_the_images_do(axis):
    a, b, direction = images(3, 3)
    X, Y, along = (np.moveaxis(each[None], -1, axis) for each in (a, b, direction))
    slope = (by_definition(a + 1e-7 * direction, b) - by_definition(a, b)) / 1e-7
    assert (otdist.gradients(X, Y, channel_cost=1.5).x * along).sum() == pytest.approx(slope, 1e-4)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"cost": "sqeuclidean", "center": True}, "centroid"),
        ({"cost": np.ones((162, 162))}, "matrix"),
        ({"channel": 0}, "all channels"),
        ({"histogram": "lab"}, "all channels"),
        ({"align": "middle"}, "one grid"),
        ({"channel_cost": -1}, "channel_cost"),
    ],
)
def test_refusals(keywords, words):
    with pytest.raises(otdist.InputError, match=words):
        otdist.solve(FIRST, SECOND, **{"channel_cost": 5} | keywords)


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize(
    "keywords",
    [
        {"penalty": 1.2},
        {"periodic": -1, "spacing": (2, 0.5)},
        {"cost": "sqeuclidean", "solver": "sinkhorn", "reg": 2.0},
    ],
    ids=str,
)
def test_other_keywords_give_what_they_do_with_the_whole_cost_matrix(channels, keywords):
    a, b = images(2, channels)
    row, column, channel = (abs(it[:, None] - it) for it in np.indices(a.shape).reshape(3, -1))
    if "periodic" in keywords:
        row, column = 2 * row, 0.5 * np.minimum(column, 7 - column)
    power = 2 if "cost" in keywords else 1
    matrix = row**power + column**power + 1.5 * (channel > 0)
    others = {name: keywords[name] for name in keywords.keys() - {"cost", "periodic", "spacing"}}
    expected = otdist.solve(a.ravel(), b.ravel(), matrix, **others).value
    assert otdist.solve(a, b, channel_cost=1.5, **keywords).value == pytest.approx(expected, 1e-4)


def test_volumes_keep_their_channels():
    a, b = np.random.default_rng(0).random((2, 4, 5, 4, 2))
    found = otdist.solve(a, b, channel_cost=1.5, volumes=True).value
    assert found == pytest.approx(by_definition(a, b))


def test_the_advice_on_a_coloured_background_takes_it_off():
    marks = np.zeros((2, 12, 12, 3))
    marks[0, 2, 2], marks[1, 5, 6] = 9, 9
    tinted, keywords = marks + np.array([10, 40, 90]), {"color": True, "channel_cost": 2}
    with pytest.warns(otdist.InputWarning, match="flat background"):
        otdist.solve(*tinted, **keywords)
    found = otdist.solve(*tinted, background="median", cost="cityblock", **keywords)
    assert found.value == pytest.approx(7)
