"""What holds of every exact distance, on shapes, axes and pixels that Hypothesis draws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import otdist
from tests.distance.cases import NORMS, flat_costs, great_circles, linear_program, posed

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)

# Whole numbers give ties, empty pixels and equal images.
PIXELS = st.sampled_from([0.0, 0.0, 1.0, 2.0]) | st.floats(0.01, 10)
STEPS = st.sampled_from([1.0, 0.5]) | st.floats(0.1, 5)


@st.composite
def flat_grids(draw):
    shape, cost = draw(array_shapes(max_dims=3, max_side=4)), draw(st.sampled_from([*NORMS]))
    shape = (*shape[:-1], 2) if len(shape) == 3 else shape  # or it could be a colour image
    periodic = draw(st.sets(st.sampled_from(range(len(shape)))))
    steps = [draw(arrays(float, length, elements=STEPS)) for length in shape]
    rings = [np.r_[0, each.cumsum()] for each in steps]
    coords = [ring if axis in periodic else ring[:-1] for axis, ring in enumerate(rings)]
    periods = [ring[-1] if axis in periodic else np.inf for axis, ring in enumerate(rings)]
    keywords = {"cost": cost, "coords": coords, "periodic": tuple(periodic)}
    return shape, keywords, flat_costs(cost, [ring[:-1] for ring in rings], np.array(periods))


@st.composite
def globes(draw):
    coords = [
        sorted(10 * np.array(draw(st.lists(degrees, min_size=1, max_size=4, unique=True))))
        for degrees in (st.integers(-9, 9), st.integers(-18, 18))
    ]
    keywords = {"cost": "haversine", "coords": coords, "density": False}
    return tuple(map(len, coords)), keywords, great_circles(coords)


@st.composite
def problems(draw):
    """Three images, the keywords of a distance, its rule for mass and its cost matrix."""
    shape, keywords, costs = draw(st.one_of(flat_grids(), flat_grids(), globes()))
    images = draw(arrays(float, (3, *shape), elements=PIXELS, fill=st.nothing()))
    penalty = draw(st.floats(0.05, 1)) * max(costs.max(), 1)
    rules = [{}, {"fraction": draw(st.floats(0.1, 1))}, {"penalty": penalty}]
    rules += [{"penalty": penalty, "normalize": True}]
    if keywords["cost"] != "sqeuclidean":
        rules += [{"signed": True}, {"signed": True, "penalty": penalty}]
    rule, flat = draw(st.sampled_from(rules)), images.reshape(3, -1)
    if "signed" in rule:
        flat -= 1 if "penalty" in rule else flat.mean(axis=1, keepdims=True)
        flat[np.ptp(flat, axis=1) == 0] = 0
    elif rule.keys() != {"penalty"}:
        flat[~flat.any(axis=1)] = 1
    return images, keywords | rule | {"volumes": len(shape) == 3, "shape": shape}, rule, costs


@seeded
@given(problems())
def test_a_value_is_the_optimum_on_its_cost_matrix_and_lies_between_its_bounds(problem):
    (a, b, _), keywords, rule, costs = problem
    result, noise = otdist.solve(a, b, **keywords), 1e-9 * max(costs.max(), 1)
    expected = linear_program(*posed(a, b, rule), costs, rule)
    assert result.lower <= result.value <= result.upper <= result.lower + noise
    assert result.value == pytest.approx(expected, abs=100 * noise)


@seeded
@given(problems())
def test_it_is_symmetric_and_but_for_a_fraction_keeps_the_triangle_inequality(problem):
    images, keywords, rule, costs = problem
    squared, noise = keywords["cost"] == "sqeuclidean", 1e-12 * max(costs.max(), 1)
    matrix = otdist.pairwise(images, images, **keywords)
    np.testing.assert_allclose(matrix, matrix.T, 1e-12, noise)
    assert not matrix.diagonal().any()
    if "fraction" not in rule:
        lengths = np.sqrt(matrix) if squared else matrix
        assert np.all(
            lengths[:, None] <= lengths[:, :, None] + lengths + noise ** (1 - squared / 2)
        )
