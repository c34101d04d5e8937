import numpy as np
import ot
import pytest
from scipy import ndimage
from sklearn.datasets import load_digits

import otdist
from otdist.pipeline.aggregation import summary_text
from otdist.products.matrix import set_distance
from otdist.solvers.exact import streamed
from tests.reference import emd
from tests.stores import init, run, small_images, work

X, Y = small_images(7), small_images(5, seed=1)


def in_blocks(costs, side):
    corners = [
        (top, left) for top in range(0, len(costs), side) for left in range(0, costs.shape[1], side)
    ]
    return lambda: [(top, left, costs[top:, left:][:side, :side]) for top, left in corners]


def by_pot(costs):
    return ot.emd2([], [], np.ascontiguousarray(costs, float), numItermax=10**8)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (40, 40), (150, 100), (97, 211)])
def test_equals_the_dense_solver(shape):
    random = np.random.default_rng(0)
    plain, hubs = random.random(shape), random.random(shape) + 9 * random.random(shape[1])
    tied, barred = np.floor(3 * plain), np.where(plain > 0.9, 1e6, plain)
    for costs in plain, hubs, tied, barred, 0 * plain, plain.astype(np.float32):
        found = streamed.transport_between_sets(shape, in_blocks(costs, 37))
        assert found == pytest.approx(by_pot(costs), rel=1e-9, abs=1e-12)
    for scale in 1e-200, 1e200:
        found = streamed.transport_between_sets(shape, in_blocks(scale * plain, 37))
        assert found / scale == pytest.approx(by_pot(plain), rel=1e-9)


def test_a_plan_that_is_not_optimal_is_not_returned(monkeypatch):
    monkeypatch.setattr(streamed, "_improve", lambda *_: 0)
    with pytest.raises(otdist.RunError, match="failed its proof"):
        streamed.transport_between_sets((2, 2), in_blocks(np.eye(2), 2))


def test_an_against_run_prints_it_in_place_of_the_mean(tmp_path):
    matrix = run(X, tmp_path, against=Y, tile=3)
    expected = by_pot([[emd(a, b) for b in Y] for a in X])
    assert matrix.set_distance() == matrix.summary().set_distance == pytest.approx(expected)
    text = summary_text(matrix._store)
    assert f"Set distance: {expected:.6g}\n" in text and "mean" not in text


def test_a_large_matrix_waits_to_be_asked_and_is_read_in_passes(tmp_path, monkeypatch):
    monkeypatch.setattr(set_distance, "_MOST_CELLS_UNASKED", 34)
    monkeypatch.setattr(set_distance, "_CELLS_KEPT", 34)
    matrix = run(X, tmp_path, against=Y, tile=3)
    assert "Set distance: not solved; call" in summary_text(matrix._store)
    assert matrix.set_distance() == pytest.approx(by_pot(matrix.to_numpy()))


def test_blurred_fakes_are_farther_than_real_digits_though_their_mean_is_less(tmp_path):
    real, others = load_digits().images[:120].reshape(60, 2, 8, 8).swapaxes(0, 1)
    fakes = ndimage.gaussian_filter(others, (0, 1.0, 1.0), mode="constant") + others.mean(axis=0)
    true, fake = (
        run(it, tmp_path / name, against=real) for name, it in [("t", others), ("f", fakes)]
    )
    assert fake.summary().mean < true.summary().mean
    assert fake.set_distance() > true.set_distance()
    assert run(real[::-1], tmp_path / "same", against=real).set_distance() == 0


def test_one_set_and_an_unfinished_matrix_are_refused(tmp_path):
    with pytest.raises(otdist.InputError, match="with against"):
        run(X, tmp_path / "square").set_distance()
    init(X, tmp_path / "half", against=Y, tile=3)
    work(tmp_path / "half", shard="0/2")
    with pytest.raises(otdist.InputError, match="not solved yet"):
        otdist.open(tmp_path / "half").set_distance()
