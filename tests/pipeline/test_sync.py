"""--sync: the store follows its input, and solves only what has changed."""

import numpy as np
import pytest
import xarray
import zarr

import otdist
from otdist.pipeline.verify import verify
from otdist.products.neighbors.product import NeighborsProduct
from otdist.util.progress import SILENT
from tests.stores import (
    ONE_PROCESS,
    SINKHORN,
    cells,
    image_folder,
    init,
    marks,
    nearest,
    pairs_solved,
    run,
    search,
    small_images,
    snapshot,
    work,
)

X = small_images(30)


def changed(images, random, spare):
    """Some go, one is replaced, some `spare` ones come in, and a few change places."""
    images = np.delete(images, random.choice(len(images), random.integers(3), False), axis=0)
    images[random.integers(len(images))] = spare[random.integers(len(spare))]
    for _ in range(random.integers(3)):
        images = np.insert(
            images, random.integers(len(images)), spare[random.integers(len(spare))], 0
        )
    moving = random.choice(len(images), random.integers(4), False)
    images[moving] = images[moving[::-1]]
    return images


@pytest.mark.parametrize("options", [{}, SINKHORN, {"cost": "chebyshev"}])
def test_files_are_deleted_replaced_renamed_and_added(tmp_path, options):
    named = {f"{letter}.png": image for letter, image in zip("abcdefghij", X, strict=False)}
    folder, path = image_folder(tmp_path / "in", named), tmp_path / "out.zarr"
    before = run(folder, path, tile=3, **options)
    (folder / "b.png").unlink()
    (folder / "c.png").rename(folder / "x.png")
    image_folder(folder, {"e.png": X[10], "ff.png": X[11]})
    with pytest.raises(otdist.InputError, match="add sync=True"):
        run(folder, path, append=True, **options)
    matrix = run(folder, path, sync=True, **options)
    assert pairs_solved(marks(path)) == 9 + 10
    expected = otdist.pairwise(X[[0, 3, 10, 5, 11, 6, 7, 8, 9, 2]], **options)
    plain = xarray.open_zarr(path)
    names = [f"{name}.png" for name in ["a", "d", "e", "f", "ff", "g", "h", "i", "j", "x"]]
    assert matrix.names == plain.row.values.tolist() == plain.column.values.tolist() == names
    for found in matrix.to_numpy(), plain.distance, zarr.open_array(path / "distance", mode="r")[:]:
        np.testing.assert_allclose(found, expected, rtol=1e-5 if options == SINKHORN else 0)
    assert len(snapshot(path, "distance")) == 4 * 4 + 1
    assert verify(str(path), ONE_PROCESS, SILENT, 0).sound
    with pytest.raises(otdist.RunStopped, match="synced"):
        before.to_numpy()
    settled = snapshot(path)
    run(folder, path, sync=True, **options)
    assert snapshot(path) == settled


@pytest.mark.parametrize("against", [False, True])
def test_a_matrix_that_is_never_finished_between_syncs(tmp_path, against):
    random, rows, columns = np.random.default_rng(0), X[:9], X[9:17] if against else None
    run(rows, tmp_path, against=columns, tile=4)
    for _ in range(3):
        rows = changed(rows, random, X[17:])
        columns = changed(columns, random, X[17:]) if against else None
        init(rows, tmp_path, against=columns, sync=True)
        work(tmp_path, shard="0/2")
        found, right = cells(tmp_path), otdist.pairwise(rows, columns)
        assert (np.isnan(found) | (found == right)).all()
    solved = otdist.open(tmp_path).status().pairs_done
    assert solved == np.isfinite(found if against else found[np.triu_indices(len(found))]).sum()
    np.testing.assert_array_equal(run(rows, tmp_path, against=columns), right)


@pytest.mark.parametrize("include_self", [False, True])
def test_neighbors_among_many_ties(tmp_path, include_self):
    random = np.random.default_rng(int(include_self))
    dots = np.eye(12, dtype=np.uint8).reshape(12, 3, 4)
    images, product = dots[random.integers(12, size=24)], NeighborsProduct(3, include_self)
    search(images, 3, tmp_path, tile=8, include_self=include_self)
    for turn in range(6):
        images = changed(images, random, dots)
        init(images, tmp_path, product=product, sync=True)
        if turn % 3 == 1:  # unfinished, and then appended to
            work(tmp_path, shard="0/2")
            images = np.concatenate([images, dots[turn, None]])
            init(images, tmp_path, product=product, sync=True)
        else:
            found = search(images, 3, tmp_path, include_self=include_self)
            np.testing.assert_array_equal(found, nearest(images, 3, include_self=include_self))


def test_neighbors_are_searched_again_only_where_one_was_lost(tmp_path):
    index, _ = search(X, 2, tmp_path, tile=8)
    status = init(X[1:], tmp_path, product=NeighborsProduct(2), sync=True).status()
    assert status.pairs_total - status.pairs_done == 29 * (index[1:] == 0).sum() > 0
    np.testing.assert_array_equal(search(X[1:], 2, tmp_path), nearest(X[1:], 2))


def test_labels_follow_their_images(tmp_path):
    run(X[:4], tmp_path, labels=list("abcd"))
    assert run(X[[3, 0, 2]], tmp_path, sync=True).labels == list("dac")
    with pytest.raises(otdist.InputError, match="Give labels"):
        run(X[[3, 0, 5]], tmp_path, sync=True)


@pytest.mark.parametrize("left", [X[:2], X[[0, 1, 7, 8, 9]]], ids=["deleted", "replaced"])
def test_dropping_more_than_half_needs_a_flag(tmp_path, left):
    run(X[:5], tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(otdist.InputError, match=r"drop 3 images.*of the 5.*allow_drop=True"):
        run(left, tmp_path, sync=True)
    assert snapshot(tmp_path) == before
    synced = run(left, tmp_path, sync=True, allow_drop=True)
    np.testing.assert_array_equal(synced, otdist.pairwise(left))


def unplug(disk):
    disk.rename(disk.with_name("away"))


def unmount(disk):
    for file in disk.iterdir():
        file.unlink()


@pytest.mark.parametrize("make", [run, lambda *it, **more: search(it[0], 1, it[1], **more)])
@pytest.mark.parametrize("accident", [unplug, unmount])
@pytest.mark.parametrize("known_by", ["names", "files", "nothing"])
def test_a_subfolder_that_lost_its_images_needs_a_flag(tmp_path, make, accident, known_by):
    folder, path = image_folder(tmp_path / "in", {}), tmp_path / "out.zarr"
    image_folder(folder / "a", {f"{number}.png": X[number] for number in range(4)})
    (folder / "b").symlink_to(disk := image_folder(tmp_path / "disk", {"0.png": X[4]}))
    names = [{"names": list("pqrst"[:n]) if known_by != "names" else None} for n in (5, 4)]
    make(folder, path, **names[0])
    if known_by != "files":  # as in a store of an earlier release
        (path / "internal/ledger/inputs.json").unlink()
    accident(disk)
    before = snapshot(path)
    with pytest.raises(otdist.InputError, match=r"b has lost all its images.*allow_drop=True"):
        make(folder, path, sync=True, **names[1])
    assert snapshot(path) == before
    make(folder, path, sync=True, allow_drop=True, **names[1])
    assert len(otdist.open(path)) == 4


def test_a_broken_link_is_not_just_a_bad_image(tmp_path):
    folder = image_folder(tmp_path / "in", {f"{number}.png": X[number] for number in range(4)})
    (folder / "4.png").symlink_to(image_folder(tmp_path, {"far.png": X[4]}) / "far.png")
    run(folder, tmp_path / "out.zarr")
    (tmp_path / "far.png").unlink()
    refusal = pytest.raises(otdist.InputError, match=r"4.png is a broken link.*allow_drop=True")
    with refusal, pytest.warns(UserWarning, match="Left out 1"):
        run(folder, tmp_path / "out.zarr", sync=True, skip_bad=True)


def test_a_renamed_subfolder_and_a_moved_project_are_no_accidents(tmp_path):
    (tmp_path / "old/in").mkdir(parents=True)
    for name, images in ("a", X[:3]), ("b", X[3:5]):
        image_folder(tmp_path / "old/in" / name, {f"{n}.png": it for n, it in enumerate(images)})
    run(tmp_path / "old/in", tmp_path / "old/out.zarr")
    home = (tmp_path / "old").rename(tmp_path / "new")
    (home / "in/a/0.png").unlink()
    assert len(run(home / "in", home / "out.zarr", sync=True)) == 4
    (home / "in/b").rename(home / "in/c")
    (home / "in/a/1.png").unlink()
    assert run(home / "in", home / "out.zarr", sync=True).names[1:] == ["c/0.png", "c/1.png"]
