"""Every geometry, mass and method against a linear program: right, or refused by name."""

import itertools
from dataclasses import MISSING, dataclass

import numpy as np
import pytest
from scipy.optimize import linprog

import otdist
from otdist.distance import distance as assembly
from otdist.distance.geometry.registry import GEOMETRIES
from otdist.distance.mass.base import Mass
from otdist.distance.mass.registry import MASSES
from otdist.distance.methods import METHODS
from otdist.keywords import taken_by
from otdist.options import option
from tests.geometries import Torus
from tests.reference import cost_matrix, random_images, unit

SHAPE, SPACING = (3, 5), (1.5, 0.7)
IMAGES = random_images(np.random.default_rng(0), 30, SHAPE)
_POINTS = np.indices(SHAPE).reshape(2, -1).T
_GAPS = abs(_POINTS[:, None] - _POINTS)
_ANY_COSTS = 4 * np.random.default_rng(1).random((15, 15))

# For each geometry, its keywords and a cost matrix that owes nothing to otdist.
GEOMETRY_CASES = {
    **{
        name: ({"cost": name, "spacing": SPACING}, cost_matrix(SHAPE, name, SPACING))
        for name in ("cityblock", "sqeuclidean", "euclidean", "chebyshev")
    },
    "matrix": ({"cost": _ANY_COSTS}, _ANY_COSTS),
    "torus": ({"cost": "torus"}, (np.minimum(_GAPS, SHAPE - _GAPS) ** 2.0).sum(axis=2)),
}
each_geometry = pytest.mark.parametrize(
    "keywords, costs", GEOMETRY_CASES.values(), ids=GEOMETRY_CASES
)


def balanced_program(a, b, costs):
    ones, each = np.ones(len(costs)), np.eye(len(costs))
    marginals = np.vstack([np.kron(each, ones), np.kron(ones, each)])
    return linprog(costs.ravel(), A_eq=marginals, b_eq=np.concatenate([unit(a), unit(b)])).fun


@dataclass(frozen=True)
class Unsupported(Mass):
    """A rule that no solver has been taught."""

    allows_negative = allows_empty = True

    gain: float = option("A factor.", default=MISSING)

    def masses(self, images):
        return self.gain * images.reshape(len(images), -1)


# For each rule, its keywords and its linear program; or None, where every solver must refuse.
MASS_CASES = {"Balanced": ({}, balanced_program), "Unsupported": ({"gain": 2.0}, None)}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(GEOMETRIES, "torus", Torus)
    monkeypatch.setattr(assembly, "MASSES", [*MASSES, Unsupported])
    for options in assembly.OPTIONS, assembly.MASS_OPTIONS:
        monkeypatch.setitem(options, "gain", assembly.declared(Unsupported)["gain"])
    monkeypatch.setattr("otdist.keywords.taken_by", lambda function: {*taken_by(function), "gain"})


def test_every_kind_has_a_case():
    assert GEOMETRIES.keys() <= GEOMETRY_CASES.keys()
    assert {kind.__name__ for kind in MASSES} <= MASS_CASES.keys()


@each_geometry
@pytest.mark.parametrize("mass", MASS_CASES)
@pytest.mark.parametrize("solver", METHODS)
def test_equals_the_linear_program_or_is_refused(keywords, costs, mass, solver):
    rule, program = MASS_CASES[mass]
    slack = 1e-9 if solver == "exact" else 0.02 * costs.max()
    keywords = keywords | rule | ({} if solver == "exact" else {"epsilon": slack})
    if program is None:
        with pytest.raises(otdist.InputError, match=f"{solver} .*{next(iter(rule))}"):
            otdist.solve(*IMAGES[:2], solver=solver, **keywords)
        return
    matrix = otdist.pairwise(IMAGES[:2], IMAGES[2:4], solver=solver, **keywords)
    for i, j in itertools.product(range(2), repeat=2):
        assert -1e-9 <= matrix[i, j] - program(IMAGES[i], IMAGES[2 + j], costs) <= slack
    result = otdist.solve(*IMAGES[:2], solver=solver, **keywords)
    assert result.lower - 1e-9 <= program(*IMAGES[:2], costs) <= result.upper + 1e-9
    assert result.upper - result.lower <= slack
    assert (result.plan() * costs).sum() == pytest.approx(result.value)


@pytest.mark.parametrize("odd, fault", [(0 * IMAGES[0], "is empty"), (-IMAGES[0], "negative")])
def test_the_rule_for_mass_says_which_pixels_are_legal(odd, fault):
    with pytest.raises(otdist.InputError, match=fault):
        otdist.pairwise([IMAGES[0], odd])
    with pytest.raises(otdist.InputError, match="solver does not take gain"):  # after the reading
        otdist.pairwise([IMAGES[0], odd], gain=2)


@each_geometry
def test_a_geometry_is_what_it_says(keywords, costs):
    geometry = assembly.make_distance(SHAPE, SHAPE, **keywords).geometry
    table, row_keys, column_keys = geometry.table()
    np.testing.assert_allclose(geometry.matrix(), costs, 1e-14)
    np.testing.assert_array_equal(table[row_keys[:, None] + column_keys], geometry.matrix())
    assert geometry.maximum == pytest.approx(costs.max())
    assert geometry.symmetric == np.array_equal(costs, costs.T)
    if geometry.metric or geometry.squared:
        lengths = np.sqrt(costs) if geometry.squared else costs
        assert np.all(lengths[:, None] <= lengths[:, :, None] + lengths + 1e-12)


@each_geometry
def test_neighbours_equal_brute_force(keywords, costs):
    index, distance = otdist.neighbors(IMAGES, 3, workers=1, progress=False, **keywords)
    matrix = otdist.pairwise(IMAGES, **keywords) + np.diag([np.inf] * len(IMAGES))
    np.testing.assert_array_equal(index, np.argsort(matrix, kind="stable")[:, :3])
    assert distance[7, 1] == pytest.approx(balanced_program(*IMAGES[[7, index[7, 1]]], costs))


@each_geometry
def test_a_store_holds_the_same_matrix(keywords, costs, tmp_path):
    stored = otdist.run(IMAGES[:5], tmp_path / "m.zarr", workers=1, progress=False, **keywords)
    np.testing.assert_array_equal(np.asarray(stored), otdist.pairwise(IMAGES[:5], **keywords))


@pytest.mark.parametrize("shape", [(7,), (1, 6), (3, 2, 4)], ids=str)
def test_chebyshev_on_any_axes(shape):
    a, b = random_images(np.random.default_rng(2), 2, shape)
    expected = balanced_program(a, b, cost_matrix(shape, "chebyshev", 0.3))
    found = otdist.solve(a, b, "chebyshev", spacing=0.3, volumes=len(shape) == 3)
    assert found.value == pytest.approx(expected)
