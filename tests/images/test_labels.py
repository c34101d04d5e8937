import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from tests.images.reading import dataset, idx_bytes, random_images, refusal, written
from tests.images.spreadsheets import SAVED

IMAGES = random_images(6, 3, 4)
WORDS = ["café au lait", "tea", "tea", "café au lait", "milk", "milk"]
DIGITS = ["3", "1", "4", "1", "5", "3"]
NAMES = ["1.png", "2.png", "10.png", "é b.png", "sub/7.png", "sub/8.png"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    (folder / "sub").mkdir()
    for name, pixels in zip(NAMES, IMAGES, strict=True):
        Image.fromarray(pixels).save(folder / unicodedata.normalize("NFD", name))
    return folder


def by_file(folder, labels, **options):
    read = dataset(folder, labels=labels, **options)
    found = dict(
        zip([unicodedata.normalize("NFC", n) for n in read.names], read.labels, strict=True)
    )
    return [found[name] for name in NAMES if name in found]


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize("way", SAVED)
def test_labels_however_they_are_saved(tmp_path, folder, way):
    path = tmp_path / "labels.csv"
    for labels in WORDS, DIGITS:
        for header in [], [["Label"]]:
            written(path, SAVED[way]([*header, *([label] for label in labels)]))
            assert dataset(IMAGES, labels=path).labels == labels
        rows = [[name, label] for name, label in zip(NAMES, labels, strict=True)][::-1]
        for header in [], [["File name", "Class"]], [["Datei", "Art"]]:
            assert by_file(folder, written(path, SAVED[way]([*header, *rows]))) == labels


@pytest.mark.parametrize(
    "spell",
    [
        lambda name: name.removesuffix(".png"),
        lambda name: name.rpartition("/")[2],
        lambda name: "C:\\scans\\" + name.replace("/", "\\"),
        lambda name: f"./{name}".upper(),
        lambda name: "train/" + name.removesuffix(".png"),
    ],
)
def test_names_in_other_spellings(tmp_path, folder, spell):
    text = lines(WORDS[::-1], map(spell, NAMES[::-1]))
    assert by_file(folder, written(tmp_path / "a.csv", text)) == WORDS


def test_plain_text(tmp_path, folder):
    path = tmp_path / "a.txt"
    for labels in WORDS, ["tench, Tinca tinca", "goldfish, Carassius"] * 3:
        assert dataset(IMAGES, labels=written(path, lines(labels))).labels == labels
    assert by_file(folder, written(path, lines(NAMES, WORDS, separator=" "))) == WORDS
    for separator in " ,":
        assert dataset(IMAGES, labels=written(path, separator.join(DIGITS))).labels == DIGITS
    np.savetxt(path, list(map(int, DIGITS)))
    assert dataset(IMAGES, labels=path).labels == DIGITS


@pytest.mark.parametrize("first", [0, 1])
def test_rows_may_be_numbered_in_any_order(tmp_path, first):
    text = lines(range(first + 5, first - 1, -1), DIGITS[::-1])
    for header in "", "ImageId,Label\n", "nr,kind\n":
        assert dataset(IMAGES, labels=written(tmp_path / "a.csv", header + text)).labels == DIGITS


def test_arrays_and_python_objects(tmp_path, folder):
    numbers = np.array(DIGITS, np.uint8)
    sources = [numbers, list(numbers), pd.Series(numbers * 1.0), iter(DIGITS), np.eye(6)[numbers]]
    for number, array in enumerate([numbers[:, None], numbers.astype("S"), np.array(DIGITS)]):
        np.save(tmp_path / f"{number}.npy", array)
        sources.append(tmp_path / f"{number}.npy")
    sources.append(written(tmp_path / "idx1-ubyte.gz", gzip.compress(idx_bytes(numbers))))
    for source in sources:
        assert dataset(IMAGES, labels=source).labels == DIGITS
    named = dict(zip(NAMES[::-1], WORDS[::-1], strict=True))
    assert by_file(folder, named) == by_file(folder, pd.Series(named)) == WORDS


def test_labels_that_only_look_like_numbers_stay_apart():
    for labels in ["1.1", "1.10", "1.0"] * 2, ["007", "7", "07"] * 2, ["NA", "None", "nan"] * 2:
        assert dataset(IMAGES, labels=labels).labels == labels


@pytest.mark.parametrize("labels", [WORDS, DIGITS])
def test_a_wrong_count_is_an_error(tmp_path, labels):
    for text, count in [
        (lines(labels[:5]), 5),
        (lines(["label", *labels[:5]]), 5),
        (lines([labels[1], *labels]), 7),
    ]:
        message = refusal(IMAGES, labels=written(tmp_path / "a.csv", text))
        assert f"a.csv has {count} labels, and X has 6 images" in message


def test_a_wrong_name_is_an_error(tmp_path, folder):
    for names, labels, words in [
        (NAMES[1:], WORDS[1:], "no label for 1 image: 1.png"),
        ([*NAMES, "99.png"], [*WORDS, "tea"], "99.png"),
        ([*NAMES, "2.png"], [*WORDS, "milk"], "two labels"),
        ([f"x{n}.png" for n in range(6)], WORDS, "no label for 6 images"),
        ([*NAMES[:5], "other/8.png"], WORDS, "other/8.png"),
        (NAMES, [*WORDS[:5], ""], "no label on line 6"),
    ]:
        assert words in refusal(folder, labels=written(tmp_path / "a.csv", lines(names, labels)))


def test_names_that_match_nothing_are_not_taken_by_position(tmp_path, folder):
    for header in "filename,label\n", "id,label\n":
        text = header + lines([f"scan{n}" for n in range(6)], WORDS)
        assert "scan0" in refusal(folder, labels=written(tmp_path / "a.csv", text))


def test_several_columns_are_asked_about(tmp_path, folder):
    path = written(tmp_path / "a.csv", "file,drink,cups\n" + lines(NAMES, WORDS, DIGITS))
    assert "drink, cups" in refusal(folder, labels=path)
    assert by_file(folder, path, label_column="Drink") == WORDS
    assert by_file(folder, path, label_column="last") == DIGITS


def test_labels_follow_limit_and_skip_bad(tmp_path, folder):
    images = IMAGES.copy()
    images[1] = 0
    assert dataset(images, labels=DIGITS, skip_bad=True, limit=4).labels == ["3", "4", "1"]
    assert dataset(IMAGES, labels=DIGITS[:2], limit=2).labels == DIGITS[:2]
    assert "5 labels" in refusal(IMAGES, labels=DIGITS[:5], limit=2)
    path = written(tmp_path / "a.csv", lines(NAMES, WORDS))
    assert by_file(folder, path, limit=2) == WORDS[:2]


def test_a_class_has_one_spelling():
    assert dataset(IMAGES, labels=["a b", "a\u00a0b"] * 3).labels == ["a b"] * 6
    assert dataset(IMAGES, labels=["3", "３", "3.0"] * 2).labels == ["3"] * 6


def test_row_numbers_with_a_point_and_a_row_of_units(tmp_path, folder):
    text = "id,label\n" + lines(np.arange(6.0, 0, -1), DIGITS[::-1])
    assert dataset(IMAGES, labels=written(tmp_path / "a.csv", text)).labels == DIGITS
    for text in "label\n-\n" + lines(DIGITS), "id,label\n,-\n" + lines(range(6), DIGITS):
        assert dataset(IMAGES, labels=written(tmp_path / "a.csv", text)).labels == DIGITS


def test_a_column_of_names_alone_is_no_labels(tmp_path, folder):
    names = [f"{number}.png" for number in range(6)]
    path = written(tmp_path / "a.csv", lines(["filename", *names]))
    assert "only the column 'filename'" in refusal(folder, labels=path)
    assert dataset(IMAGES, labels=path, label_column=1).labels == names


def test_nested_lists_are_read_as_arrays_are():
    numbers = np.array(DIGITS, int)
    for labels in numbers[:, None].tolist(), np.eye(6)[numbers].tolist(), map(np.array, numbers):
        assert dataset(IMAGES, labels=labels).labels == DIGITS


@pytest.mark.parametrize("holder", [list, np.array, pd.Series])
@pytest.mark.parametrize("gap", [None, np.nan])
def test_a_missing_label_is_no_class(holder, gap):
    assert "at position 2" in refusal(IMAGES, labels=holder([1, 2, gap, 1, 2, 1]))


def test_a_limit_that_leaves_whole_stacks_unread(tmp_path):
    np.save(tmp_path / "a.npy", IMAGES[:3])
    np.save(tmp_path / "b.npy", IMAGES[3:])
    assert dataset(tmp_path, shape="3x4", limit=2, labels=DIGITS).labels == DIGITS[:2]


@pytest.mark.parametrize("suffix", [".csv", ".txt"])
@pytest.mark.parametrize("header", [[], ["label"], ["Class name"]])
@pytest.mark.parametrize("pattern", ["day {}", "{} days", "class {}"])
def test_labels_of_two_words_are_not_two_columns(tmp_path, suffix, header, pattern):
    for numbers in "312465", "112233":
        labels = list(map(pattern.format, numbers))
        path = written(tmp_path / f"a{suffix}", lines([*header, *labels]))
        assert dataset(IMAGES, labels=path).labels == labels


def test_the_header_shows_that_a_separator_is_part_of_the_labels(tmp_path, folder):
    for labels in ["0,5", "1,5"] * 3, ["a;b", "a;c"] * 3, ["green tea", "red wine"] * 3:
        path = written(tmp_path / "a.csv", lines(["label", *labels]))
        assert dataset(IMAGES, labels=path).labels == labels
        assert dataset(IMAGES, labels=path, label_column="label").labels == labels
    labels = ["a|b", "a|c"] * 3
    assert by_file(folder, written(path, "file,label\n" + lines(NAMES, labels))) == labels


def test_a_title_above_two_columns_does_not_join_them(tmp_path):
    path = written(tmp_path / "a.csv", "Labels\n" + lines([17, 23, 5, 8, 40, 9], WORDS))
    assert "--label-column" in refusal(IMAGES, labels=path)
    assert dataset(IMAGES, labels=path, label_column=2).labels == WORDS


def test_a_label_that_is_no_valid_unicode_is_spelled_out():
    assert dataset(np.ones((2, 3, 5)), labels=["\udcff", "a"]).labels == ["\\udcff", "a"]
