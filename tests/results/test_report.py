"""What the page holds. test_report_browser.py tests what it does."""

import base64
import io
import json
import re
import zlib

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.distance import cdist, pdist

import otdist
from otdist.results.report import gallery, pictures
from tests.filled_stores import filled_store, random_distances

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def report_of(tmp_path, matrix, *arguments, **keywords):
    filled_store(tmp_path / "s", matrix, *arguments, **keywords)
    page = otdist.open(tmp_path / "s").report(tmp_path / "r.html").read_text()
    return page, json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


def section(page, name):
    return re.search(rf'<section id="{name}">.*?</section>', page, re.DOTALL)[0]


def images_in(page, name):
    return list(map(int, re.findall(r'data-image="(\d+)"', section(page, name))))


def atlas_of(page):
    png = base64.b64decode(re.search(r"data:image/png;base64,([^\"]+)", page)[1])
    return np.asarray(Image.open(io.BytesIO(png)))


def test_planted_structure_is_found(tmp_path):
    rng = np.random.default_rng(0)
    labels = np.arange(60) % 3
    points = rng.normal(size=(60, 2)) + 20 * np.eye(3, 2)[labels]
    points[17] += 6
    points[41] = points[2] + 1e-3
    matrix = cdist(points, points)
    page, data = report_of(tmp_path, matrix, 32, labels=labels)

    assert images_in(page, "outliers")[0] == 17
    closest = np.transpose(np.triu_indices(60, 1))[pdist(points).argsort()[:10]]
    assert images_in(page, "duplicates") == closest.ravel().tolist()
    assert "2 images have a neighbour at 10%" in page
    assert images_in(page, "medoids")[0] == matrix.sum(axis=1).argmin()
    assert f">{matrix[labels == 0][:, labels == 1].mean():.3g}</td>" in section(page, "classes")
    assert sum(map(int, re.findall(r": (\d+) pairs?\"", section(page, "histogram")))) == 60 * 59 / 2
    for order in data["heat"]["orders"][:2]:
        assert np.count_nonzero(np.diff(labels[order["rows"]])) == 2
    assert [layout["name"] for layout in data["map"]["layouts"]] == ["t-SNE", "MDS"]
    for layout in data["map"]["layouts"]:
        nearest = cdist(layout["points"], layout["points"]).argsort(axis=1)[:, 1]
        np.testing.assert_array_equal(labels[nearest], labels)
    assert "Sampled" not in page and str(tmp_path) not in page


@pytest.mark.parametrize("against", [False, True])
@pytest.mark.parametrize("most_images", [10, 1000])
def test_a_sample_says_so_and_keeps_true_neighbours(tmp_path, monkeypatch, against, most_images):
    monkeypatch.setattr(gallery, "MOST_SAMPLED", 12)
    monkeypatch.setattr(gallery, "_MOST_IMAGES", most_images)
    matrix = random_distances(300)[:, 100 * against :]
    images = np.ones((300, 1, 2))
    images[:, 0, 0] = np.arange(300) % 256 / 255
    page, data = report_of(tmp_path, matrix, 128, against=against, images=images)

    assert "random sample: 12 of the 300 images" in page
    numbers = np.array([int(image["name"]) for image in data["images"]])
    searchable = [place for place, image in enumerate(data["images"]) if "neighbors" in image]
    assert (len(searchable) == 300) == (most_images == 1000) == ("are listed for" not in page)
    assert {*data["map"]["images"], *images_in(page, "outliers")} <= set(searchable)
    for place in searchable:
        expected = matrix[numbers[place]].argsort()[not against :][:10]
        np.testing.assert_array_equal(numbers[data["images"][place]["neighbors"]], expected)
    first_pixels = atlas_of(page)[:, ::2].ravel()
    np.testing.assert_array_equal(first_pixels[searchable], numbers[searchable] % 256)

    heat = data["heat"]
    levels = np.frombuffer(zlib.decompress(base64.b64decode(heat["levels"])), np.uint8)
    block = matrix[np.ix_(numbers[heat["rows"]], numbers[heat["columns"]])]
    painted = heat["low"] + levels / heat["top"] * (heat["high"] - heat["low"])
    np.testing.assert_allclose(painted, block.clip(heat["low"], heat["high"]).ravel(), atol=0.01)


def test_noise_and_long_names_keep_within_their_shares_of_the_page(tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "_MOST_TEXT_BYTES", 500_000)
    monkeypatch.setattr(pictures, "_MOST_PNG_BYTES", 50_000)
    names = [f"{number}{'<' * 5000}" for number in range(400)]
    noise = np.random.default_rng(0).random((400, 30, 30))
    page, _ = report_of(tmp_path, random_distances(400), 256, names=names, images=noise)
    assert len(page) < 900_000
    assert "random sample" in page


@pytest.mark.parametrize(
    ("matrix", "keywords"),
    [
        (np.zeros((1, 1)), {"labels": ["a"]}),
        (np.ones((1, 1)), {"against": True, "labels": ["a"], "column_labels": ["b"]}),
        (random_distances(2), {"labels": "ab"}),
        (np.zeros((35, 35)), {}),
        (1 - np.eye(35), {"labels": range(35)}),
        (1e-200 * random_distances(9), {}),
        (1e200 * random_distances(9), {"labels": "abcabcabc"}),
        (np.random.default_rng(0).random((9, 9)), {"images": np.ones((9, 700))}),
        (random_distances(9), {"images": np.full((9, 2, 3, 4), 1e308), "dtype": "float32"}),
        (random_distances(9)[:1], {"against": True, "column_labels": "abcabcabc"}),
        (random_distances(9)[:, :1], {"against": True, "labels": "abcabcabc"}),
    ],
)
def test_degenerate_matrices_have_a_report(tmp_path, matrix, keywords):
    page, data = report_of(tmp_path, matrix, 64, **keywords)
    assert len(data["map"]["images"]) == len(matrix)
    assert not re.search(r">[^<]*\b(nan|inf|None)\b", page.split("<main>")[0].split("<body>")[1])
    assert atlas_of(page).max() == 255


@pytest.mark.parametrize("against", [False, True])
@pytest.mark.parametrize("solved", [[], [(0, 0)], [(0, 1)], [(0, 0), (0, 1), (1, 1)]])
def test_any_unfinished_store_has_a_report_that_says_so(tmp_path, against, solved):
    labels = np.arange(10) % 3
    with pytest.warns(UserWarning, match="unfinished"):
        page, _ = report_of(
            tmp_path,
            random_distances(10),
            labels=labels,
            column_labels=labels,
            against=against,
            leave_out=set(np.ndindex(3, 3)) - set(solved),
        )
    status = otdist.open(tmp_path / "s").status()
    assert f"{status.pairs_total - status.pairs_done} of {status.pairs_total} pairs are not" in page


def test_many_classes_are_cut_to_the_largest(tmp_path):
    page, _ = report_of(tmp_path, random_distances(70), 70, labels=[*range(69), 68])
    assert "the 40 largest of 69 classes" in page
    assert section(page, "classes").count("--nearness") == 40 * 40
    assert ">68</th>" in page


def test_a_damaged_store_has_no_report(tmp_path):
    filled_store(tmp_path / "s", random_distances(9))
    (tmp_path / "s/distance/c/1/0").unlink()
    with pytest.raises(otdist.RunError, match="verify --repair"):
        otdist.open(tmp_path / "s").report(tmp_path / "r.html")
    assert not (tmp_path / "r.html").exists()
