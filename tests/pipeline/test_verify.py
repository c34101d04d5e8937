"""Each kind of damage is found, is never read as a number, and is mended alone."""

import dataclasses
import json
import shutil
import time

import numpy as np
import pytest
import zarr

import otdist
from otdist.migrations.wrong_cells import doubtful_cells
from otdist.pipeline import verify as checking
from otdist.store.store import Store
from otdist.store.tiles import reopen_tiles, write_tile
from otdist.store.tiling import Tile
from otdist.util.errors import RunError
from otdist.util.progress import SILENT
from tests.fixtures import wrong_values
from tests.reference import emd
from tests.stores import (
    ONE_PROCESS,
    SINKHORN,
    cells,
    flip_a_bit,
    init,
    rewritten,
    run,
    small_images,
    snapshot,
    work,
)

X = small_images(11)


def verify(path, sample=None):
    return checking.verify(str(path), ONE_PROCESS, SILENT, sample)


def repair(path, sample=None):
    return checking.repair(str(path), ONE_PROCESS, SILENT, sample)


@pytest.fixture
def path(tmp_path):
    run(X, tmp_path / "out.zarr", tile=4)
    return tmp_path / "out.zarr"


def set_cells(path, value, *places):
    for place in places:
        zarr.open_array(path / "distance")[place] = value


def cut(file, size):
    file.write_bytes(file.read_bytes()[:size])


DAMAGE = {
    "missing": (lambda path: (path / "distance/c/2/0").unlink(), "c/2/0 is missing"),
    "emptied": (lambda path: cut(path / "distance/c/0/2", 0), "c/0/2 is truncated"),
    "truncated": (lambda path: cut(path / "distance/c/0/2", -9), "c/0/2 is truncated"),
    "flipped": (lambda path: flip_a_bit(path / "distance/c/2/0"), "fails its checksum"),
    "mirror": (lambda path: set_cells(path, 1.5, (9, 2)), "differs from its mirror image"),
    "nan": (lambda path: set_cells(path, np.nan, (2, 9)), "NaN"),
    "edited": (lambda path: set_cells(path, 1.5, (2, 9), (9, 2)), "other values"),
    "misplaced": (
        lambda path: shutil.copy(path / "distance/c/1/2", path / "distance/c/0/2"),
        "differs from its mirror image",
    ),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_tile(path, kind):
    damage, named = DAMAGE[kind]
    damage(path)
    before = snapshot(path)
    findings = verify(path)
    assert list(findings.tiles) == [(0, 2)] and named in findings.text()
    assert snapshot(path) == before
    with pytest.raises(RunError, match="verify --repair"):
        otdist.open(path).to_numpy()
    repair(path)
    assert rewritten(before, snapshot(path, "distance")) == {"distance/c/0/2", "distance/c/2/0"}
    assert np.array_equal(cells(path), otdist.pairwise(X))
    assert verify(path).sound and Store.open(str(path)).manifest.summary is not None


def test_a_wrong_value_with_right_checksums_is_found_by_the_sample(path):
    store, tile = Store.open(str(path)), Tile(0, 1)
    values = store.read_cells(tile)
    values["distance"][1, 2] *= 1 + 1e-7
    reopen_tiles(store, [tile])
    write_tile(store, tile, values, 16, time.time())
    assert verify(path, sample=0).sound
    assert "cell [1, 6] holds" in repair(path).text()
    assert np.array_equal(cells(path), otdist.pairwise(X))


@pytest.mark.parametrize(
    "options",
    [{"dtype": "float32"}, {"against": X[:5]}, SINKHORN | {"debias": True}],
    ids=["float32", "against", "debias"],
)
def test_a_sound_store_has_no_faults(tmp_path, options):
    matrix = run(X, tmp_path, tile=4, **options)
    findings = verify(tmp_path)
    assert findings.sound and findings.recomputed == matrix.status().pairs_total


@pytest.mark.parametrize(("name", "cell"), [("square.zarr", (1, 2)), ("against.zarr", (3, 0))])
def test_the_wrong_values_of_the_first_release_are_found_and_mended(tmp_path, name, cell):
    path = shutil.copytree(wrong_values.FOLDER / name, tmp_path / name)
    job = wrong_values.JOBS[name]
    findings = verify(path, sample=0)
    assert findings.recomputed == 1 and f"cell {list(cell)} holds 2.637" in findings.text()
    repair(path, sample=0)
    places = np.indices((16, 16)).reshape(2, -1).T
    cost = np.linalg.norm(places[:, None] - places, axis=2)
    right = np.array([[emd(a, b, cost) for b in job.get("against", job["X"])] for a in job["X"]])
    np.testing.assert_allclose(cells(path), right, rtol=1e-9, atol=1e-12)
    assert cells(path, "summary/neighbor_distance").min() < 1e-12 and verify(path).sound


@pytest.mark.parametrize("cost", ["euclidean", 1 - np.eye(30)], ids=["euclidean", "matrix"])
def test_every_rescaled_copy_is_doubtful_and_no_other_pair(tmp_path, cost):
    images = np.random.default_rng(0).random((40, 5, 6))
    copies = [3 * images, images / 7e30, images.astype(np.float32), images + 1e-9]
    store = init(images, tmp_path, against=np.concatenate(copies), solving={"cost": cost}, tile=32)
    store = Store(store.files, dataclasses.replace(store.manifest, first_format=1))
    found = np.block([[doubtful_cells(store, Tile(i, j)) for j in range(5)] for i in range(2)])
    assert np.array_equal(found, np.tile(np.eye(40, dtype=bool), 4))


def test_an_unfinished_store_is_not_damaged_and_repair_does_not_finish_it(path):
    init(small_images(11).repeat(2, axis=0), path, tile=4, overwrite=True)
    done = work(path, shard="0/3").status().pairs_done
    assert verify(path).sound
    flip_a_bit(next(file for file in path.glob("distance/c/*/*")))
    assert len(repair(path).tiles) == 1
    assert verify(path).sound and otdist.open(path).status().pairs_done == done


def test_the_old_corner_of_an_edge_tile_is_checked_during_an_append(path):
    init(np.concatenate([X, X]), path, append=True)
    assert verify(path).sound
    set_cells(path, 1.5, (2, 9), (9, 2))
    assert list(verify(path).tiles) == [(0, 2)]


def edit_the_tile_size(file):
    document = json.loads(file.read_text())
    document["attributes"]["tile"] = 5
    file.write_text(json.dumps(document))


@pytest.mark.parametrize(
    "damage", [lambda file: file.unlink(), lambda file: cut(file, 100), edit_the_tile_size]
)
def test_a_damaged_root_is_restored_and_no_tile_is_lost(path, damage):
    solved = snapshot(path, "distance")
    damage(path / "zarr.json")
    for use in otdist.open, verify, lambda path: run(X, path):
        with pytest.raises(RunError, match="verify --repair"):
            use(path)
    assert not repair(path).sound
    assert verify(path).sound and snapshot(path, "distance") == solved


def test_metadata_summary_and_leftovers_are_mended_without_solving(path):
    solved = snapshot(path, "distance/c")
    cut(path / "row/zarr.json", 10)
    flip_a_bit(path / "summary/mean_distance/c/0")
    (path / "distance/c/0/1.0123.partial").write_text("half a chunk")
    assert len(repair(path).derived) == 2
    assert verify(path).sound and snapshot(path, "distance/c") == solved


def test_damaged_staged_images_are_named_and_restored_from_the_input(path):
    flip_a_bit(path / "internal/row_pixels_uint8/c/0/0/0")
    assert "row_pixels_uint8/c/0/0/0" in repair(path).in_input[0]
    init(X, path)
    zarr.open_array(path / "internal/row_pixels_uint8")[3, 0, 0] = 0
    assert "not those of the input" in verify(path).in_input[0]
    init(X, path)
    assert verify(path).sound
