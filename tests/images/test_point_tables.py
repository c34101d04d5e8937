import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import otdist
from otdist.images.reading import read_images
from otdist.images.tables import grouping
from tests.images.reading import read_options, refusal, written

JETS = {"position_columns": "eta,phi", "mass_column": "pt", "group_column": "event"}
TEXT = "event,eta,phi,pt\nb,0.5,1,2\na,-1.25,3,4\nb,5,6,7.5\n"
SETS = {"b": [[0.5, 1, 2], [5, 6, 7.5]], "a": [[-1.25, 3, 4]]}
SPECTRUM = "BEGIN IONS\nTITLE={}\nPEPMASS=400.2\n{}END IONS\n"


def read(source, **options):
    """Each set by its name, as rows of a position and a weight. Also the labels."""
    with read_images(source, read_options(**options)) as images:
        found = {}
        for index, name in enumerate(images.names):
            one = images.read(index, index + 1)
            found[name] = np.column_stack(
                [images.support_at(index).positions, one.values[0]]
            ).tolist()
        return list(found.items()), images.labels


def sets(source, **options):
    return read(source, **options)[0]


def saved(frame, kind, folder):
    path = folder / f"points.{kind}"
    if kind == "csv":
        frame.to_csv(path, index=False)
    elif kind == "parquet":
        frame.to_parquet(path, row_group_size=7000)
    return frame if kind == "frame" else path


@pytest.mark.parametrize("kind", ["csv", "parquet", "frame"])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_groups_are_those_of_pandas(tmp_path, monkeypatch, kind, is_shuffled):
    monkeypatch.setattr(grouping, "_MOST_BYTES_IN_MEMORY", 1000)
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.random((40_000, 3)), columns=["pt", "phi", "eta"])
    events = 2**60 - random.integers(0, 90, len(frame))  # too large for a float to tell apart
    frame["event"] = events if is_shuffled else np.sort(events)
    frame["kind"] = np.where(frame.event % 2, "quark", "gluon")
    found, labels = read(saved(frame, kind, tmp_path), **JETS, label_column="kind")
    groups = list(frame.groupby("event", sort=False))
    assert found == [(str(n), rows[["eta", "phi", "pt"]].to_numpy().tolist()) for n, rows in groups]
    assert labels == [rows.kind.iloc[0] for _, rows in groups]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace(",", ";").replace(".", ",").encode("utf-16"),
        TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-8-sig"),
        "# " + TEXT.replace(",", " "),
        f"Jets of 2024\n# event, eta, phi, pt\n\n{TEXT}# the end\n",
        TEXT.replace("a,-", "event,eta,phi,pt\na,-"),
        TEXT.replace("pt", "pT"),
        gzip.compress(TEXT.encode()),
    ],
    ids=range(7),
)
def test_text_as_people_save_it(tmp_path, content):
    assert sets(written(tmp_path / "jets.csv", content), **JETS) == list(SETS.items())


def test_each_file_is_a_set(tmp_path):
    written(tmp_path / "one/a.csv", "x,y\n1,2\n3,4\n")
    written(tmp_path / "one/b.csv", "5,6\n")
    (tmp_path / "two").mkdir()
    np.save(tmp_path / "two/c.npy", np.asfortranarray([[7, 8], [9, 0]]))
    found, labels = read(tmp_path, position_columns="all")
    assert dict(found) == {
        "one/a.csv": [[1, 2, 1], [3, 4, 1]],
        "one/b.csv": [[5, 6, 1]],
        "two/c.npy": [[7, 8, 1], [9, 0, 1]],
    }
    assert labels == ["one", "one", "two"]


def test_an_array_with_groups_and_the_way_to_read_it(tmp_path):
    np.save(path := tmp_path / "a.npy", [[3, 0.5, 2], [1, 4, 5], [3, 6, 7]])
    found = sets(path, position_columns=[2], mass_column="last", group_column=1)
    assert found == [("3", [[0.5, 2], [6, 7]]), ("1", [[4, 5]])]
    np.save(path, np.ones((30, 2)))
    assert "--position-columns all" in refusal([path, path])


@pytest.mark.parametrize("kind", ["csv", "parquet", "frame"])
@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("eta", np.nan, ["second", "position", "'eta'"]),
        ("pt", np.nan, ["second", "weight", "'pt'"]),
        ("pt", -1.0, ["second", "negative"]),
        ("event", None, ["belongs to no set"]),
    ],
)
def test_a_bad_set_is_named(tmp_path, kind, column, value, words):
    frame = pd.DataFrame({"event": ["first", "second", "second"], "eta": 1.5, "phi": 2, "pt": 3.0})
    frame.loc[2, column] = value
    source = saved(frame, kind, tmp_path)
    message = refusal(source, sets, **JETS)
    assert all(word in message for word in words), message
    if column != "event":
        with pytest.warns(UserWarning, match="second"):
            assert sets(source, **JETS, skip_bad=True) == [("first", [[1.5, 2, 3]])]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (TEXT, JETS | {"mass_column": "E"}, "no column 'E'. Its columns are event, eta, phi, pt"),
        (TEXT, {"position_columns": "x,y"}, "Its columns are event, eta, phi, pt"),
        (TEXT, {"position_columns": "eta,2"}, "twice"),
        (TEXT, {"mass_column": "pt"}, "Give position_columns"),
        (TEXT, JETS | {"label_column": "phi"}, "labels '1' and '6' in the set 'b'"),
        (TEXT + "c,1,5,2,3\n", JETS, "5 cells on line 5"),
        (TEXT + "Total,4.25,10,13.5\n", JETS, "'Total'"),
        ("x,y\n", {"position_columns": "x,y"}, "no points"),
        ("x,y\n1,2\n#N/A,3\n", {"position_columns": "x,y"}, "'x' of line 3"),
        ("x;y\n1.234;2\n3;4\n", {"position_columns": "x,y"}, "three decimals"),
        ("0,1\n5,6\n", {"position_columns": "all"}, "--no-header"),
        (",x\n0,5\n1,6\n", {"position_columns": "all"}, "without a heading"),
        ("id,x\n0,5\n1,6\n", {"position_columns": "all"}, "called 'id'"),
        ("x\n1,5\n2,5\n", {"position_columns": 1}, "fewer cells on line 1"),
        ('x,note\n1,"a\n2,b\n', {"position_columns": "x"}, "truncated"),
    ],
    ids=range(15),
)
def test_refusals(tmp_path, text, options, words):
    assert words in refusal(written(tmp_path / "t.csv", text), sets, **options)


def test_nested_lists_are_one_table():
    assert sets([[1, 2], [3, 4]], position_columns="all") == [("X", [[1, 2, 1], [3, 4, 1]])]


def test_mixed_dimensions_are_named(tmp_path):
    written(tmp_path / "flat.csv", "x,y\n1,2\n")
    written(tmp_path / "solid.csv", "x,y,z\n1,2,3\n")
    with pytest.raises(otdist.InputError, match=r"solid\.csv"):
        otdist.pairwise(tmp_path, position_columns="all")


def test_numbers_as_a_frames_headings_are_not_taken_for_places():
    frame = pd.DataFrame(np.ones((4, 3)))
    assert "not column number 1" in refusal(frame, sets, position_columns=[1, 2])


def test_a_table_is_never_whole_in_memory(monkeypatch):
    monkeypatch.setattr(grouping, "_MOST_BYTES_IN_MEMORY", 1000)
    columns = grouping.PointColumns((), [0, 1, 2], None, 3, None)
    names = [str(row % 500) for row in range(5000)]
    batch = grouping.PointRows(np.ones((5000, 3)), names, None, range(5000))
    tracemalloc.start()
    count = sum(stack.count for stack in grouping.point_sets([batch] * 100, columns))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 500 and peak < 100 * batch.numbers.nbytes / 3


def test_mgf_keeps_spectra_that_share_a_title(tmp_path):
    text = SPECTRUM.format("a", "100.5 3\n200\t1 2+\n") + SPECTRUM.format("a", "50 2\n")
    path = written(tmp_path / "s.mgf", text.encode("utf-8-sig"))
    assert sets(path) == [("a", [[100.5, 3], [200, 1]]), ("a (2)", [[50, 2]])]


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (SPECTRUM.format("blank", ""), ["blank", "no points"]),
        (SPECTRUM.format("bare", "100\n"), ["bare", "weight"]),
        (SPECTRUM.format("cut", "1 2\n").removesuffix("END IONS\n"), ["truncated"]),
        (SPECTRUM.format("lost", "1 2\n").removeprefix("BEGIN"), ["BEGIN IONS"]),
    ],
    ids=range(4),
)
def test_bad_mgf(tmp_path, second, words):
    message = refusal(written(tmp_path / "s.mgf", SPECTRUM.format("a", "1 2\n") + second), sets)
    assert all(word in message for word in words), message
