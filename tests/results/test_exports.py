import csv
import json
import resource
import tracemalloc

import numpy as np
import pyarrow.parquet
import pytest
from scipy.spatial.distance import squareform

import otdist
from otdist.results import matrix_rows
from tests.filled_stores import HOSTILE, filled_store, random_distances

D = random_distances(len(HOSTILE))


def opened(tmp_path, matrix=D, *arguments, **keywords):
    filled_store(tmp_path / "s", matrix, *arguments, **keywords)
    return otdist.open(tmp_path / "s")


def csv_lines(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("against", [False, True])
def test_every_format_reads_back_to_the_bit(tmp_path, dtype, against):
    values = (D[:, 2:] if against else D).astype(dtype)
    matrix = opened(tmp_path, values, against=against, dtype=dtype)
    np.testing.assert_array_equal(np.load(matrix.export(tmp_path / "d.npy")), values, strict=True)
    header, *lines = csv_lines(matrix.export(tmp_path / "d.csv"))
    assert header == ["name", *matrix.column_names]
    assert [line[0] for line in lines] == matrix.names
    np.testing.assert_array_equal(np.array([line[1:] for line in lines], dtype), values)
    table = pyarrow.parquet.read_table(matrix.export(tmp_path / "d.parquet"))
    assert table.to_pylist() == [
        {"row": str(i), "column": str(j), "distance": value}
        for (i, j), value in np.ndenumerate(values)
    ]


@pytest.mark.parametrize("count", [1, 2, 13])
def test_the_condensed_form_is_scipys(tmp_path, count):
    values = D[:count, :count]
    matrix = opened(tmp_path, values + np.eye(count))
    exported = np.load(matrix.export(tmp_path / "d.npy", condensed=True))
    np.testing.assert_array_equal(exported, squareform(values), strict=True)
    table = pyarrow.parquet.read_table(matrix.export(tmp_path / "d.parquet", condensed=True))
    assert [tuple(line.values()) for line in table.to_pylist()] == [
        (str(i), str(j), values[i, j]) for i, j in zip(*np.triu_indices(count, 1), strict=True)
    ]


def test_names_stay_text(tmp_path):
    matrix = opened(tmp_path, names=HOSTILE, labels=HOSTILE[::-1])
    header, *lines = csv_lines(matrix.export(tmp_path / "d.csv"))
    guarded = [f"'{name}" for name in HOSTILE[:5]] + HOSTILE[5:]
    assert header[1:] == [line[0] for line in lines] == guarded
    table = pyarrow.parquet.read_table(matrix.export(tmp_path / "d.parquet")).to_pydict()
    assert table["column"][: len(D)] == HOSTILE
    assert table["row_label"][:: len(D)] == HOSTILE[::-1]


def test_missing_and_unconverged_pairs_are_marked(tmp_path):
    matrix = opened(tmp_path, converged=D < 0.9, lower=D / 2, leave_out=[(0, 1)])
    with pytest.raises(otdist.InputError, match=r"16 of 91 pairs are not solved.*partial=True"):
        matrix.export(tmp_path / "d.npy")
    missing = np.zeros(D.shape, bool)
    missing[:4, 4:8] = missing[4:8, :4] = True
    with pytest.warns(UserWarning, match="unfinished"), pytest.warns(otdist.ConvergenceWarning):
        values = np.load(matrix.export(tmp_path / "d.npy", partial=True))
        marks = csv_lines(matrix.export(tmp_path / "d.csv", partial=True, field="converged"))
        table = pyarrow.parquet.read_table(matrix.export(tmp_path / "d.parquet", partial=True))
    np.testing.assert_array_equal(values, np.where(missing, np.nan, D))
    np.testing.assert_array_equal(np.array(marks)[1:, 1:].astype(int), (D < 0.9) & ~missing)
    for field, expected in {"distance": D, "converged": D < 0.9, "lower": D / 2}.items():
        assert table[field].to_pylist() == np.where(missing, None, expected).ravel().tolist()
    assert json.loads(table.schema.metadata[b"otdist"])["status"]["pairs_done"] == 75


@pytest.mark.parametrize(
    ("name", "keywords", "reason"),
    [
        ("d.xlsx", {}, "must end in"),
        ("no/d.npy", {}, "no folder"),
        ("folder.npy", {}, "is no file"),
        ("x" * 300 + ".npy", {}, "too long"),
        ("d.csv", {"condensed": True}, "not to .csv"),
        ("d.parquet", {"field": "converged"}, "every field"),
    ],
)
def test_a_bad_request_writes_nothing(tmp_path, name, keywords, reason):
    (tmp_path / "folder.npy").mkdir()
    with pytest.raises(otdist.InputError, match=reason):
        opened(tmp_path).export(tmp_path / name, **keywords)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder.npy", "s"]


@pytest.mark.parametrize("name", ["d.npy", "d.csv", "d.parquet"])
def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, name):
    matrix = opened(tmp_path, random_distances(600), 600)
    (tmp_path / name).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        with pytest.raises(otdist.RunError, match=r"Could not write.*too large"):
            matrix.export(tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sorted(path.name for path in tmp_path.iterdir()) == [name, "s"]
    assert (tmp_path / name).read_text() == "old"


def test_a_wide_matrix_streams_in_parts_of_a_row_of_tiles(tmp_path, monkeypatch):
    values = np.random.default_rng(0).random((100, 4000))
    matrix = opened(tmp_path, values, 100, against=True)
    monkeypatch.setattr(matrix_rows, "_BLOCK_CELLS", values.size // 4)
    tracemalloc.start()
    matrix.export(tmp_path / "d.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2
    np.testing.assert_array_equal(np.load(tmp_path / "d.npy"), values)


@pytest.mark.parametrize("output", [None, "a\0.npy", "~no-such-user/a.npy"])
def test_what_is_no_path_is_bad_input(tmp_path, output):
    with pytest.raises(otdist.InputError):
        opened(tmp_path).export(output)
