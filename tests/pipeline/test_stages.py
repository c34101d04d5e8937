"""init, work and aggregate: right cells, resuming, and refusals that change nothing."""

import time

import numpy as np
import pytest
import zarr

import otdist
from otdist.pipeline.stages import locked
from otdist.store.faults import Full
from otdist.util.errors import InputError, RunError, RunStopped
from otdist.util.interruption import checkpoint
from tests.reference import emd
from tests.stores import (
    SINKHORN,
    aggregate,
    cells,
    flip_a_bit,
    image_folder,
    init,
    marks,
    rewritten,
    run,
    small_images,
    snapshot,
    work,
)

X, Y = small_images(11), small_images(6, seed=1)
LABELS = list("abcabcabcab")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.zarr"


def test_every_cell_equals_pot(path):
    run(X, path, tile=4)
    expected = [[emd(a, b) for b in X] for a in X]
    np.testing.assert_allclose(cells(path), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("tile", [None, 1, 3, 10, 11, 12, 300])
@pytest.mark.parametrize("against", [None, Y], ids=["square", "against"])
def test_any_tile_size_gives_the_bits_of_pairwise(path, tile, against):
    run(X, path, against=against, tile=tile)
    assert np.array_equal(cells(path), otdist.pairwise(X, against))


@pytest.mark.parametrize("options", [SINKHORN, SINKHORN | {"debias": True}], ids=str)
@pytest.mark.parametrize("against", [None, Y], ids=["square", "against"])
def test_entropic_values_are_the_bits_of_pairwise(path, options, against):
    run(X, path, against=against, tile=4, **options)
    assert np.array_equal(cells(path), otdist.pairwise(X, against, **options))
    assert (cells(path, "converged") == 1).all()


def test_a_tile_of_several_blocks(path):
    many = small_images(300, shape=(2, 2))
    run(many, path, tile=512)
    assert np.array_equal(cells(path), otdist.pairwise(many))


def test_two_workers_give_the_bits_of_one(path):
    run(X, path, tile=3, workers=2)
    assert np.array_equal(cells(path), otdist.pairwise(X))


def test_one_image(path):
    assert run(X[:1], path).to_numpy().tolist() == [[0]]


def test_an_asymmetric_cost_solves_both_triangles(path):
    run(np.array([[3, 1], [1, 3]]), path, cost=[[0, 1], [5, 0]], tile=1)
    np.testing.assert_allclose(cells(path), [[0, 0.5], [2.5, 0]], atol=1e-12)


def test_the_diagonal_is_solved_and_not_assumed(path):
    run(np.array([[1, 1], [1, 1]]), path, cost=[[2, 1], [1, 2]])
    np.testing.assert_allclose(cells(path), np.ones((2, 2)))


def test_a_cost_matrix_between_images_of_two_shapes(path):
    cost, others = np.random.default_rng(0).random((30, 81)), small_images(3, shape=(9, 9))
    init(X, path, against=others, solving={"cost": cost}, tile=4)
    work(path)
    np.testing.assert_allclose(cells(path), [[emd(a, b, cost) for b in others] for a in X], 1e-9)


def test_float32_keeps_lower_bounds_below_the_optimum(path):
    run(X[:5], path, solver="sinkhorn", epsilon=0.1, dtype=np.float32, tile=2)
    value, lower, exact = cells(path), cells(path, "lower"), otdist.pairwise(X[:5])
    assert value.dtype == lower.dtype == np.float32
    assert (lower <= exact + 1e-12).all() and (abs(value - exact) <= 0.1).all()


def test_unconverged_pairs_are_marked_and_counted(path):
    with pytest.warns(otdist.ConvergenceWarning):
        matrix = run(X, path, tile=4, solver="sinkhorn", reg=0.5, max_iter=20)
    missed = cells(path, "converged") == 0
    assert matrix.status().unconverged == np.triu(missed).sum() > 0


def test_resuming_solves_only_the_missing_tiles(path):
    init(X, path, tile=4)
    work(path, shard="0/2")
    finished = snapshot(path, "distance")
    assert 0 < np.isnan(cells(path)).sum() < 11 * 11
    run(X, path)
    assert not rewritten(finished, snapshot(path, "distance")) & finished.keys()
    assert np.array_equal(cells(path), otdist.pairwise(X))


def test_repeating_any_stage_of_a_finished_store_writes_nothing(path):
    run(X, path, tile=4, labels=LABELS)
    before = snapshot(path)
    run(X, path, tile=4, labels=LABELS)
    run(X.astype(float), path)
    init(X, path)
    work(path)
    aggregate(path)
    assert snapshot(path) == before


def test_the_shortest_time_limit_still_finishes_a_tile_each_run(path):
    for done in range(1, 7):
        with pytest.raises(RunStopped, match="time limit"):
            run(X, path, tile=4, time_limit=1e-6)
        assert len(marks(path)) == done
    for _ in range(2):  # and then the summary of one row of tiles
        with pytest.raises(RunStopped, match="time limit"):
            run(X, path, tile=4, time_limit=1e-6)
    assert run(X, path, tile=4, time_limit=1e-6).summary().pairs == 55


def test_the_time_limit_ends_a_first_tile_that_takes_ten_times_its_estimate(path, monkeypatch):
    def never_finish(*arguments):
        while True:
            checkpoint()
            time.sleep(0.01)

    with monkeypatch.context() as patch:
        patch.setattr("otdist.pipeline.working._LEAST_PATIENCE_SECONDS", 0.1)
        patch.setattr("otdist.pipeline.tile_task.write_tile", never_finish)
        with pytest.raises(
            RunStopped, match=r"time limit.*No tile was finished.*longer time_limit"
        ):
            run(X, path, tile=4, time_limit=0.01)
    assert np.array_equal(run(X, path).to_numpy(), otdist.pairwise(X))


def test_a_stopped_overwrite_warns_against_repeating_it(path):
    with pytest.raises(RunStopped, match="Leave out overwrite=True"):
        run(X, path, tile=4, time_limit=1e-6, overwrite=True)


def changed(images, index):
    images = images.copy()
    images[index, 0, 0] ^= 2
    return images


@pytest.mark.parametrize(
    ("source", "options", "named"),
    [
        (X, {"cost": "sqeuclidean"}, "cost is cityblock there and sqeuclidean here"),
        (X, SINKHORN, "solver is exact there and sinkhorn here"),
        (X, {"spacing": (2, 0.5)}, "spacing is not set there and 2.0,0.5 here"),
        (X, {"tile": 5}, "tile is 4 there and 5 here"),
        (X, {"dtype": "float32"}, "dtype is float64 there and float32 here"),
        (X, {"invert": True}, "invert is not set there and set here"),
        (X, {"resize": "3x3"}, "resize is not set there and 3x3 here"),
        (X, {"against": Y}, "against is not set there and set here"),
        (X.transpose(0, 2, 1), {}, "shape is 5x6 there and 6x5 here"),
        (changed(X, 7), {}, "pixels differ in the image '7'"),
        (changed(X, 7), {"append": True}, "pixels differ in the image '7'"),
        (X[:9], {"append": True}, r"lacks 2 images \('9', '10'\)"),
        (np.concatenate([X, Y[:1]]), {}, "adds the image '11'. Add append=True"),
        (X, {"labels": list("abcabcabcaa")}, "other labels for the image '10'"),
        (np.concatenate([X, Y]), {"append": True}, "Give labels"),
        (np.zeros((3, 5, 6)), {"overwrite": True}, "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_job_is_refused_by_name_and_changes_nothing(path, source, options, named):
    run(X, path, tile=4, labels=LABELS)
    before = snapshot(path)
    with pytest.raises(InputError, match=named):
        run(source, path, **options)
    assert snapshot(path) == before


def test_another_option_or_cost_matrix_is_refused(path, tmp_path):
    init(X, path, solving=SINKHORN)
    with pytest.raises(InputError, match=r"reg is 1.0 there and 2.0 here"):
        run(X, path, solver="sinkhorn", reg=2.0)
    init(X, tmp_path / "matrix.zarr", solving={"cost": np.ones((30, 30))})
    with pytest.raises(InputError, match="cost is the matrix with SHA-256"):
        run(X, tmp_path / "matrix.zarr", cost=2 * np.ones((30, 30)))


def test_files_in_another_order_are_refused(path, tmp_path):
    folder = image_folder(tmp_path / "in", {"a.png": X[0], "b.png": X[1]})
    run([folder / "a.png", folder / "b.png"], path)
    with pytest.raises(InputError, match="another order"):
        run([folder / "b.png", folder / "a.png"], path)


@pytest.mark.parametrize(
    ("source", "options", "named"),
    [
        (X, {"tile": 0}, "tile is 0"),
        (X, {"tile": 2.5}, "tile is 2.5"),
        (X, {"tile": 5000}, "from 1 to 4,096"),
        (X, {"dtype": "int32"}, "float64 or float32"),
        (X, {"dtype": "nonsense"}, "float64 or float32"),
        (X, {"dtype": "float32", "spacing": 1e40}, "do not fit float32"),
        (X, {"dtype": "float32", "spacing": 1e-40}, "do not fit float32"),
        (X, {"append": True, "overwrite": True}, "only one"),
        (X, {"against_labels": LABELS}, "Give both"),
        (X, {"time_limit": "soon"}, "time limit"),
        (X, {"reg": 1.0}, "does not take reg"),
        (np.zeros((3, 5, 6)), {}, "empty"),
        (np.ones((3000, 2)), {"tile": 1}, "files, past the limit of 4,000,000"),
        (np.ones((1_000_001, 1), np.uint8), {}, "past the limit of 1,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_job_leaves_no_folder(tmp_path, source, options, named):
    with pytest.raises(InputError, match=named):
        run(source, tmp_path / "new" / "out.zarr", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("address", ["", "gs://bucket/out", "s3://key:hunter2@bucket/out"])
def test_a_bad_address_is_refused_without_its_password(address):
    with pytest.raises(InputError) as refusal:
        run(X, address)
    assert "hunter2" not in str(refusal.value)


def test_overwrite_replaces_a_store_but_not_what_a_user_keeps_in_it(path):
    run(X, path, tile=2, labels=LABELS, **SINKHORN)
    (path / "notes.txt").write_text("mine")
    run(Y, path, tile=4, overwrite=True)
    assert np.array_equal(cells(path), otdist.pairwise(Y))
    assert len(marks(path)) == 3 and len(snapshot(path, "distance/c")) == 4
    assert not (path / "converged").exists() and not (path / "row_label").exists()
    assert (path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("kind", ["folder", "file", "below a file", "zarr"])
def test_overwrite_leaves_anything_else_alone(tmp_path, kind):
    (tmp_path / "thesis.tex").write_text("years of work")
    zarr.open_group(tmp_path / "other.zarr").create_array("distance", data=np.ones(3))
    name = {
        "folder": "",
        "file": "thesis.tex",
        "below a file": "thesis.tex/x",
        "zarr": "other.zarr",
    }
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=r"other than an otdist store|is a file"):
        run(X, tmp_path / name[kind], overwrite=True)
    assert snapshot(tmp_path) == before


def test_an_empty_folder_can_become_a_store(tmp_path):
    assert run(X, tmp_path).status().complete


def test_labels_can_come_later_or_be_corrected_without_solving_again(path):
    run(X, path, tile=4)
    solved = snapshot(path, "distance/c")
    assert run(X, path, labels=LABELS).summary().row_classes == ["a", "b", "c"]
    assert run(X, path).labels == LABELS
    assert run(X, path, labels=["z"] * 11, append=True).summary().accuracy == 1
    assert snapshot(path, "distance/c") == solved


def test_a_second_driver_is_turned_away_and_changes_nothing(path):
    init(X, path, tile=4)
    before = snapshot(path)
    with locked(str(path)):
        for second in (
            lambda: run(X, path),
            lambda: run(Y, path, overwrite=True),
            lambda: work(path),
            lambda: aggregate(path),
        ):
            with pytest.raises(RunStopped, match="is busy"):
                second()
        assert snapshot(path) == before
        assert work(path, shard="0/1").status().complete


def test_aggregate_says_what_is_missing_and_how_to_finish(path):
    init(X, path, tile=4)
    work(path, shard="0/2")
    with pytest.raises(RunError, match=r"(?s)3 of 6 tiles missing.*\(\d, \d\).*otdist work"):
        aggregate(path)


def test_aggregate_sends_a_tile_with_a_lost_cell_back_to_work(path):
    run(X, path, tile=4)
    zarr.open_array(path / "distance")[9, 2] = np.nan
    with pytest.raises(RunError, match=r"1 of 6 tiles missing.*\(0, 2\)"):
        aggregate(path)
    assert not otdist.open(path).status().complete
    work(path)
    aggregate(path)
    assert np.array_equal(cells(path), otdist.pairwise(X))


def test_run_mends_damage_anywhere_from_the_input(path):
    run(X, path, tile=4, labels=LABELS)
    for file in path.rglob("*"):
        if "c" in file.relative_to(path).parts and file.is_file():
            flip_a_bit(file)
    (path / "distance/zarr.json").unlink()
    matrix = run(X, path, labels=LABELS)
    assert np.array_equal(cells(path), otdist.pairwise(X))
    assert matrix.labels == LABELS and matrix.summary().pairs == 55


def test_a_failing_tile_is_named_and_the_others_finish(path):
    init(X, path, tile=4)
    obstacle = path / "distance/c/0/1"
    obstacle.mkdir(parents=True)
    with pytest.raises(RunError, match=r"tile \(0, 1\) \(rows 0-3, columns 4-7\).*distance/c/0/1"):
        run(X, path)
    assert len(marks(path)) == 5
    obstacle.rmdir()
    assert np.array_equal(run(X, path).to_numpy(), otdist.pairwise(X))


def test_missing_staged_pixels_are_never_read_as_blank(path):
    init(X, path, tile=4)
    (path / "internal/row_pixels_uint8/c/0/0/0").unlink()
    with pytest.raises(RunError, match="restores it from the input"):
        work(path)
    assert np.isnan(cells(path)).all()


def test_a_failed_overwrite_warns_against_repeating_it_only_once_it_has_happened(path, monkeypatch):
    def fill_the_disk(*arguments):
        raise Full("The disk is full.")

    monkeypatch.setattr("otdist.pipeline.tile_task.write_tile", fill_the_disk)
    with pytest.raises(RunError, match=r"full\.\nLeave out overwrite=True"):
        run(X, path, overwrite=True)

    def terminate(*arguments):
        raise RunStopped("received SIGTERM.")

    monkeypatch.setattr("otdist.pipeline.planning.plan", terminate)
    with pytest.raises(RunStopped, match=r"SIGTERM\.$"):
        run(Y, path, overwrite=True)


@pytest.mark.parametrize("switch", ["overwrite", "append", "invert", "root"])
def test_text_is_not_taken_for_a_switch(path, switch):
    with pytest.raises(InputError, match=f"{switch} is 'no'"):
        run(X, path, cost="sqeuclidean", **{switch: "no"})


def test_stray_files_and_links_in_a_store_stop_no_run(path, tmp_path):
    run(X[:8], path, tile=4)
    for folder in "internal", "internal/ledger/marks":
        (path / folder / ".DS_Store").touch()
        (path / folder / "Thumbs.db").touch()
    (path / "distance").rename(tmp_path / "elsewhere")
    (path / "distance").symlink_to(tmp_path / "elsewhere")
    assert run(X, path, append=True).status().complete
    assert np.array_equal(run(Y, path, overwrite=True).to_numpy(), otdist.pairwise(Y))


def test_an_address_that_leads_nowhere_is_bad_input():
    with pytest.raises(InputError, match="cannot be at"):
        run(X, "~no-such-user/out.zarr")
