import csv

import numpy as np
import pytest

import otdist
from otdist.solvers import block_loop
from otdist.solvers.blocks import BlockSolver
from otdist.util.errors import UnprovedPair
from tests.reference import emd, random_images
from tests.stores import image_folder, small_images

X, Y = random_images(np.random.default_rng(0), 22, (4, 5)).reshape(2, 11, 4, 5)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(block_loop, "_MOST_IMAGES", 3)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"cost": "sqeuclidean", "root": True, "center": True},
        {"penalty": 1.5},
        {"fraction": 0.8, "periodic": (1,)},
        {"solver": "sinkhorn", "reg": 1.0, "debias": True},
        {"resize": (2, 3), "limit": 7},
    ],
    ids=str,
)
def test_is_the_diagonal_of_the_matrix_to_the_bit(keywords, small_blocks):
    expected = otdist.pairwise(X, Y, **keywords).diagonal()
    for workers in 1, 3, None:
        np.testing.assert_array_equal(otdist.paired(X, Y, workers=workers, **keywords), expected)


def test_images_of_two_sizes_under_a_matrix():
    cost = np.random.default_rng(1).random((20, 10))
    others = Y[:, :2] + 0.1
    expected = [emd(a, b, cost) for a, b in zip(X, others, strict=True)]
    np.testing.assert_allclose(otdist.paired(X, others, cost), expected, rtol=1e-9)


def test_totals_need_agree_only_within_a_pair():
    totals = X.sum(axis=(1, 2))
    scaled = Y * (totals / Y.sum(axis=(1, 2)))[:, None, None]
    found = otdist.paired(X, scaled, normalize=False)
    np.testing.assert_allclose(found, totals * otdist.paired(X, Y))


def test_what_would_shift_the_pairs_is_refused():
    with pytest.raises(otdist.InputError, match="X has 11 images and Y has 10"):
        otdist.paired(X, Y[1:])
    with pytest.raises(otdist.InputError, match="does not take skip_bad"):
        otdist.paired(X, Y, skip_bad=True)
    with pytest.raises(otdist.InputError, match="image 3 of Y is empty") as refusal:
        otdist.paired(X, Y * (np.arange(11) != 3)[:, None, None])
    assert "skip" not in str(refusal.value)


def test_unconverged_pairs_are_counted_at_the_callers_line():
    with pytest.warns(otdist.ConvergenceWarning, match="11 of 11 pairs") as caught:
        otdist.paired(X, Y, solver="sinkhorn", reg=0.1, max_iter=2)
    assert caught[0].filename == __file__


def test_a_failed_proof_names_the_pair(small_blocks, monkeypatch):
    solve_pairs = BlockSolver.solve_pairs

    def fail(self, rows, *others):
        if np.array_equal(rows.images.values, X[6:9]):
            raise UnprovedPair(1, 1, "a finding")
        return solve_pairs(self, rows, *others)

    monkeypatch.setattr(BlockSolver, "solve_pairs", fail)
    with pytest.raises(otdist.RunError, match="images 7 and 7"):
        otdist.paired(X, Y, workers=2)


def test_the_command(command, tmp_path):
    made, wanted = small_images(3), small_images(3, seed=1)
    image_folder(tmp_path / "made", dict(zip(["=1.png", "b.png", "c.png"], made, strict=True)))
    np.save("wanted.npy", wanted)
    expected = [emd(a, b) for a, b in zip(made, wanted, strict=True)]

    result = command("paired made wanted.npy -o d.csv")
    assert result.code == 0 and f"mean {np.mean(expected):.4g}, over 3 pairs" in result.out
    header, *lines = csv.reader((tmp_path / "d.csv").read_text().splitlines())
    assert header == ["a", "b", "distance", "converged"] and lines[0][:2] == ["'=1.png", "0"]
    np.testing.assert_allclose([float(line[2]) for line in lines], expected)

    assert command("paired made wanted.npy -o d.npy --spacing 2 --workers 1").code == 0
    np.testing.assert_allclose(np.load("d.npy") / 2, expected)
    slow = command("paired made wanted.npy -o d.csv --solver sinkhorn --reg 0.1 --max-iter 2")
    assert slow.code == 3 and "3 pairs did not converge" in slow.err
    assert "would replace an input" in command("paired made wanted.npy -o wanted.npy").err
    assert command("paired made wanted.npy -o d.zarr").code == 2
