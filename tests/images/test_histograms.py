"""`histogram`: which points an image becomes, and that a store keeps them with a thumbnail."""

import numpy as np
import ot
import pytest
import tifffile
from PIL import Image
from skimage.color import rgb2lab
from typer.testing import CliRunner

import otdist
from otdist.cli.app import app
from otdist.images.options import ReadOptions
from otdist.images.reading import read_images
from otdist.store.store import Store

PHOTO = np.random.default_rng(0).integers(0, 256, (9, 11, 3), np.uint8)
RED, BLUE = np.full((8, 9, 3), (255, 0, 0), np.uint8), np.full((12, 8, 3), (0, 0, 255), np.uint8)


def points_of(image, histogram="lab", **keywords):
    """A row for each point, in sorted order: its position, and then its weight."""
    with read_images([image], ReadOptions(histogram=histogram, **keywords)) as images:
        found = images.images()
    return in_order(found.support.positions, found.values[0])


def in_order(positions, weights):
    rows = np.column_stack([positions, weights])
    return rows[np.lexsort(rows.T[::-1].round(3))]


def test_with_fine_bins_the_points_are_the_colours_of_scikit_image():
    expected = in_order(rgb2lab(PHOTO).reshape(-1, 3), np.full(99, 1 / 99))
    np.testing.assert_allclose(points_of(PHOTO, bins=4096), expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.uint8, float])
def test_a_point_is_the_mean_of_the_pixels_in_its_bin(dtype):
    photo = np.random.default_rng(1).integers(0, 256, (200, 300, 3), np.uint8)
    lab = rgb2lab(photo).reshape(-1, 3)
    bins = np.floor(lab / [20, 44, 44] + [0, 2.5, 2.5]).clip(0, 4) @ [25, 5, 1]
    groups = [lab[bins == number] for number in np.unique(bins)]
    expected = in_order([each.mean(0) for each in groups], [len(it) / len(lab) for it in groups])
    found = points_of(photo if dtype is np.uint8 else photo / 255, bins=5)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_every_form_of_a_picture_gives_the_same_points(tmp_path):
    tifffile.imwrite(tmp_path / "deep.tif", PHOTO * np.uint16(257), photometric="rgb")
    opaque = np.dstack([PHOTO, np.full((9, 11), 255, np.uint8)])
    with_clear_half = np.vstack([opaque, np.full_like(opaque, (9, 200, 9, 0))])
    Image.fromarray(with_clear_half).save(tmp_path / "clear.png")
    with_gaps = np.vstack([PHOTO / 255, np.full(PHOTO.shape, np.nan)])
    forms = tmp_path / "deep.tif", tmp_path / "clear.png", with_gaps, PHOTO.transpose(2, 0, 1)
    for form in *forms, PHOTO.repeat(3, axis=0)[::-1], (PHOTO / 255).astype(np.float32):
        np.testing.assert_allclose(points_of(form), points_of(PHOTO), atol=1e-4)
    np.testing.assert_allclose(points_of(PHOTO.astype(int), white=255), points_of(PHOTO), atol=1e-6)


@pytest.mark.parametrize("mode", ["L", "P", "1"])
def test_grey_and_palette_pictures_have_the_colours_that_they_show(tmp_path, mode):
    picture = Image.fromarray(PHOTO).convert(mode)
    picture.save(tmp_path / "a.png")
    np.testing.assert_allclose(points_of(tmp_path / "a.png"), points_of(picture.convert("RGB")))


def test_a_pixel_counts_by_its_opacity():
    picture = Image.fromarray(np.array([[[255, 0, 0, 255], [0, 0, 255, 85]]], np.uint8))
    np.testing.assert_allclose(points_of(picture)[:, 3], [0.25, 0.75])


def test_values_may_be_negative_and_masked_pixels_do_not_count():
    field = np.ma.masked_equal([[-4.0, -3, 7, 50], [8, 8, 9, -3]], 50)
    np.testing.assert_allclose(points_of(field, "values", bins=2), [[-10 / 3, 3 / 7], [8, 4 / 7]])
    assert points_of(RED, "values", color=True).tolist() == [[255, 0, 0, 1]]
    assert points_of(RED, "values", channel=1).tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("image", "keywords", "words"),
    [
        (PHOTO.astype(float), {}, "where white is"),
        (PHOTO.astype(int), {}, "where white is"),
        (PHOTO.astype(np.uint16), {}, "where white is"),
        (PHOTO / 255 - 0.5, {}, "negative pixel"),
        (np.where(PHOTO > 9, 0.5, np.inf), {}, "infinite"),
        (Image.fromarray(PHOTO).convert("CMYK"), {}, "CMYK"),
        (Image.new("RGBA", (4, 4)), {}, "transparent"),
        (otdist.Points([[0, 0, 0]]), {}, "needs pixels"),
        (PHOTO, {"resize": (4, 4)}, "resize"),
        (PHOTO, {"invert": True}, "invert"),
        (PHOTO, {"channel": 0}, "all channels"),
        (PHOTO, {"histogram": None, "bins": 4}, "bins belongs"),
    ],
)
def test_refusals(image, keywords, words):
    with pytest.raises(otdist.InputError, match=words):
        points_of(image, **keywords)


def test_a_tiff_in_cmyk_is_refused(tmp_path):
    Image.fromarray(PHOTO).convert("CMYK").save(tmp_path / "print.tif")
    with pytest.raises(otdist.InputError, match=r"print\.tif.* CMYK"):
        points_of(tmp_path / "print.tif")


def test_red_is_as_far_from_blue_as_cielab_says():
    expected = np.linalg.norm(rgb2lab(RED)[0, 0] - rgb2lab(BLUE)[0, 0])
    assert otdist.solve(RED, BLUE, histogram="lab").value == pytest.approx(expected)


def test_neighbors_of_a_folder_of_photos_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    random = np.random.default_rng(2)
    photos = [random.integers(0, random.integers(20, 99, 3), (9 + n, 20, 3)) for n in range(12)]
    for number, photo in enumerate(photos):
        Image.fromarray(photo.astype(np.uint8)).save(f"photos/{number:02}.png")
    command = "neighbors photos/ --histogram lab -k 10 -o similar.zarr"
    result = CliRunner().invoke(app, command.split())
    assert result.exit_code == 0, result.output
    sets = [points_of(photo.astype(np.uint8)) for photo in photos]
    costs = [
        [
            ot.emd2(a[:, 3].copy(), b[:, 3].copy(), ot.dist(a[:, :3], b[:, :3], "minkowski"))
            for b in sets
        ]
        for a in sets
    ]
    found = otdist.open("similar.zarr")
    np.testing.assert_allclose(found.distance, np.sort(costs)[:, 1:11], rtol=1e-6)


def test_thumbnails_follow_an_append_and_a_sync_and_are_restored(tmp_path):
    folder, address = tmp_path / "photos", str(tmp_path / "out.zarr")
    folder.mkdir()

    def colours_after(**keywords):
        with pytest.warns(otdist.InputWarning, match="transparent"):
            otdist.run(folder, address, histogram="lab", workers=1, skip_bad=True, **keywords)
        store = Store.open(address)
        return store.thumbnails("row", 0, store.shape[0])[:, 24, 24].tolist()

    red, green, blue = [255, 0, 0, 255], [0, 255, 0, 255], [0, 0, 255, 255]
    Image.new("RGBA", (4, 4)).save(folder / "bad.png")
    Image.fromarray(RED).save(folder / "b.png")
    Image.fromarray(BLUE).save(folder / "c.png")
    assert colours_after() == [red, blue]
    Image.new("RGB", (500, 20), "lime").save(folder / "a.png")
    assert colours_after(append=True) == [red, blue, green]
    (folder / "b.png").unlink()
    assert colours_after(sync=True, allow_drop=True) == [green, blue]
    (tmp_path / "out.zarr/internal/row_thumbnails/0/0/0/0").write_bytes(b"damaged")
    assert "row_thumbnails" in CliRunner().invoke(app, ["verify", address]).output
    assert colours_after() == [green, blue]


def test_a_transformer_takes_photos_of_any_sizes():
    fitted = otdist.DistanceTransformer(histogram="lab").fit([RED, BLUE])
    apart = np.linalg.norm(rgb2lab(RED)[0, 0] - rgb2lab(BLUE)[0, 0])
    np.testing.assert_allclose(fitted.transform(BLUE[None]), [[apart, 0]], atol=1e-5)


def test_a_stack_of_photos_in_a_file_is_read_as_colour(tmp_path):
    photos = np.stack([PHOTO, PHOTO // 2])
    np.save(tmp_path / "photos.npy", photos)
    found = otdist.pairwise(tmp_path / "photos.npy", histogram="lab")
    np.testing.assert_allclose(found, otdist.pairwise(list(photos), histogram="lab"))
