"""Oblique grids and cells on the globe, and the search for neighbours across supports."""

import numpy as np
import ot
import pytest
from scipy.spatial import SphericalVoronoi
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

import otdist
from otdist.distance.cell_areas import unit_vectors
from otdist.distance.distance import Distance, make_distance
from otdist.distance.images import Images
from otdist.distance.support import GlobeCells, ObliqueGrid, RectilinearGrid, Support, pixel_grid
from otdist.images.dataset import ImageSet
from otdist.pipeline import job
from otdist.pipeline.build_distance import distance_between
from otdist.products.neighbors.search import NeighborSearch, nothing_found
from otdist.solvers.blocks import BlockSolver
from otdist.solvers.pairwise import solve_matrix
from tests.reference import unit

RADIUS = 6371
NORMS = ["cityblock", "euclidean", "sqeuclidean", "chebyshev"]


def oblique(random, shape=(3, 4), dimensions=3, spread=1):
    offsets = [np.outer(np.sort(random.random(n)), random.normal(size=dimensions)) for n in shape]
    offsets[0] += spread * random.normal(size=dimensions)
    return ObliqueGrid(shape, tuple(offsets))


def on_globe(random, shape=(3, 4)):
    north, east = random.uniform(-60, 60), random.uniform(0, 360)
    places = random.uniform(-20, 20, (2, *shape))
    return GlobeCells(shape, north + places[0], east + places[1], random.uniform(1, 2, shape))


def image_on(support, random):
    return Images.on(support, random.random((1, *support.shape)))


@pytest.mark.parametrize("cost", [*NORMS, "haversine"])
@pytest.mark.parametrize("shared", [False, True])
def test_values_are_those_of_pot_on_the_same_points(cost, shared):
    random, make = np.random.default_rng(0), on_globe if cost == "haversine" else oblique
    first = make(random)
    second = first if shared else make(random, (5,))
    a, b = image_on(first, random), image_on(second, random)
    shape, placement = (first.shape, first.placement) if shared else ((), {})
    made = make_distance(shape, shape, cost=cost, **placement)
    opened = Distance.from_json(made.to_json(), made.arrays)
    points, masses = (first.points().T, second.points().T), [a.values[0], b.values[0]]
    if cost == "haversine":
        costs = RADIUS * haversine_distances(*map(np.radians, points))
        masses = [masses[0] * first.areas, masses[1] * second.areas]
    else:
        costs = cdist(*points, cost)
    expected = ot.emd2(*map(unit, masses), costs)
    assert BlockSolver(opened).solve_one(a, b).value == pytest.approx(expected, rel=1e-11)
    assert Support.from_record(np.frombuffer(second.record)) == second


def test_a_sheared_cell_has_the_volume_of_its_steps():
    steps = np.array([[2.0, 1, 0], [0, 3, 1], [1, 0, 4]])
    grid = ObliqueGrid((2, 3, 4), tuple(map(np.outer, map(np.arange, (2, 3, 4)), steps)))
    np.testing.assert_allclose(grid.cell_sizes(), np.full((2, 3, 4), np.linalg.det(steps)))


@pytest.mark.parametrize("shape, rtol", [((20, 15), 1e-3), ((300,), 0.02)])
def test_a_regions_estimated_areas_are_those_between_its_parallels_and_meridians(shape, rtol):
    north, east = np.meshgrid(np.arange(30.0, 50), np.arange(-14.0, 16, 2), indexing="ij")
    bands = np.sin(np.radians(north + 0.5)) - np.sin(np.radians(north - 0.5))
    cells = GlobeCells(shape, north.reshape(shape), east.reshape(shape))
    np.testing.assert_allclose(
        cells.cell_sizes(), (RADIUS**2 * np.radians(2) * bands).reshape(shape), rtol=rtol
    )


def test_a_whole_globes_estimated_areas_are_its_voronoi_cells():
    steps = np.arange(500)
    north, east = np.degrees(np.arcsin((2 * steps + 1) / 500 - 1)), steps * 137.508 % 360
    expected = RADIUS**2 * SphericalVoronoi(unit_vectors(north, east)).calculate_areas()
    np.testing.assert_allclose(GlobeCells((500,), north, east).cell_sizes(), expected, rtol=1e-3)


def test_cells_along_a_line_have_no_areas():
    with pytest.raises(otdist.InputError, match="lie along a line"):
        GlobeCells((5,), np.zeros(5), np.arange(5.0)).cell_sizes()


@pytest.mark.parametrize("step", [30, 10])
def test_an_unscaled_value_on_the_globe_does_not_depend_on_the_step(step):
    coords = np.arange(-90 + step / 2, 90, step), np.arange(0, 360, step)
    rain = np.ones((180 // step, 360 // step))
    found = otdist.solve(rain, 0 * rain, "haversine", coords=coords, penalty=1).value
    assert found == pytest.approx(4 * np.pi * RADIUS**2, rel=1e-12)


def test_a_store_of_an_earlier_release_grows_in_its_own_unit_of_mass(tmp_path, monkeypatch):
    keywords = {"cost": "haversine", "coords": ([-30, 30], [0, 90, 180, 270]), "penalty": 1}
    keywords |= {"progress": False, "workers": 1}
    rain, store = np.multiply.outer([0, 1, 3], np.ones((2, 4))), tmp_path / "m.zarr"
    with monkeypatch.context() as earlier:
        earlier.setattr(
            job, "distance_between", lambda *a, **k: distance_between(*a, **k).weighted_as_in({})
        )
        otdist.run(rain[:2], store, **keywords)
    grown = otdist.run(rain, store, append=True, **keywords)
    np.testing.assert_allclose(grown[0], 8 * np.sin(np.radians(60)) * np.array([0, 1, 3]))


def test_a_transformer_of_an_earlier_release_keeps_its_unit_of_mass():
    keywords = {"cost": "haversine", "coords": ([-30, 30], [0, 90, 180, 270]), "penalty": 1}
    fitted = otdist.DistanceTransformer(**keywords).fit(np.ones((1, 2, 4)))
    dry, bands = np.zeros((1, 2, 4)), 8 * np.sin(np.radians(60))
    assert fitted.transform(dry).item() == pytest.approx(bands * RADIUS**2 * np.pi / 2)
    del fitted._in_square_km
    assert fitted.transform(dry).item() == pytest.approx(bands)


@pytest.mark.parametrize(
    "dimensions, keywords, most_solved",
    [
        *((dimensions, {"cost": cost}, 0.4) for cost in NORMS for dimensions in (1, 2, 3)),
        (2, {"cost": "haversine"}, 0.4),
        (2, {"cost": "haversine", "penalty": 5000}, 0.7),
        (2, {"cost": "sqeuclidean", "center": True, "root": True}, 0.9),
        (2, {"cost": "sqeuclidean", "penalty": 3}, 1),
        (2, {"cost": "euclidean", "penalty": 0.5}, 1),
        (3, {"cost": "chebyshev", "penalty": 1e9, "normalize": True}, 0.7),
        (2, {"penalty": 4, "signed": True}, 1),
        (2, {"fraction": 0.6}, 1),
    ],
)
def test_neighbours_equal_brute_force(dimensions, keywords, most_solved):
    random = np.random.default_rng(1)
    is_on_globe, lowest = keywords.get("cost") == "haversine", -0.3 * keywords.get("signed", 0)
    supports = [
        on_globe(random) if is_on_globe else oblique(random, (2, 3), dimensions, spread=2)
        for _ in range(16)
    ]
    if dimensions == 2:
        supports[0] = RectilinearGrid((2, 3), (np.array([0.0, 1]), np.array([0.0, 1, 3])))
    singles = [
        Images.on(each, lowest + random.random((1, *each.shape)))
        for each in supports + supports[:4]
    ]
    images = Images.joined(singles + [singles[5]] * 4)  # more copies than places in a list
    assert share_solved(images, keywords) <= most_solved


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"cost": "sqeuclidean", "root": True},
        {"cost": "sqeuclidean", "penalty": 2},
        {"cost": "euclidean", "penalty": 2, "signed": True},
        {"fraction": 0.8},
    ],
)
def test_potentials_prune_among_candidates_on_one_support(keywords):
    random, lowest = np.random.default_rng(2), -0.1 * keywords.get("signed", 0)
    supports = [pixel_grid((3, 3)), pixel_grid((2, 4))] * 30 + [pixel_grid((1, 2))]
    images = [Images.on(it, lowest + random.random((1, *it.shape)) ** 4) for it in supports]
    assert share_solved(Images.joined(images), keywords | {"spacing": (1, 1)}) < 0.5


def share_solved(images, keywords):
    """Check the search against the whole matrix, and return the share of pairs that it solved."""
    distance, count, k = make_distance((), (), **keywords), len(images), 3
    whole = solve_matrix(distance, images, images).value + np.diag(np.full(count, np.inf))
    supports = [image.support for image in images]
    data = ImageSet("", count, supports, np.dtype(float), lambda start, stop: images[start:stop])
    search, best = NeighborSearch(distance, data, data), nothing_found(count, k)
    search.improve(np.arange(count), best)
    np.testing.assert_array_equal(best.indices, whole.argsort(kind="stable")[:, :k])
    np.testing.assert_array_equal(best.value, np.sort(whole)[:, :k])
    return search.solves / (count * (count - 1))
