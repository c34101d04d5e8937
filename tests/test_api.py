import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import otdist
from tests.reference import A, B, emd, random_images

IMAGES = random_images(np.random.default_rng(0), 23, (5, 7))


@pytest.mark.parametrize("arguments", [["-c", "import otdist"], ["-m", "otdist", "--help"]])
def test_starting_loads_neither_numba_nor_dask(arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "otdist.api.matrix" in loaded
    assert not loaded & {"numba", "dask", "distributed", "zarr", "scipy", "sklearn"}


def test_every_public_name_is_there_and_documented():
    for name in set(otdist.__all__) - {"__version__"}:
        assert getattr(otdist, name).__doc__, name


def test_a_matrix_is_the_same_to_the_bit_however_it_is_cut():
    whole = otdist.pairwise(IMAGES)
    assert whole[3, 17] == pytest.approx(emd(IMAGES[3], IMAGES[17]), rel=1e-12)
    np.testing.assert_array_equal(whole, whole.T)
    np.testing.assert_array_equal(whole.diagonal(), 0)
    np.testing.assert_array_equal(otdist.pairwise(IMAGES, workers=3), whole)
    np.testing.assert_array_equal(
        otdist.pairwise(IMAGES[9:], IMAGES[:14], workers=2), whole[9:, :14]
    )


def test_threads_that_loop_over_solve_do_not_disturb_each_other():
    images = random_images(np.random.default_rng(1), 12, (30, 30))
    with ThreadPoolExecutor(4) as pool:
        looped = list(pool.map(lambda a: [otdist.solve(a, b).value for b in images], images))
    np.testing.assert_array_equal(looped, otdist.pairwise(images))


@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean"])
def test_a_result_is_untouched_by_later_calls(cost):
    first = otdist.solve(A, B, cost)
    plan = first.plan().toarray()
    assert otdist.solve(B, A[::-1], cost).value != first.value
    np.testing.assert_array_equal(first.plan().toarray(), plan)


def test_root_gives_w2():
    result = otdist.solve(A, B, "sqeuclidean", root=True)
    assert result.value == pytest.approx(emd(A, B, "sqeuclidean") ** 0.5, rel=1e-12)
    assert result.lower <= result.value <= result.upper < result.lower + 1e-9
    assert otdist.pairwise([A, B], cost="sqeuclidean", root=True)[1, 0] == result.value


@pytest.mark.parametrize(
    "options, message",
    [
        ({"cost": "manhattan"}, "Unknown cost 'manhattan'. Use cityblock"),
        ({"solver": "emd"}, "Unknown solver 'emd'"),
        ({"reg": 1.0}, "does not take reg"),
        ({"numItermax": 10}, "numItermax"),
        ({"root": True}, "root turns a sqeuclidean"),
        ({"spacing": (1, 2, 3)}, "one for each of the 2 axes"),
        ({"spacing": 0}, "spacing is 0"),
        ({"cost": np.ones((3, 3))}, r"need \(54, 54\)"),
        ({"cost": -np.ones((54, 54))}, r"-1.0 at \[0, 0\]"),
        ({"cost": np.ones((54, 54)), "spacing": 2}, "no meaning with a cost matrix"),
        ({"labels": [1, 2]}, "does not take labels"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(otdist.InputError, match=message):
        otdist.solve(A, B, **options)
    with pytest.raises(otdist.InputError, match=message):
        otdist.pairwise([A, B], **options)


def test_a_matrix_that_cannot_fit_in_memory_is_refused():
    with pytest.raises(otdist.InputError, match=r"Use otdist\.run"):
        otdist.pairwise(np.ones((2_000_000, 2), np.uint8))


@pytest.mark.parametrize(("name", "advice"), [("metric", "Use cost"), ("column_shape", "not take")])
def test_an_unknown_keyword_is_refused(name, advice):
    with pytest.raises(otdist.InputError, match=advice):
        otdist.pairwise(np.ones((2, 3, 5)), **{name: "euclidean"})
