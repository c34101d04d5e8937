import numpy as np
import pytest

from otdist.cli.app import app
from otdist.distance.distance import make_distance
from otdist.distance.images import Images
from otdist.execution.stopping import StopSignal
from otdist.pipeline import timing
from otdist.pipeline.limits import MAX_FILES, MAX_IMAGES
from otdist.pipeline.tile_size import choose_tile
from otdist.store.tiling import BandTiling, Tiling


def tiling(shape, pair_seconds, workers, symmetric=True):
    return Tiling(shape, choose_tile(Tiling(shape, 1, symmetric), pair_seconds, workers), symmetric)


@pytest.mark.parametrize(("images", "pair_seconds"), [(10, 5.0), (30, 0.3), (100, 0.02)])
def test_a_few_large_images_keep_every_worker_busy(images, pair_seconds):
    assert tiling((images, images), pair_seconds, workers=8).tile_count >= 4 * 8


def test_one_query_against_many_keeps_every_worker_busy():
    assert tiling((1, 5000), 0.02, workers=8, symmetric=False).tile_count >= 8 * 8


def test_a_band_is_as_long_as_its_pairs_with_all_columns():
    assert choose_tile(BandTiling((70_000, 70_000), 1, False, 10), 1e-7, workers=2) == 256  # 1.8 s


def test_a_small_store_of_quick_pairs_gets_tiles_that_it_can_grow_into():
    assert tiling((3, 3), 2e-5, workers=64).side >= 64


def test_a_large_job_asks_little_of_the_scheduler_and_loses_little_to_a_kill():
    assert 5 <= tiling((70_000, 70_000), 2e-5, workers=2).side ** 2 * 2e-5 <= 30


@pytest.mark.parametrize("pair_seconds", [1e-7, 1e-3, 10.0])
@pytest.mark.parametrize("images", [1000, 100_000, MAX_IMAGES])
def test_the_default_never_passes_the_limit_on_files(images, pair_seconds):
    files_per_tile = 4  # three fields and a mark
    assert files_per_tile * np.prod(tiling((images, images), pair_seconds, 1000).grid) <= MAX_FILES


def test_large_images_are_timed_without_solving_one_pair_of_them():
    images = np.random.default_rng(0).random((2, 1024, 1024))
    settings = make_distance(images.shape[1:], images.shape[1:])
    timed = timing.time_pairs(
        settings, timing.Sample(*Images.of_pixels(images)), timing.Budget(0.01), StopSignal()
    )
    assert timed.extrapolated and choose_tile(Tiling((10, 10), 1, True), timed.pair_seconds, 8) == 1


def test_a_large_cluster_gets_tiles_that_its_driver_can_keep_up_with():
    side = choose_tile(Tiling((70_000, 70_000), 1, True), 16e-6, workers=1000)
    assert side == 512  # 4.2 s, so 240 tasks a second


@pytest.fixture
def clock(monkeypatch):
    """A pair takes its pixels to the power 1.6, times 4 ns, and a thirtieth of that under rtol."""
    timed = []

    def time_batch(solver, rows, columns, pairs):
        timed.append(len(pairs) * 4e-9 * rows.shape[1] ** 1.6 / (30 if solver._rtol else 1))
        return timed[-1]

    monkeypatch.setattr(timing, "_time_batch", time_batch)
    return timed


@pytest.mark.parametrize("budget", [timing.Budget(2), timing.Budget(2, 16, 40)])
def test_the_growth_of_a_pairs_time_is_measured_within_the_budget(clock, budget):
    sample = timing.Sample(*map(Images.of_pixels, np.ones((2, 2, 1024, 1024), np.uint8)))
    timed = timing.time_pairs(make_distance((1024, 1024), None), sample, budget, StopSignal())
    assert timed.pair_seconds == pytest.approx(4e-9 * 2**32, rel=0.4)
    assert timed.extrapolated == (budget.pairs == 0)
    assert sum(clock) < 1.3 * budget.given(timed.pair_seconds)


@pytest.mark.parametrize("count, mentioned", [(4, False), (130, True)])
def test_a_dry_run_mentions_rtol_and_regrid_where_they_save_hours(
    clock, tmp_path, capsys, count, mentioned
):
    np.save(tmp_path / "x.npy", np.ones((count, 512, 512), np.uint8))
    line = ["run", str(tmp_path / "x.npy"), "-o", str(tmp_path / "x.zarr"), "--dry-run"]
    app(line, standalone_mode=False)
    out = capsys.readouterr().out
    assert ("With --rtol 0.01: about" in out) == ("With --regrid 2: about" in out) == mentioned
