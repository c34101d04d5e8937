import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import otdist
from otdist import InputWarning
from otdist.images.reading import read_cost_matrix
from tests.images.reading import dataset, image, pixels, random_images, refusal, written
from tests.images.spreadsheets import SAVED

IMAGES = random_images(5, 4, 4, dtype=float, top=9000) / 4
FLAT = IMAGES.reshape(5, 16)
LABELS = ["3", "1", "4", "1", "5"]
HEADER = [f"pixel{number}" for number in range(16)]
KAGGLE = [["label", *HEADER], *([label, *row] for label, row in zip(LABELS, FLAT, strict=True))]


def table(folder, rows, name="a.csv"):
    return written(folder / name, SAVED["plain"](rows))


@pytest.mark.parametrize("way", SAVED)
def test_one_image_a_file_however_it_is_saved(tmp_path, way):
    assert_array_equal(image(written(tmp_path / "a.csv", SAVED[way](FLAT.tolist()))), FLAT)


@pytest.mark.parametrize("way", SAVED)
def test_one_image_a_row_however_it_is_saved(tmp_path, way):
    read = dataset(written(tmp_path / "a.csv", SAVED[way](KAGGLE)))
    assert_array_equal(read.all, IMAGES)
    assert read.labels == LABELS


@pytest.mark.parametrize(
    "rearrange",
    [
        lambda rows: [row[::-1] for row in rows],
        lambda rows: [[*row, "Usage" if n == 0 else "Training"] for n, row in enumerate(rows)],
        lambda rows: [["id" if n == 0 else n + 40, *row] for n, row in enumerate(rows)],
        lambda rows: [rows[0], ["", *"-" * 16], *rows[1:]],
        lambda rows: [*rows, ["Total", *FLAT.sum(axis=0)]],
        lambda rows: [["Class ", *(f"{i}x{j}" for i in range(4) for j in range(4))], *rows[1:]],
        lambda rows: [["label", *range(16)], *rows[1:]],
        lambda rows: [["kind", *HEADER], *rows[1:]],
        lambda rows: rows[1:],
        lambda rows: [[*row[1:], row[0]] for row in rows[1:]],
        lambda rows: [
            ["emotion", "pixels"],
            *([r[0], " ".join(map(str, r[1:]))] for r in rows[1:]),
        ],
    ],
)
def test_columns_and_rows_in_other_arrangements(tmp_path, rearrange):
    read = dataset(table(tmp_path, rearrange(KAGGLE)), shape="4x4")
    assert_array_equal(read.all, IMAGES)
    assert read.labels == LABELS


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
def test_what_pandas_writes(tmp_path, index, header):
    path = tmp_path / "a.csv"
    pd.DataFrame(FLAT).to_csv(path, index=index, header=header)
    assert_array_equal(pixels(path, shape="4x4"), IMAGES)
    if header or not index:
        square = random_images(6, 6)
        pd.DataFrame(square).to_csv(path, index=index, header=header)
        assert_array_equal(image(path, shape=None if index else "6x6"), square)


def test_what_numpy_and_r_write(tmp_path):
    np.savetxt(tmp_path / "a.txt", FLAT, header="sixteen pixels a row")
    assert_array_equal(pixels(tmp_path / "a.txt", shape="4x4"), IMAGES)
    rows = np.c_[FLAT, list(map(int, LABELS))]
    np.savetxt(tmp_path / "a.csv.gz", rows, delimiter=",", header=",".join([*HEADER, "label"]))
    assert dataset(tmp_path / "a.csv.gz").labels == LABELS
    named = [[f"V{n}" for n in range(1, 17)], *([n, *row] for n, row in enumerate(FLAT, 1))]
    assert_array_equal(pixels(table(tmp_path, named), shape="4x4"), IMAGES)
    assert_array_equal(image(table(tmp_path, named)), FLAT)


def test_a_first_row_that_counts_up_is_never_dropped_by_guess(tmp_path):
    i, j = np.indices((6, 9))
    from_one, gradient = 1 + (i * j + 2 * i) % 5 + j, i + j
    for array in from_one, gradient:
        assert_array_equal(image(table(tmp_path, array)), array)
    path = table(tmp_path, from_one - 1)
    assert "--shape 5x9" in refusal(path, read=image)
    assert_array_equal(image(path, shape="6x9"), from_one - 1)
    assert_array_equal(image(path, shape="5x9"), from_one[1:] - 1)


def test_a_label_column_that_could_be_at_either_end_is_asked_about(tmp_path):
    rows = random_images(5, 17, top=9)
    path = table(tmp_path, rows)
    assert "--label-column last" in refusal(path)
    assert_array_equal(pixels(path, label_column=1, shape=16), rows[:, 1:])
    assert_array_equal(pixels(path, label_column="last", shape=16), rows[:, :-1])
    assert "no column 'kind'" in refusal(path, label_column="kind")


def test_a_warning_points_at_the_callers_line(tmp_path):
    with pytest.warns(InputWarning, match="left out as a total") as caught:
        otdist.pairwise(table(tmp_path, [*KAGGLE, ["Total", *FLAT.sum(axis=0)]]))
    assert caught[0].filename == __file__


def test_pair_tells_what_it_leaves_out(tmp_path):
    path = table(tmp_path, [*FLAT[:2], ["# old", *FLAT[2, 1:]], *FLAT[3:]])
    with pytest.warns(InputWarning, match="a.csv: Line 3 is read as a comment"):
        assert otdist.solve(path, path).value == 0
    command = [sys.executable, "-m", "otdist", "pair", path, path]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert said.startswith(f"{path}: Line 3 is read as a comment")


def test_a_last_row_called_sum_goes_only_if_it_is_the_total(tmp_path):
    def classes(last):
        return table(tmp_path, [KAGGLE[0], ["add", *FLAT[0]], ["mul", *FLAT[1]], last])

    with pytest.warns(InputWarning, match="no total of the others"):
        assert dataset(classes(["sum", *FLAT[2]])).labels == ["add", "mul", "sum"]
    assert "a total or an image" in refusal(classes(["sum", *FLAT[:2].sum(axis=0)]))
    for total in ["Total", *FLAT[:2].sum(axis=0)], ["Sum:", 2]:
        with pytest.warns(InputWarning, match="left out as a total"):
            assert dataset(classes(total)).labels == ["add", "mul"]


def test_a_row_of_numbers_that_is_read_as_a_comment_is_told(tmp_path):
    with pytest.warns(InputWarning, match="Line 7 is read as a comment"):
        assert len(dataset(table(tmp_path, [*KAGGLE, ["# 9", *FLAT[0]]]))) == 5


def test_words_are_labels_and_file_names_are_names(tmp_path):
    rows = [[f"{n}.png", *row, f"#{n % 2}"] for n, row in enumerate(FLAT)]
    read = dataset(table(tmp_path, rows), limit=2, shape=16)
    assert (read.names, read.labels) == (["0.png", "1.png"], ["#0", "#1"])
    assert dataset(table(tmp_path, [row[:0:-1] for row in rows]), shape=16).labels[:2] == [
        "#0",
        "#1",
    ]


def test_rows_that_are_not_square_need_a_shape(tmp_path):
    images = random_images(5, 3, 4)
    path = table(tmp_path, images.reshape(5, 12))
    assert "--shape HxW" in refusal(path)
    assert_array_equal(pixels(path, shape="3x4"), images)
    assert_array_equal(pixels(path, shape="4x3", order="columns"), images.swapaxes(1, 2))
    assert pixels(path, shape="5x12").shape == (1, 5, 12)
    assert pixels(path, shape="2x2x3").shape == (5, 2, 2, 3)
    assert "--resize" in refusal(path, shape="3x3")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,234;5,6\n0;1", [[1.234, 5.6], [0, 1]]),
        ("1.234;5,6\n0;1", [[1234, 5.6], [0, 1]]),
        ("1.234;5.6\n0;1", [[1.234, 5.6], [0, 1]]),
        ("1.234,5\n0,1", [[1.234, 5], [0, 1]]),
        ('"1,234,567",5\n"1,000",1', [[1234567, 5], [1000, 1]]),
        ("1'234.5;1\u00a0000\n0;1", [[1234.5, 1000], [0, 1]]),
        ("1 562,82;1 179,77\n130,46;2 110,15", [[1562.82, 1179.77], [130.46, 2110.15]]),
        ("1,234;2,500\n0;1,000", [[1.234, 2.5], [0, 1]]),
    ],
)
def test_decimal_marks(tmp_path, text, expected):
    assert_array_equal(image(written(tmp_path / "a.csv", text)), expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1.234;5\n0;1", "1.234 on line 1"),
        ("1,234\t5\n0\t1", "1,234 on line 1"),
        ("1,5;2.5\n0;1", "'2.5' on line 1, column 2"),
        ("1,2,3\n4,5\n7,8,9", "2 filled cells on line 2"),
        ("1,2\n4,5,6\n7,8,9", "2 filled cells on line 1"),
        ("1,,3\n4,5,6", "empty cell on line 1, column 2"),
        ("NA,NA,NA\n4,5,6\n7,8,9", "'NA' on line 1"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9", "'#DIV/0!' on line 1"),
        ("1,2,3\n4,nan,6", "NaN pixel at [1, 1]"),
        ("1,2,3\n4,\u22125,6", "negative pixel"),
        ("a,b,c\n", "no table of numbers"),
        ("1,2,3,4,5,6,7,8,9", "--shape 3x3"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, text, words):
    assert words in refusal(written(tmp_path / "a.csv", text), read=image)


def test_bad_rows_are_reported_together_or_skipped(tmp_path):
    rows = [list(row) for row in KAGGLE]
    rows[1][5], rows[4] = "n/a", rows[4][:9]
    path = written(tmp_path / "a.csv.gz", gzip.compress(SAVED["plain"](rows)))
    assert "'n/a' on line 2, column 6" in refusal(path)
    assert "9 filled cells on line 5" in refusal(path)
    read = dataset(path, skip_bad=True)
    assert (read.names, read.labels) == (["1", "2", "4"], ["1", "4", "5"])
    assert_array_equal(read.all, IMAGES[[1, 2, 4]])


def test_tables_of_rows_in_a_folder(tmp_path):
    table(tmp_path, KAGGLE, "test.csv")
    table(tmp_path, KAGGLE[:3], "train.csv")
    read = dataset(tmp_path)
    assert read.names[4:] == ["test.csv#4", "train.csv#0", "train.csv#1"]
    assert read.labels == LABELS + LABELS[:2]


@pytest.mark.parametrize("first", [0, 1])
def test_row_and_column_numbers_are_not_pixels(tmp_path, first):
    square, numbers = random_images(16, 16) / 4, range(first, first + 16)
    frame, path = pd.DataFrame(square, numbers, numbers), tmp_path / "a.csv"
    for options in {"header": False}, {"index": False}, {"index_label": "row"}:
        frame.add_prefix("c" * ("index_label" in options)).to_csv(path, **options)
        assert_array_equal(image(path), square)
        assert_array_equal(image(path, shape="16x16"), square)


def test_a_frame_printed_with_spaces(tmp_path):
    array = random_images(6, 9)
    frame = pd.DataFrame(array)
    for text in frame.to_string(), frame.to_csv(sep=" "):
        assert_array_equal(image(written(tmp_path / "a.txt", text)), array)


def test_numbers_that_may_or_may_not_be_pixels_are_asked_about(tmp_path):
    distances = np.hypot(*np.indices((6, 7)))
    for rows, inner in [
        (np.c_[range(6), random_images(6, 9)], np.s_[:, 1:]),
        (np.r_[[range(4)], random_images(4, 4)], np.s_[1:]),
        (np.r_[[range(1, 17)], random_images(5, 16)], np.s_[1:]),
        (distances.T.round(2), np.s_[1:]),
    ]:
        path = table(tmp_path, [[f"{value:g}" for value in row] for row in rows])
        assert "--shape {}x{} to leave it out".format(*rows[inner].shape) in refusal(path, image)
        assert_array_equal(image(path, shape=rows[inner].shape), rows[inner])
        assert_array_equal(image(path, shape=rows.shape), rows)


@pytest.mark.parametrize("labels", [["#", "+", "#", "#2 b", "-"], ["sum", "pi", "pi", "e", "sum"]])
def test_classes_that_look_like_comments_or_totals(tmp_path, labels):
    rows = [KAGGLE[0], *([label, *row] for label, row in zip(labels, FLAT, strict=True))]
    read = dataset(table(tmp_path, rows))
    assert read.labels == labels
    assert_array_equal(read.all, IMAGES)


def test_full_width_digits(tmp_path):
    assert_array_equal(image(written(tmp_path / "a.csv", "１２．５,1\n2,3")), [[12.5, 1], [2, 3]])


@pytest.mark.parametrize("shape", [(3, 3), (6, 6), (7, 6)])
def test_a_cost_matrix_whose_first_row_counts(tmp_path, shape):
    cost = np.abs(np.subtract(*np.indices(shape)))
    assert_array_equal(read_cost_matrix(table(tmp_path, cost)), cost)
    if shape[0] == shape[1]:
        assert_array_equal(read_cost_matrix(table(tmp_path, [range(shape[1]), *cost])), cost)


@pytest.mark.parametrize("corner", ["id", "Sample", "", "wavelength"])
def test_numbers_as_a_header(tmp_path, corner):
    path = table(tmp_path, [[corner, 400, 410, 425], ["a", 1, 0, 0], ["b", 0, 0, 1]])
    assert otdist.pairwise(path, spacing=1).tolist() == [[0, 2], [2, 0]]
    assert otdist.pairwise(path, coords="auto")[0, 1] == 25
    assert len(dataset(path, header=False, shape=3)) == 3


def test_a_bare_first_row_of_positions_needs_the_users_word(tmp_path):
    path = table(tmp_path, [np.arange(16) / 2 + 400, *FLAT])
    assert "say --header" in refusal(path)
    assert len(dataset(path, header=False, shape=16)) == 6
    assert_array_equal(pixels(path, header=True), FLAT)
    counting = table(tmp_path, [range(16), *FLAT])
    assert (len(dataset(counting, shape=16)), len(dataset(counting, header=False, shape=16))) == (
        5,
        6,
    )


def test_missing_cells_of_a_table_are_gaps_under_a_mask(tmp_path):
    path = written(tmp_path / "a.csv", "1,,3\nNA,5,6\n7,8,#N/A")
    assert "--mask nan" in refusal(path, image)
    assert np.flatnonzero(np.isnan(image(path, mask="nan"))).tolist() == [1, 3, 8]
