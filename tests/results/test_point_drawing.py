"""Point sets in the report and in the plot of a pair, and plots of images on different grids."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import otdist
from otdist.api.request import Request
from otdist.api.solve import solve_pair
from otdist.results.arrows import arrows_of, placed_plan
from otdist.results.pair_plot import plot_pair
from otdist.results.point_view import PointView
from tests.stores import run


def solved(a, b, **keywords):
    pair = solve_pair(a, b, Request(otdist.solve, keywords))
    return pair, PointView.around(pair.distance, lambda: pair.images)


def test_a_dot_lies_at_its_point_and_its_area_is_its_weight():
    pair, view = solved(otdist.Points([[0, 0], [4, 4]], [1, 4]), otdist.Points([[0, 4]]))
    picture = view.painter(pair.distance, (200, 200))(pair.images[0])
    lower_left, upper_right = picture[100:, :100].sum(), picture[:100, 100:].sum()
    assert upper_right / lower_left == pytest.approx(4, rel=0.03)
    assert lower_left + upper_right == pytest.approx(picture.sum())


def test_a_tilted_plane_is_shown_undistorted():
    rng = np.random.default_rng(0)
    flat, plane = rng.normal(size=(12, 2)), np.linalg.qr(rng.normal(size=(3, 2)))[0]
    pair, view = solved(*map(otdist.Points, np.split(1e6 + flat @ plane.T, 2)))
    shown = np.hstack([view.projection.flatten(one) for one in pair.images])
    assert pdist(shown.T) == pytest.approx(pdist(flat))
    assert "3 dimensions" in view.projection.note and "100%" in view.projection.note


def test_a_region_across_the_date_line_stays_in_one_piece():
    pair, view = solved(otdist.Points([[0, 179]]), otdist.Points([[1, -179]]), cost="haversine")
    down, across = placed_plan(pair.result, *pair.images, view).move[:, 0]
    assert down < 0 < across
    assert across / -down / view.aspect == pytest.approx(2)


def test_arrows_run_from_dot_to_dot_also_within_a_signed_set():
    a, b = otdist.Points([[0, 0], [1, 0]], [1, -1]), otdist.Points([[0, 9], [1, 9]], [1, -1])
    pair, view = solved(a, b, signed=True)
    arrows = arrows_of([placed_plan(pair.result, *pair.images, view)], view, 14)
    of_a, of_b = map(view.places, pair.images)
    found = np.vstack([arrows.start, arrows.start + arrows.move]).T
    wanted = [of_a.T.ravel(), of_b.T[::-1].ravel()]
    assert found[(-found[:, 0]).argsort()] == pytest.approx(np.array(wanted))


@pytest.mark.parametrize(("dimensions", "note"), [(1, "weight to its left"), (3, "principal")])
def test_the_plot_of_point_sets_names_its_projection(tmp_path, dimensions, note):
    rng = np.random.default_rng(0)
    pair, _ = solved(*(otdist.Points(rng.random((count, dimensions))) for count in (4, 6)))
    plot_pair(pair, tmp_path / "p.svg")
    assert note in (tmp_path / "p.svg").read_text()


def test_pair_draws_images_on_different_grids(command, tmp_path):
    np.save("a.npy", np.eye(4))
    np.save("b.npy", np.ones((3, 6)))
    assert command("pair a.npy b.npy --align middle --plot p.svg").code == 0
    assert "Each dot is a cell" in (tmp_path / "p.svg").read_text()


def test_the_report_speaks_of_points_and_draws_all_moves(tmp_path):
    rng = np.random.default_rng(0)
    sets = [otdist.Points(rng.random((count, 3))) for count in range(3, 9)]
    run(sets, tmp_path / "s.zarr")
    page = otdist.open(tmp_path / "s.zarr").report(tmp_path / "r.html").read_text()
    text = page[page.index("<body>") : page.index('<div id="tooltip"')]
    assert "6 point sets, of up to 8 points in 3 dimensions." in text
    assert "principal components" in text
    assert "pixel" not in text and "Moves are drawn for" not in text
