"""Every geometry, mass and method against a linear program: right, or refused by name."""

from dataclasses import MISSING, dataclass

import numpy as np
import pytest

import otdist
from otdist.api.request import taken_by
from otdist.distance import distance as assembly
from otdist.distance.geometry.registry import GEOMETRIES
from otdist.distance.mass.base import Mass
from otdist.distance.mass.registry import MASSES
from otdist.distance.methods import METHODS
from otdist.util.options import option
from tests.distance.cases import PLACES, RULES, SHAPE, images_for, linear_program, posed, rule_at
from tests.geometries import Torus
from tests.reference import cost_matrix, random_images

each_place = pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
ENTROPIC = [name for name in METHODS if name != "exact"]


@dataclass(frozen=True)
class Unsupported(Mass):
    """A rule that no solver has been taught."""

    gain: float = option("A factor.", default=MISSING)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(GEOMETRIES, "torus", Torus)
    monkeypatch.setattr(assembly, "MASSES", [*MASSES, Unsupported])
    for options in assembly.OPTIONS, assembly.MASS_OPTIONS:
        monkeypatch.setitem(options, "gain", assembly.declared(Unsupported)["gain"])
    monkeypatch.setattr(
        "otdist.api.request.taken_by", lambda function: {*taken_by(function), "gain"}
    )


def rules_with_a_meaning(place):
    rules = (rule_at(place, name) for name in RULES)
    return [rule for rule in rules if place.metric or not rule.get("signed")]


def test_every_kind_has_a_case():
    costs = [place.keywords.get("cost") for place in PLACES.values()]
    assert GEOMETRIES.keys() <= {cost for cost in costs if isinstance(cost, str)}
    tried = {type(assembly.make_mass(rule)) for rule in RULES.values()}
    assert {kind for kind in MASSES if kind.exact} <= tried


@each_place
@pytest.mark.parametrize("name", RULES)
def test_exact_equals_the_linear_program_or_is_refused(place, name):
    rule = rule_at(place, name)
    images, keywords = images_for(place, rule, 3), place.keywords | rule
    if rule.get("signed") and not place.metric:
        with pytest.raises(otdist.InputError, match=r"signed .* metric"):
            otdist.solve(*images[:2], **keywords)
        return
    masses = [posed(images[0], other, rule, place.weights) for other in images[1:]]
    expected = [linear_program(a, b, place.costs, rule) for a, b in masses]
    matrix = otdist.pairwise(images, **keywords)
    np.testing.assert_allclose(matrix[0, 1:], expected, 1e-9, 1e-12)

    result, (a, b) = otdist.solve(*images[:2], **keywords), masses[0]
    assert result.lower <= result.value == matrix[0, 1] <= result.upper
    mass = max(a.mean(), 1)  # On the globe an unscaled cell weighs millions of km².
    assert result.upper - result.lower <= 1e-9 * mass * place.costs.max()
    plan = result.plan().toarray()
    unmoved = np.concatenate([a - plan.sum(axis=1), b - plan.sum(axis=0)])
    assert plan.min() >= 0 and unmoved.min() > -1e-12 * mass
    cost = (plan * place.costs).sum() + rule.get("penalty", 0) * unmoved.sum()
    assert cost == pytest.approx(result.value)
    assert "penalty" in rule or plan.sum() == pytest.approx(rule.get("fraction", 1) * a.sum())

    near = otdist.solve(*images[:2], rtol=0.05, **keywords)
    assert near.lower <= result.upper and result.lower <= near.upper <= 1.05 * near.lower + 1e-9


@each_place
@pytest.mark.parametrize("solver", ENTROPIC)
def test_entropic_comes_within_epsilon_of_the_linear_program(place, solver):
    images, slack = images_for(place, {}, 2), 0.03 * place.costs.max()
    keywords = place.keywords | {"solver": solver, "epsilon": slack}
    expected = linear_program(*posed(*images, {}, place.weights), place.costs, {})
    assert -1e-9 <= otdist.pairwise(images[:1], images[1:], **keywords).item() - expected <= slack
    result = otdist.solve(*images, **keywords)
    assert result.lower - 1e-9 <= expected <= result.upper + 1e-9
    assert result.upper - result.lower <= slack
    assert (result.plan() * place.costs).sum() == pytest.approx(result.value)


@pytest.mark.parametrize("solver", METHODS)
def test_a_solver_refuses_by_name_a_rule_that_it_does_not_know(solver):
    entropic = solver in ENTROPIC
    for rule in [{"gain": 2.0}, *(rule for rule in RULES.values() if rule and entropic)]:
        with pytest.raises(otdist.InputError, match=f"{solver} .*{next(iter(rule))}"):
            otdist.solve([1, 0], [0, 1], solver=solver, **rule, **({"reg": 1} if entropic else {}))


@each_place
def test_a_geometry_is_what_it_says(place):
    costs, geometry = place.costs, assembly.make_distance(SHAPE, SHAPE, **place.keywords).geometry
    table, row_keys, column_keys = geometry.table()
    rounding = 1e-14 * costs.max()
    np.testing.assert_allclose(geometry.matrix(), costs, 1e-12, rounding)
    np.testing.assert_allclose(table[row_keys[:, None] + column_keys], costs, 1e-12, rounding)
    assert geometry.maximum == pytest.approx(costs.max())
    assert geometry.symmetric == np.allclose(costs, costs.T)
    assert (geometry.why_no_metric() is None) == place.metric
    if geometry.metric or geometry.squared:
        lengths = np.sqrt(costs) if geometry.squared else costs
        assert np.all(lengths[:, None] <= lengths[:, :, None] + lengths + 100 * rounding)
    if coarse := geometry.coarser(2):
        assert coarse.matrix().shape == coarse.sizes < geometry.sizes


@each_place
def test_neighbours_equal_brute_force(place):
    for rule in rules_with_a_meaning(place):
        images, keywords = images_for(place, rule, 24), place.keywords | rule
        index, distance = otdist.neighbors(images, 3, workers=1, progress=False, **keywords)
        matrix = otdist.pairwise(images, **keywords) + np.diag([np.inf] * len(images))
        np.testing.assert_allclose(distance, np.sort(matrix)[:, :3], 1e-12, 1e-14, err_msg=rule)
        np.testing.assert_allclose(np.take_along_axis(matrix, index, 1), distance, 1e-12, 1e-14)


@pytest.mark.parametrize("number, place", list(enumerate(PLACES.values()))[::2], ids=[*PLACES][::2])
def test_a_store_holds_the_same_matrix(number, place, tmp_path):
    rules = rules_with_a_meaning(place)
    rule = rules[number // 2 % len(rules)]
    images, keywords = images_for(place, rule, 5), place.keywords | rule
    stored = otdist.run(images, tmp_path / "m.zarr", workers=1, progress=False, **keywords)
    np.testing.assert_array_equal(np.asarray(stored), otdist.pairwise(images, **keywords))


@pytest.mark.parametrize("shape", [(7,), (1, 6), (3, 2, 4)], ids=str)
def test_chebyshev_on_any_axes(shape):
    a, b = random_images(np.random.default_rng(2), 2, shape)
    expected = linear_program(*posed(a, b, {}), cost_matrix(shape, "chebyshev", 0.3), {})
    found = otdist.solve(a, b, "chebyshev", spacing=0.3, volumes=len(shape) == 3)
    assert found.value == pytest.approx(expected)
