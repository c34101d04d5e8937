import pickle
import shutil

import numpy as np
import pytest
import zarr
from scipy.spatial.distance import squareform

import otdist
from tests.filled_stores import fill, filled_store, random_distances
from tests.stores import run, small_images

pytestmark = pytest.mark.filterwarnings("error")

D = random_distances(10)


def every_reading(matrix, folder):
    return [
        matrix.to_numpy,
        matrix.to_condensed,
        lambda: np.asarray(matrix),
        lambda: matrix[:, :],
        lambda: matrix.to_dask().compute(),
        lambda: matrix.to_xarray().values,
        lambda: matrix.export(folder / "out.npy", partial=True),
    ]


def test_every_view_holds_the_matrix(tmp_path):
    names = list("abcdefghij")
    filled_store(tmp_path, D, names=names, labels=np.arange(10) % 2)
    matrix = otdist.open(tmp_path)
    assert (matrix.shape, len(matrix), matrix.dtype) == ((10, 10), 10, np.float64)
    assert matrix.names == matrix.column_names == names
    assert matrix.labels == matrix.column_labels == list("0101010101")
    assert matrix.settings["cost"] == "cityblock"
    assert matrix.status().complete
    assert matrix.summary().maximum == D.max()
    assert "10 x 10, cityblock, exact" in repr(matrix)
    np.testing.assert_array_equal(matrix.to_numpy(), D)
    np.testing.assert_array_equal(np.asarray(matrix), D)
    np.testing.assert_array_equal(matrix.to_condensed(), squareform(D))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(matrix.to_dask())).compute(), D)
    assert matrix.to_dask().chunks == ((4, 4, 2), (4, 4, 2))
    assert matrix.to_numpy("converged").all()
    cell = matrix.to_xarray().sel(row="c", column="j").compute()
    assert (cell.item(), cell.row_label.item(), cell.column_label.item()) == (D[2, 9], "0", "1")


def test_indexing_reads_what_numpy_would(tmp_path):
    values = np.random.default_rng(0).random((10, 7))
    filled_store(tmp_path, values, against=True)
    matrix = otdist.open(tmp_path)
    s = np.s_
    for key in [3, (9, -1), s[2:9, ::-2], s[[7, 0, 7], 1:], s[..., 5], s[4:4], values[:, 0] > 0.5]:
        np.testing.assert_array_equal(matrix[key], values[key], strict=True)
    np.testing.assert_array_equal(matrix[[8, 1], [6, 0, 3]], values[np.ix_([8, 1], [6, 0, 3])])
    for key in [10, (0, 7), (0, 0, 0), "a", None]:
        with pytest.raises(IndexError):
            matrix[key]
    with pytest.raises(otdist.InputError, match="no condensed form"):
        matrix.to_condensed()


def test_missing_pairs_are_nan_and_never_silent(tmp_path):
    store = filled_store(tmp_path / "s", D, leave_out=[(0, 2)])
    matrix = otdist.open(tmp_path / "s")
    for reading in every_reading(matrix, tmp_path):
        with pytest.warns(UserWarning, match="unfinished") as caught:
            reading()
        assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="8 of 20 cells"):
        assert np.isnan(matrix[8:, :]).sum() == 8
    assert matrix[5, 9] == D[5, 9]
    with pytest.raises(otdist.InputError, match="8 of 55 pairs are not solved"):
        matrix.summary()
    fill(store, D)
    np.testing.assert_array_equal(matrix.to_numpy(), D)


def test_unconverged_pairs_are_never_silent(tmp_path):
    converged = D.max() > D
    filled_store(tmp_path / "s", D, converged=converged, lower=D / 2)
    matrix = otdist.open(tmp_path / "s")
    for reading in [*every_reading(matrix, tmp_path), matrix.summary]:
        with pytest.warns(otdist.ConvergenceWarning, match="[12] of .* did not converge"):
            reading()
    np.testing.assert_array_equal(matrix.to_numpy("converged"), converged)
    np.testing.assert_array_equal(matrix.to_dask("converged").compute(), converged, strict=True)
    with pytest.warns(otdist.ConvergenceWarning):
        np.testing.assert_array_equal(matrix.to_numpy("lower"), D / 2)


@pytest.mark.parametrize("field", ["lower", "upper"])
def test_an_absent_field_is_refused(tmp_path, field):
    filled_store(tmp_path, D)
    with pytest.raises(otdist.InputError, match=field):
        otdist.open(tmp_path).to_numpy(field)


@pytest.mark.parametrize("harm", ["removed", "cut", "flipped", "misplaced", "edited"])
def test_damage_is_an_error_and_never_a_number(tmp_path, harm):
    filled_store(tmp_path / "s", D)
    chunk = tmp_path / "s/distance/c/0/1"
    content = chunk.read_bytes()
    match harm:
        case "removed":
            chunk.unlink()
        case "cut":
            chunk.write_bytes(content[:-9])
        case "flipped":
            chunk.write_bytes(content[:40] + bytes([content[40] ^ 1]) + content[41:])
        case "misplaced":
            shutil.copy(tmp_path / "s/distance/c/1/0", chunk)
        case "edited":
            zarr.open_array(tmp_path / "s/distance", mode="r+")[1, 5] = 7
    matrix = otdist.open(tmp_path / "s")
    for reading in [*every_reading(matrix, tmp_path), matrix.summary]:
        with pytest.raises(otdist.RunError, match="verify --repair"):
            reading()
    assert [path.name for path in tmp_path.iterdir()] == ["s"]
    assert matrix[9, 0] == D[9, 0]


def test_an_overwritten_store_is_not_mistaken_for_the_old_one(tmp_path):
    filled_store(tmp_path / "s", D)
    matrix = otdist.open(tmp_path / "s")
    filled_store(tmp_path / "s", 2 * D)
    for reading in [*every_reading(matrix, tmp_path), matrix.status, lambda: matrix.names]:
        with pytest.raises(otdist.RunError, match="overwritten"):
            reading()


def test_another_process_reads_a_matrix_that_was_opened_before_an_append(tmp_path):
    images, path = small_images(7), tmp_path / "s"
    run(images[:5], path, tile=4)
    matrix = otdist.open(path)
    sent = pickle.dumps((matrix, matrix.to_dask()))
    run(images, path, append=True)
    matrix, lazy = pickle.loads(sent)
    np.testing.assert_array_equal(matrix.to_numpy(), otdist.pairwise(images[:5]))
    np.testing.assert_array_equal(lazy.compute(), matrix.to_numpy())
