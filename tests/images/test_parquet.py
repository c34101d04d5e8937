import io
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from pyarrow import parquet

from otdist import InputWarning
from otdist.images import limits
from tests.images.blobs import GAPPY, X
from tests.images.reading import dataset, pixels, refusal

FLAT, LABELS = X.reshape(6, 144), [0, 1, 1, 0, 1, 0]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(limits, "PIECE_PIXELS", 600)


def saved(path, metadata=None, **columns):
    parquet.write_table(pa.table(columns, metadata=metadata), path, row_group_size=3)
    return path


def encoded(image, kind="PNG"):
    Image.fromarray(image.astype("u1")).save(buffer := io.BytesIO(), kind)
    return buffer.getvalue()


def test_pictures_as_a_hub_ships_them(tmp_path):
    cells = [
        {"bytes": encoded(x, "TIFF" if n else "PNG"), "path": f"{n}.png"} for n, x in enumerate(X)
    ]
    about = {
        "huggingface": json.dumps({"info": {"features": {"label": {"names": ["cat", "dog"]}}}})
    }
    read = dataset(saved(tmp_path / "train-0.parquet", about, image=cells, label=LABELS))
    assert_array_equal(read.all, X)
    assert (read.names[1], read.labels[:2]) == ("1.png", ["cat", "dog"])
    cells[2]["bytes"], cells[3] = cells[2]["bytes"][:40], None
    path = saved(tmp_path / "train-1.parquet", about, image=cells, label=LABELS)
    assert "image 3 of" in (said := refusal(path)) and "image 2 of" in said
    read = dataset(tmp_path, skip_bad=True)
    assert_array_equal(read.all, np.r_[X, X[[0, 1, 4, 5]]])
    assert read.names[-1] == "train-1.parquet#5"


@pytest.mark.parametrize(
    "column",
    [X.tolist(), FLAT.tolist(), pa.FixedShapeTensorArray.from_numpy_ndarray(X), [*map(encoded, X)]],
    ids=["nested", "flat", "tensor", "bytes"],
)
def test_one_column_holds_the_images(tmp_path, column):
    path = saved(tmp_path / "a.parquet", id=list("abcdef"), x=column, label=LABELS, weight=LABELS)
    shape = X.shape[1:] if column == FLAT.tolist() else None
    read = dataset(path, shape=shape)
    assert_array_equal(read.all, X)
    assert (read.names, read.labels) == (list("abcdef"), list("011010"))
    assert_array_equal(pixels(path, limit=5, shape=shape), X[:5])


def test_two_columns_of_pictures_are_asked_about(tmp_path):
    path = saved(tmp_path / "a.parquet", scan=[*map(encoded, X)], label=[*map(encoded, X > 9)])
    assert "--key" in refusal(path)
    assert_array_equal(pixels(f"{path}:label"), X > 9)


def test_a_column_for_each_pixel(tmp_path):
    frame = pd.DataFrame(GAPPY.reshape(6, 144), list("abcdef")).add_prefix("pixel")
    frame.assign(kind=LABELS, age=3).to_parquet(path := tmp_path / "a.parquet")
    assert "--mask nan" in refusal(path)
    with pytest.warns(InputWarning, match="left out: age"):
        read = dataset(path, mask="nan", label_column="kind")
    assert_array_equal(read.all, GAPPY)
    assert (read.names, read.labels) == (list("abcdef"), list("011010"))


def test_lists_of_several_lengths_are_refused(tmp_path):
    assert "length" in refusal(saved(tmp_path / "a.parquet", x=[[1, 2, 3, 4], [1, 2, 3]]))


def test_a_table_beside_pictures_is_passed_over(tmp_path):
    saved(tmp_path / "notes.parquet", age=LABELS)
    (tmp_path / "a.png").write_bytes(encoded(X[0]))
    assert dataset(tmp_path).names == ["a.png"]
