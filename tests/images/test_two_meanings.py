"""Input with two meanings is refused, and each keyword that the refusal names gives its own."""

import io
import json

import numpy as np
import pyarrow as pa
import pytest
import xarray as xr
from PIL import Image
from pyarrow import parquet

import otdist
from otdist import InputError


def dots(columns, shape=(10, 12)):
    """An image for each column, whose one lit pixel lies there."""
    images = np.zeros((len(columns), *shape), np.uint8)
    images[np.arange(len(columns)), 1, columns] = 200
    return images


def apart(columns):
    return abs(np.subtract.outer(columns, columns))


COLUMNS = [0, 1, 3, 7, 8, 11]
CHANNELS = dots(COLUMNS).reshape(3, 2, 10, 12)


@pytest.mark.parametrize(
    "images",
    [
        CHANNELS,
        np.moveaxis(CHANNELS, 1, -1),
        list(CHANNELS),
        xr.DataArray(CHANNELS, dims=("time", "band", "y", "x")),
        xr.DataArray(dots(COLUMNS), dims=("band", "y", "x")),
    ],
)
def test_channels_are_refused_or_each_an_image(images):
    with pytest.raises(InputError, match='channel="each"'):
        otdist.pairwise(images)
    assert np.array_equal(otdist.pairwise(images, channel="each"), apart(COLUMNS))


def test_each_colour_of_a_picture_can_be_an_image(tmp_path):
    for number, colours in enumerate(dots(COLUMNS).reshape(2, 3, 10, 12)):
        Image.fromarray(np.moveaxis(colours, 0, -1)).save(tmp_path / f"{number}.png")
    assert np.array_equal(otdist.pairwise(tmp_path, channel="each"), apart(COLUMNS))


def test_a_transformer_refuses_channels():
    with pytest.raises(InputError, match=r"channel=N.*shape=\(2, 10, 12\)"):
        otdist.DistanceTransformer().fit(CHANNELS)
    with pytest.raises(InputError, match="one row for each sample"):
        otdist.DistanceTransformer(channel="each").fit(CHANNELS)
    found = otdist.DistanceTransformer(channel=1).fit_transform(CHANNELS)
    assert np.array_equal(found, apart(COLUMNS[1::2]))


def test_plain_volumes_need_no_keyword():
    volumes = np.zeros((2, 6, 8, 8))
    volumes[0, 0, 0, 0] = volumes[1, 5, 0, 1] = 1
    assert otdist.pairwise(volumes)[0, 1] == otdist.solve(*volumes).value == 6


def test_rows_of_square_length_are_pictures_or_histograms(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", np.eye(9)[[0, 4]], delimiter=",")
    with pytest.raises(InputError, match=r"shape=\(3, 3\).*shape=9"):
        otdist.pairwise(path)
    assert [otdist.pairwise(path, shape=it)[0, 1] for it in ("3x3", 9)] == [2, 4]


def test_a_first_row_that_counts_is_a_header_or_an_image(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", [range(6), *np.eye(6)[1:4]], "%d", ",")
    with pytest.raises(InputError, match=r"header=True.*header=False"):
        otdist.pairwise(path, shape=6)
    assert [len(otdist.pairwise(path, shape=6, header=it)) for it in (True, False)] == [3, 4]


def test_ink_on_twelve_bit_paper_needs_its_white():
    a, b = np.where(dots([1, 9]), 0, 4095).astype(np.uint16)
    with pytest.raises(InputError, match="white=4095"):
        otdist.solve(a, b, invert=True)
    assert otdist.solve(a, b, invert=True, white=4095).value == 8


def test_stating_the_white_that_a_store_assumed_continues_it(tmp_path):
    images, keywords = 255 - dots([1, 9]), {"invert": True, "workers": 1, "progress": False}
    otdist.run(images, tmp_path / "s.zarr", **keywords)
    assert otdist.run(images, tmp_path / "s.zarr", white=255, **keywords)[0, 1] == 8
    with pytest.raises(InputError, match="white is not set there"):
        otdist.run(images, tmp_path / "s.zarr", white=300, **keywords)


@pytest.mark.parametrize("columns", [2, 3])
def test_an_array_of_points_is_not_taken_for_an_image(columns):
    points = np.random.default_rng(0).random((20, columns))
    for call in (
        lambda: otdist.solve(points, points),
        lambda: otdist.pairwise([points, points]),
        lambda: otdist.DistanceTransformer().fit(np.stack([points, points])),
    ):
        with pytest.raises(InputError, match=r"Points.*shape=\(20, "):
            call()
    assert otdist.solve(points, points, shape=points.shape).value == 0
    assert otdist.pairwise(points).shape == (20, 20)


def named(columns, names):
    return xr.DataArray(dots(columns), {"sample": list(names)}, ("sample", "y", "x"))


def test_pairs_go_by_name_or_by_position():
    X, Y = named([0, 0, 0], "abc"), named([2, 3, 1], "bca")
    assert otdist.paired(X, Y).tolist() == [1, 2, 3]
    assert otdist.paired(X, Y, match="position").tolist() == [2, 3, 1]
    assert otdist.paired(X, named([2, 3, 1], "def")).tolist() == [2, 3, 1]
    with pytest.raises(InputError, match=r'lacks 1 of the 3 names.*match="position"'):
        otdist.paired(X, named([2, 3, 1], "bcd"))
    with pytest.raises(InputError, match="no names"):
        otdist.paired(X.values, Y, match="names")
    # The places of a bare array are no names, though they look like these.
    assert otdist.paired(list(X.values), named([2, 3, 1], [1, 2, 0])).tolist() == [2, 3, 1]


def test_derivatives_keep_the_order_of_their_own_set():
    X, Y = named([0, 5, 9], "abc"), named([2, 3, 1], "bca")
    by_name, in_order = otdist.gradients(X, Y), otdist.gradients(X, Y[[2, 0, 1]])
    assert np.array_equal(by_name.x, in_order.x)
    assert np.array_equal(by_name.y[[2, 0, 1]], in_order.y)


def test_a_parquet_table_with_lists_of_one_picture_and_withheld_labels(tmp_path):
    def cell(pixels):
        Image.fromarray(pixels).save(data := io.BytesIO(), "png")
        return [{"bytes": data.getvalue()}]

    about = {"info": {"features": {"label": {"names": ["cat", "dog"]}}}}
    columns = {"images": list(map(cell, dots([2, 7]))), "label": [1, -1], "n": [5, 1]}
    path = tmp_path / "a.parquet"
    parquet.write_table(pa.table(columns, metadata={"huggingface": json.dumps(about)}), path)
    stored = otdist.run(path, tmp_path / "s.zarr", workers=1, progress=False)
    assert (stored[0, 1], stored.labels) == (5, ["dog", ""])


def test_many_files_with_one_fault_share_a_line(tmp_path):
    for number in range(76):
        np.save(tmp_path / f"{number}.npy", np.zeros((3, 3)))
    with pytest.raises(InputError, match="76 bad images") as caught:
        otdist.pairwise(tmp_path)
    assert str(caught.value).count("is empty") == 1


def test_the_suggested_key_is_the_field_and_not_the_largest_array():
    rain = ("time", "lat", "lon"), np.ones((2, 2, 2))
    both = xr.Dataset({"time_vectors": (("time", "part"), np.ones((2, 6))), "pr": rain})
    with pytest.raises(InputError, match='key="pr"'):
        otdist.pairwise(both)
