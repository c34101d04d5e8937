"""A caller's NumPy settings do not reach otdist, and warnings point at the caller's line."""

import numpy as np
import pytest

import otdist

# Their tails underflow when they are scaled, squared or blurred.
BUMPS = 3 * np.exp(-((np.arange(60) - np.array([[2], [20], [37], [57]])) ** 2) / 4)
SINKHORN = {"cost": "sqeuclidean", "solver": "sinkhorn", "reg": 0.5, "debias": True}
HERE = {"workers": 1, "progress": False}


def results(folder):
    solved = otdist.solve(*BUMPS[:2], **SINKHORN)
    yield from (solved.value, solved.plan(), solved.potentials(), solved.interpolate(0.3))
    yield otdist.barycenter(BUMPS)
    yield otdist.pairwise(BUMPS)
    yield otdist.paired(BUMPS, BUMPS[::-1], workers=1)
    yield otdist.gradients(BUMPS, BUMPS[::-1], workers=1, **SINKHORN)
    yield otdist.neighbors(BUMPS, 1, **HERE)
    yield otdist.embed(BUMPS, **HERE)
    for kind in otdist.DistanceTransformer, otdist.EmbeddingTransformer:
        yield kind().fit_transform(BUMPS)
        yield kind().fit(BUMPS).transform(BUMPS)
    yield otdist.NeighborsTransformer(n_neighbors=1).fit_transform(BUMPS).toarray()
    matrix = otdist.run(BUMPS[:2], folder / "m.zarr", BUMPS[2:], **HERE)
    yield from (matrix.to_numpy(), matrix.set_distance(), matrix.summary().mean)
    yield np.load(matrix.export(folder / "m.npy"))
    yield matrix.report(folder / "m.html").is_file()


def test_numpy_may_be_set_to_raise(tmp_path_factory):
    with np.errstate(all="raise"):
        strict = list(results(tmp_path_factory.mktemp("strict")))
        assert set(np.geterr().values()) == {"raise"}
    np.testing.assert_equal(strict, list(results(tmp_path_factory.mktemp("usual"))))


@pytest.mark.parametrize("function", [otdist.solve, otdist.pairwise, otdist.paired])
def test_a_warning_points_at_the_call(function):
    with pytest.warns(otdist.ConvergenceWarning) as heard:
        function(BUMPS[:2], BUMPS[2:], max_iter=1, **SINKHORN)
    assert {warning.filename for warning in heard} == {__file__}
