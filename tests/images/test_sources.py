import gzip
import os
import shutil
import zipfile

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from PIL import Image
from sklearn.datasets import load_digits

import otdist
from otdist.images import limits
from tests.images.reading import dataset, idx_bytes, image, random_images, refusal, written

NAMES = ["Cats/2.png", "Cats/10.PNG", "dogs/a b.Tif", "dogs/young/1.bmp", "猫/写真 [1].pgm"]
LABELS = ["Cats", "Cats", "dogs", "dogs/young", "猫"]
IMAGES = random_images(5, 6, 9)


def save(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path)


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "my scans"
    for name, pixels in zip(NAMES, IMAGES, strict=True):
        save(folder / name, pixels)
    clutter = ".DS_Store Cats/._2.png Cats/Thumbs.db README README.txt notes.txt .git/a.png "
    for name in (clutter + "__MACOSX/b.png labels.csv run.py").split():
        written(folder / name, "something else")
    written(folder / "sizes.csv", "id,width\n1,9\n2,9\n")
    return folder


def test_a_folder_a_glob_and_a_zip_archive_agree(folder, tmp_path):
    inside = shutil.make_archive(tmp_path / "inside", "zip", folder)
    for source in folder, f"{folder}/", f"{folder}/**/*", f"{folder}/*", inside:
        read = dataset(source)
        assert (read.names, read.labels) == (NAMES, LABELS)
        assert_array_equal(read.all, IMAGES)
    around = shutil.make_archive(tmp_path / "around", "zip", tmp_path, folder.name)
    assert dataset(around).labels == LABELS


def test_a_list_keeps_its_order(folder):
    paths = [folder / name for name in NAMES[::-1]]
    listed = written(folder / "chosen.txt", "\r\n".join(NAMES[::-1]))
    for source in paths, np.array(list(map(str, paths))), iter(paths), listed:
        read = dataset(source)
        assert read.labels == LABELS[::-1]
        assert_array_equal(read.all, IMAGES[::-1])
    assert len(dataset([folder / "Cats", paths[0], paths[0]])) == 4


def test_a_flat_folder_has_no_labels(folder):
    assert dataset(folder / "Cats").labels is None
    assert dataset(f"{folder}/Cats/*.png").names == ["2.png"]


def test_links_and_names_that_are_not_utf8(folder):
    (folder / "dogs" / "back").symlink_to(folder)
    (folder / "Cats" / "2.png").rename(folder / "Cats" / os.fsdecode(b"caf\xe9.png"))
    assert dataset(folder).names[:3] == ["Cats/10.PNG", "Cats/caf\\xe9.png", "dogs/a b.Tif"]


def test_all_bad_files_are_reported_together_or_skipped(folder):
    save(folder / "black.png", np.zeros((6, 9), np.uint8))
    save(folder / "negative.tif", -np.ones((6, 9), np.float32))
    written(folder / "cut.png", (folder / NAMES[0]).read_bytes()[:60])
    written(folder / "nothing.jpg", b"")
    written(folder / "phone.HEIC", b"\0\0\0\x18ftypheic")
    (folder / "gone.png").symlink_to("nowhere")
    os.mkfifo(folder / "pipe.png")
    reasons = {
        "black.png": "is empty",
        "cut.png": "is truncated",
        "gone.png": "cannot be opened",
        "negative.tif": "has a negative pixel",
        "nothing.jpg": "is empty (0 bytes)",
        "phone.HEIC": "is a .heic file",
        "pipe.png": "is a folder, a pipe",
    }
    message, read = refusal(folder), dataset(folder, skip_bad=True)
    assert "7 bad images" in message and "--skip-bad" in message
    assert [name for name, _ in read.skipped] == list(reasons)
    for name, reason in read.skipped:
        assert reason.startswith(reasons[name]) and f"{name} {reason}" in message
    assert read.names == NAMES
    assert_array_equal(read.all, IMAGES)


def test_a_file_that_fails_at_its_end_is_skipped_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PIECE_PIXELS", 600)
    many = random_images(500, 6, 9)
    data = bytearray(gzip.compress(idx_bytes(many), compresslevel=0))
    data[100] ^= 1
    for name, content in ("1", idx_bytes(IMAGES)), ("2", data), ("3", idx_bytes(IMAGES[::-1])):
        written(tmp_path / f"{name}.idx", content)
    read = dataset(tmp_path, shape="6x9", skip_bad=True)
    assert [name for name, _ in read.skipped] == ["2.idx"]
    assert_array_equal(read.all, [*IMAGES, *IMAGES[::-1]])


def test_mixed_sizes_suggest_resize(folder):
    save(folder / "turned.png", IMAGES[0].T)
    message = refusal(folder, skip_bad=True)
    assert "9x6: turned.png" in message and "--resize 6x9" in message
    assert dataset(folder, resize="6x9").shape == (6, 9)


def test_mixed_depths_keep_their_values(folder):
    deep = IMAGES[0].astype(np.uint16) * 257
    save(folder / "deep.png", deep)
    assert_array_equal(dataset(folder).all, [*IMAGES[:2], deep, *IMAGES[2:]])


def test_what_is_no_data_set(folder, tmp_path):
    written(tmp_path / "papers" / "a.pdf", "x")
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    for source, options, words in [
        (tmp_path / "absent", {}, "does not exist"),
        ("", {}, "does not exist"),
        ("gs://bucket/a.npy", {}, "download"),
        (tmp_path / "papers", {}, "holds no image files. Its other files are: 1 .pdf"),
        (f"{tmp_path}/*.gif", {}, "matches no image files"),
        (tmp_path / "empty.zip", {}, "no image files"),
        (written(tmp_path / "cut.zip", b"PK\3\4"), {}, "not a readable zip file"),
        (written(tmp_path / "a.xlsx", b"PK\3\4"), {}, "save it as CSV"),
        (written(tmp_path / "a.bin", bytes(range(99))), {}, "none of the formats"),
        ("sample:faces", {}, "sample:digits and sample:squares"),
        (folder, {"volumes": True}, "three axes"),
        (folder, {"shape": "3x3"}, "use --resize"),
        (folder, {"read": image}, "is a folder"),
    ]:
        assert words in refusal(source, **options)


def test_the_samples():
    digits, expected = dataset("sample:digits"), load_digits()
    assert_array_equal(digits.all, expected.images)
    assert digits.labels == list(map(str, expected.target))
    squares = dataset("sample:squares").all
    assert squares.shape == (100, 20, 20)
    assert 24 < squares[squares > 1].mean() < 27 and squares.max() <= 50
    for square in squares:
        assert np.ptp(np.argwhere(square > 1), axis=0).tolist() == [5, 5]
    assert_array_equal(dataset("sample:squares", limit=3).all, squares[:3])


def test_a_class_may_have_the_name_of_a_file_that_is_passed_over(tmp_path):
    for name, pixels in zip(["copying", "license", "readme"], IMAGES, strict=False):
        save(tmp_path / "papers" / name / "a.png", pixels)
    archive = shutil.make_archive(tmp_path / "a", "zip", tmp_path / "papers")
    for source in tmp_path / "papers", f"{tmp_path}/papers/*", archive:
        assert dataset(source).labels == ["copying", "license", "readme"]


@pytest.mark.parametrize(
    "text",
    [
        "id,width,height,area,mass\n1,9,6,54,7\n2,9,6,54,8\n",
        "filename,label,x0,y0,x1,y1\n2.png,1,1,2,3,4\n10.PNG,0,1,2,3,4\n",
        "2,1\n10,0\n11,1\n",
    ],
)
def test_a_table_about_the_pictures_is_not_resized_into_one(folder, text):
    written(folder / "train.csv", text)
    np.savetxt(folder / "image.csv", IMAGES[0], delimiter=",")
    assert dataset(folder, resize="3x3", mixed=True).names == [*NAMES[:4], "image.csv", NAMES[4]]


def test_a_list_may_hold_globs_and_archives(folder, tmp_path):
    archive = shutil.make_archive(tmp_path / "dogs", "zip", folder / "dogs")
    read = dataset([f"{folder}/Cats/*", archive])
    assert read.names[1:3] == [f"{folder}/Cats/10.PNG", f"{archive}/a b.Tif"]
    assert read.labels == ["my scans/Cats", "my scans/Cats", "dogs.zip", "dogs.zip/young"]
    assert_array_equal(read.all, IMAGES[:4])
    assert "matches no image files" in refusal([archive, f"{folder}/*.gif"])
    assert "Unpack it first" in refusal(f"{archive}:young")


def test_what_a_shell_wildcard_brings_along_is_passed_over(tmp_path):
    for number in range(2):
        np.savetxt(tmp_path / f"{number}.csv", IMAGES[number], delimiter=",")
    written(tmp_path / "Thumbs.db", bytes(99))
    written(tmp_path / "README.md", "Two scans")
    labels = written(tmp_path / "y.txt", "3\n4\n")
    read = dataset(sorted(tmp_path.iterdir()), labels=labels)
    assert read.labels == ["3", "4"]
    assert_array_equal(read.all, IMAGES[:2])


def test_a_glob_in_a_folder_with_brackets(tmp_path):
    save(tmp_path / "scans [1]" / "a.png", IMAGES[0])
    assert dataset(f"{tmp_path}/scans [1]/*.png").names == ["a.png"]


def test_idx_files_in_a_folder_are_stacks(tmp_path):
    written(tmp_path / "images-idx3-ubyte", idx_bytes(IMAGES))
    assert_array_equal(dataset(tmp_path).all, IMAGES)


def test_a_key_after_a_file_without_names_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", IMAGES)
    assert "has no names" in refusal(f"{tmp_path}/a.npy:test")


def test_a_zarr_array_that_mentions_otdist_is_no_store(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=IMAGES, attributes={"for": "otdist"})
    assert_array_equal(dataset(tmp_path / "a.zarr").all, IMAGES)


def test_an_exported_matrix_beside_the_pictures_is_no_image(tmp_path):
    for number, pixels in enumerate(IMAGES):
        save(tmp_path / "scans" / f"s{number}.png", pixels)
    matrix = otdist.run(tmp_path / "scans", tmp_path / "scans.zarr", progress=False)
    matrix.export(tmp_path / "scans" / "distances.csv")
    assert otdist.pairwise(tmp_path / "scans", resize="6x9").shape == (5, 5)


def test_an_array_beside_the_pictures_is_asked_about(folder):
    np.save(folder / "more.npy", IMAGES[0])
    assert "--no-mixed" in refusal(folder)
    assert [len(dataset(folder, mixed=it)) for it in (True, False)] == [6, 5]


def test_a_mistyped_folder_is_not_skipped_as_a_bad_image(folder):
    assert "does not exist" in refusal([folder / "Cats", folder / "dgos"], skip_bad=True)


def test_one_image_in_place_of_a_set_is_explained():
    assert "1-D histogram" in refusal(np.tri(5, k=-1))
