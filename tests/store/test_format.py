"""The store as other programs, and other releases, see it."""

import hashlib
import json
import shutil
import zlib
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray
import zarr

import otdist
from otdist.images.options import ReadOptions
from otdist.pipeline.verify import repair, verify
from otdist.util.errors import InputError
from otdist.util.progress import SILENT
from tests.fixtures import format_1, format_2, format_3, wrong_values
from tests.reference import emd
from tests.stores import (
    ONE_PROCESS,
    SINKHORN,
    cells,
    init,
    marks,
    pairs_solved,
    run,
    small_images,
    snapshot,
    work,
)

X = small_images(7)
LABELS = list("aabbcc猫")
SOLVING = {name: value for name, value in format_1.ENTROPIC.items() if name != "dtype"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stage", ["init", "run", "append", "against"])
def test_plain_readers_open_a_store_without_a_warning(tmp_path, stage):
    against = X[:4] if stage == "against" else None
    expected = otdist.pairwise(X, against, **SINKHORN)
    if stage == "init":
        init(X, tmp_path, tile=3, read=ReadOptions(labels=LABELS), solving=SINKHORN)
        expected[:] = np.nan
    else:
        if stage == "append":
            run(X[:4], tmp_path, tile=3, labels=LABELS[:4], **SINKHORN)
        run(X, tmp_path, against=against, tile=3, labels=LABELS, append=True, **SINKHORN)
    dataset = xarray.open_zarr(tmp_path)
    assert dataset.distance.dims == ("row", "column")
    assert dataset.distance.row.values.tolist() == list("0123456")
    assert dataset.distance.row_label.values.tolist() == LABELS
    assert dataset.converged.dtype == np.int8
    for found in (
        dataset.distance.values,
        dask.array.from_zarr(str(tmp_path), component="distance").compute(),
        dask.array.from_zarr(str(tmp_path / "distance")).compute(),
        zarr.open(tmp_path, mode="r")["distance"][:],
    ):
        np.testing.assert_array_equal(found, expected)
    listed = [
        sorted(dict(zarr.open_group(tmp_path, mode="r", use_consolidated=how).members(None)))
        for how in (True, False)
    ]
    assert listed[0] == listed[1]
    if stage != "init":
        assert xarray.open_zarr(tmp_path, group="summary").mean_distance.shape == (7,)


def test_every_chunk_carries_a_checksum(tmp_path):
    group = zarr.open_group(run(X, tmp_path, labels=LABELS, **SINKHORN) and tmp_path, mode="r")
    arrays = [node for _, node in group.members(None) if isinstance(node, zarr.Array)]
    assert len(arrays) > 15
    assert all(array.metadata.codecs[-1].to_dict()["name"] == "crc32c" for array in arrays)


def test_the_checksums_are_those_that_the_manual_defines(tmp_path):
    run(X, tmp_path)
    group = zarr.open_group(tmp_path, mode="r")
    digests = b"".join(hashlib.sha256(image.astype("<f8").tobytes()).digest()[:8] for image in X)
    assert group["internal/row_digest"][:].astype("<u8").tobytes() == digests
    names = "\0".join("0123456").encode()
    assert group.attrs["rows"]["fingerprint"] == hashlib.sha256(names + digests).hexdigest()
    (mark,) = marks(tmp_path)
    assert mark.name.startswith(f"0_7x7_u0_c{zlib.crc32(cells(tmp_path).tobytes())}_p28_t")
    own = {k: v for k, v in group.attrs.items() if k not in ("otdist_format", "manifest_crc32")}
    text = json.dumps(own, sort_keys=True, separators=(",", ":"))
    assert group.attrs["manifest_crc32"] == zlib.crc32(text.encode())


def test_a_users_attributes_are_no_damage_and_outlast_an_append(tmp_path):
    run(X[:4], tmp_path, labels=LABELS[:4])
    zarr.open_group(tmp_path).attrs["project"] = "mine"
    assert verify(str(tmp_path), ONE_PROCESS, SILENT, sample=0).sound
    run(X, tmp_path, labels=LABELS, append=True)
    assert zarr.open_group(tmp_path, mode="r").attrs["project"] == "mine"


def test_a_newer_format_is_refused_by_name(tmp_path):
    run(X, tmp_path)
    zarr.open_group(tmp_path).attrs["otdist_format"] = 4
    before = snapshot(tmp_path)
    for use in otdist.open, work, lambda path: run(X, path, overwrite=True):
        with pytest.raises(InputError, match=r"format 4, newer than format 3.*Upgrade"):
            use(tmp_path)
    assert snapshot(tmp_path) == before


def test_a_reading_option_is_compared(tmp_path):
    run(X, tmp_path, pad=(7, 7))
    with pytest.raises(InputError, match="pad is 7x7 there and not set here"):
        run(X, tmp_path)


def test_a_store_can_be_moved(tmp_path):
    init(X, tmp_path / "here", tile=3)
    work(tmp_path / "here", shard="0/2")
    (tmp_path / "here").rename(tmp_path / "there [1]")
    assert np.array_equal(run(X, tmp_path / "there [1]").to_numpy(), otdist.pairwise(X))


def fixture_copy(name, folder):
    return Path(shutil.copytree(format_1.FOLDER / name, folder / name))


def test_the_unfinished_fixture_of_format_1_opens_resumes_and_grows(tmp_path):
    path, images = fixture_copy("unfinished.zarr", tmp_path), format_1.images(10)
    expected = np.array([[emd(a, b) for b in images] for a in images])
    matrix, old_marks = otdist.open(path), marks(path)
    assert matrix.names == list("0123456") and matrix.labels == format_1.labels(7)
    left = 28 - matrix.status().pairs_done
    assert 0 < left < 28 - 15
    run(images[:7], path, labels=format_1.labels(7))
    assert pairs_solved(marks(path) - old_marks) == left
    np.testing.assert_allclose(cells(path), expected[:7, :7], rtol=1e-9, atol=1e-12)
    grown = run(images, path, labels=format_1.labels(10), append=True)
    np.testing.assert_allclose(grown.to_numpy(), expected, rtol=1e-9, atol=1e-12)
    assert verify(str(path), ONE_PROCESS, SILENT, sample=55).sound


def test_the_finished_fixture_of_format_1_opens_verifies_and_grows(tmp_path):
    path, images = fixture_copy("finished.zarr", tmp_path), format_1.images(7)
    assert verify(str(path), ONE_PROCESS, SILENT, sample=6).sound
    old = otdist.open(path)
    values = old.to_numpy()
    assert old.summary().mean == pytest.approx(values.mean())
    grown = run(images[:4], path, against=images[4:], append=True, **format_1.ENTROPIC).to_numpy()
    exact = [[emd(a, b, format_1.ENTROPIC["cost"]) for b in images[4:]] for a in images[:4]]
    assert np.array_equal(grown[:3, :2], values)
    assert (cells(path, "lower") <= exact).all() and (abs(grown - exact) <= 0.5).all()


def test_the_fixture_of_format_2_opens_resumes_and_grows(tmp_path):
    path, images = shutil.copytree(format_2.STORE, tmp_path / "copy.zarr"), format_1.images(10)
    places = np.indices((5, 6)).reshape(2, -1).T * format_2.SOLVING["spacing"]
    cost = abs(places[:, None] - places).max(axis=2)
    assert 15 < otdist.open(path).status().pairs_done < 28
    with pytest.raises(InputError, match="cost is chebyshev there and cityblock here"):
        run(images[:7], path)
    grown = run(images, path, labels=format_1.labels(10), append=True, **format_2.SOLVING)
    expected = [[emd(a, b, cost) for b in images] for a in images]
    np.testing.assert_allclose(grown.to_numpy(), expected, rtol=1e-9, atol=1e-12)
    (path / "zarr.json").unlink()
    assert repair(str(path), ONE_PROCESS, SILENT, sample=55).derived == [
        "zarr.json is missing, damaged or edited"
    ]
    assert verify(str(path), ONE_PROCESS, SILENT, sample=55).sound


@pytest.mark.parametrize("name", format_3.JOBS)
def test_a_fixture_of_format_3_opens_resumes_and_grows(name, tmp_path):
    path = shutil.copytree(format_3.FOLDER / name, tmp_path / name)
    images, keywords = format_3.JOBS[name]
    assert 6 < otdist.open(path).status().pairs_done < 15
    assert verify(str(path), ONE_PROCESS, SILENT, sample=15).sound
    expected = otdist.pairwise(images, **keywords)
    np.testing.assert_allclose(run(images[:5], path, **keywords), expected[:5, :5], rtol=1e-12)
    np.testing.assert_allclose(run(images, path, append=True, **keywords), expected, rtol=1e-12)


def format_of(path):
    return zarr.open_group(path, mode="r").attrs["otdist_format"]


def test_an_older_store_is_upgraded_only_by_a_change_and_keeps_a_users_attributes(tmp_path):
    path, images = fixture_copy("finished.zarr", tmp_path), format_1.images(7)
    zarr.open_group(path).attrs.update({"product": "mine", "project": "mine too"})
    before = snapshot(path)
    assert verify(str(path), ONE_PROCESS, SILENT, sample=0).sound
    assert snapshot(path) == before and format_of(path) == 1
    spare = path / "internal/ledger/manifest.json"
    old_spare = spare.read_bytes()
    init(images[:4], path, against=images[4:], append=True, dtype="float32", solving=SOLVING)
    attributes = zarr.open_group(path, mode="r").attrs
    assert (format_of(path), attributes["first_format"], attributes["product"]) == (3, 1, "matrix")
    assert (attributes["user_product"], attributes["project"]) == ("mine", "mine too")
    spare.write_bytes(old_spare)  # as a kill leaves it, just after the root was replaced
    run(images[:4], path, against=images[4:], **format_1.ENTROPIC)
    assert verify(str(path), ONE_PROCESS, SILENT, sample=0).sound


def test_a_store_of_numbered_images_takes_their_dates_by_a_sync_and_keeps_its_cells(tmp_path):
    path, images = fixture_copy("unfinished.zarr", tmp_path), format_1.images(7)
    solved = run(images, path).to_numpy()
    days = np.datetime64("2020-01-01", "ns") + np.arange(7) * np.timedelta64(1, "D")
    dated = xarray.DataArray(images, {"time": days}, ("time", "y", "x"))
    with pytest.raises(InputError, match="add sync=True"):
        run(dated, path)
    synced = run(dated, path, sync=True)
    assert synced.names[0] == "2020-01-01" and synced.labels == format_1.labels(7)
    assert np.array_equal(synced.to_numpy(), solved) and pairs_solved(marks(path)) == 0


def test_the_wrong_cells_of_format_1_are_still_repaired_after_an_upgrade(tmp_path):
    path = shutil.copytree(wrong_values.FOLDER / "square.zarr", tmp_path / "copy.zarr")
    images = np.concatenate([wrong_values.IMAGES, [wrong_values.blob(1, 14)]])
    assert run(images, path, cost="euclidean", append=True)[1, 2] > 0.1
    assert format_of(path) == 3
    assert repair(str(path), ONE_PROCESS, SILENT, sample=0).tiles
    assert otdist.open(path)[1, 2] < 1e-12
