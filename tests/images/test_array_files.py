import gzip
import io
import struct
import zipfile

import h5py
import mrcfile
import nibabel
import numcodecs
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from otdist.images import limits
from otdist.images.reading import read_cost_matrix
from tests.images.reading import (
    dataset,
    idx_bytes,
    image,
    luminance,
    pixels,
    random_images,
    refusal,
    written,
)

IMAGES = random_images(7, 6, 9)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(limits, "PIECE_PIXELS", 120)


def npy(folder, array, name="a.npy"):
    np.save(folder / name, array)
    return folder / name


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, chunks=True, compression="gzip")


def save_zarr(path, **arrays):
    group = zarr.open_group(path, mode="w")
    for name, array in arrays.items():
        group.create_array(name, data=array, chunks=(3, *array.shape[1:]))


def save_matlab_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


CONTAINERS = {
    "a.npz": np.savez,
    "packed.npz": np.savez_compressed,
    "a.h5": save_hdf5,
    "a.zarr": save_zarr,
    "a.mat": lambda path, **arrays: scipy.io.savemat(path, arrays),
    "packed.mat": lambda path, **arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "new.mat": save_matlab_73,
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_one_array_is_read_and_several_are_asked_about(tmp_path, name):
    path, images = tmp_path / name, random_images(7, 5, 5)
    CONTAINERS[name](path, digits=images)
    assert_array_equal(pixels(path), images)
    CONTAINERS[name](path, digits=images, more=images[:4] // 2 + 1, kinds=np.arange(7.0))
    assert "digits (7x5x5)" in refusal(path)
    assert f"--key digits --labels {path}:kinds" in refusal(path)
    assert "no array named 'digit'" in refusal(path, key="digit")
    assert "several arrays" in refusal(path, key="digits", labels=path)
    read = dataset(path, key="digits", labels=f"{path}:kinds")
    assert_array_equal(read.all, images)
    assert read.labels == list("0123456")
    assert len(dataset(f"{path}:more", key="digits")) == 4


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "a.mat", "new.mat"])
def test_containers_inside_a_zip_archive(tmp_path, name):
    CONTAINERS[name](tmp_path / name, picture=IMAGES[0])
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / name, name)
    assert_array_equal(pixels(tmp_path / "all.zip"), IMAGES[:1])


@pytest.mark.parametrize("version", [2, 3])
def test_a_bare_zarr_array_and_a_zipped_one(tmp_path, version):
    zarr.create_array(tmp_path / "a", data=IMAGES, chunks=(5, 4, 4), zarr_format=version)
    assert_array_equal(pixels(tmp_path / "a"), IMAGES)
    with zarr.storage.ZipStore(tmp_path / "a.zarr.zip", mode="w") as store:
        zarr.create_array(store, data=IMAGES, zarr_format=version)
    assert_array_equal(pixels(tmp_path / "a.zarr.zip"), IMAGES)


def test_matlab_structs_cells_and_sparse_rows(tmp_path):
    path, cells = tmp_path / "a.mat", np.empty(7, object)
    cells[:] = list(IMAGES)
    flat = scipy.sparse.csc_array(IMAGES.reshape(7, -1).astype(float))
    kinds = np.array(["cat", "horse"] * 3 + ["cat"], object)
    last = np.moveaxis(IMAGES, 0, 2)
    scipy.io.savemat(path, {"set": {"x": last, "y": kinds}, "cells": cells, "flat": flat})
    assert "--shape 9x7 or --shape 6x9" in refusal(path, key="set/x")
    for key in "set/x", "cells", "flat":
        read = dataset(path, key=key, shape="6x9", labels=f"{path}:set/y")
        assert_array_equal(read.all, IMAGES)
        assert read.labels == list(kinds)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 7)
    np.savez(tmp_path / "a.npz", trap=trap, images=IMAGES)
    array = zarr.create_array(
        tmp_path / "a.zarr", shape=(7, 6, 9), dtype="u1", zarr_format=2, compressors=None,
        filters=[numcodecs.Pickle()],
    )  # fmt: skip
    written(tmp_path / "a.zarr" / "0.0.0", array.filters[0].encode(trap))
    pickle = written(tmp_path / "a.pkl", array.filters[0].encode(trap))
    for source in npy(tmp_path, trap), f"{tmp_path}/a.npz:trap", tmp_path / "a.zarr", pickle:
        assert "pickle" in refusal(source)
        assert "pickle" in refusal(IMAGES, labels=source)
    assert_array_equal(pixels(tmp_path / "a.npz", key="images"), IMAGES)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("arrange", "options", "question"),
    [
        (lambda a: a[..., None], {}, None),
        (lambda a: a[:, None], {}, None),
        (np.asfortranarray, {}, None),
        (lambda a: a.reshape(7, -1), {"shape": "6x9"}, "--shape HxW"),
        (lambda a: a.reshape(7, -1, order="F"), {"shape": "6x9", "order": "columns"}, "--shape"),
        (lambda a: np.stack([a] * 3, -1), {"color": True}, "--color or --volumes"),
        (lambda a: np.stack([a] * 3, 1), {"color": True}, "--color or --volumes"),
        (lambda a: np.moveaxis(a, 0, 2).copy(), {"shape": "6x9"}, None),
    ],
)
def test_layouts(tmp_path, arrange, options, question):
    path = npy(tmp_path, arrange(IMAGES))
    assert_array_equal(pixels(path, **options), IMAGES)
    packed = written(tmp_path / "a.npy.gz", gzip.compress(path.read_bytes()))
    assert_array_equal(pixels(packed, **options), IMAGES)
    if question:
        assert question in refusal(path)


def test_four_axes_in_each_reading(tmp_path):
    array = random_images(5, 8, 9, 3)
    path = npy(tmp_path, array)
    assert_array_equal(pixels(path, volumes=True), array)
    assert_allclose(pixels(path, color=True), luminance(array))
    assert_array_equal(pixels(path, shape="9x3"), array.reshape(40, 9, 3))


def test_square_rows_need_their_shape(tmp_path):
    images = random_images(16, 4, 4)
    assert "--shape 4x4" in refusal(npy(tmp_path, images[:5].reshape(5, 16)))
    path = npy(tmp_path, images.reshape(16, 16))
    assert "--shape 16x16" in refusal(path)
    assert_array_equal(pixels(path, shape=(4, 4)), images)
    assert pixels(path, shape=16).shape == (16, 16)
    assert pixels(npy(tmp_path, IMAGES[0].T), cost=np.ones((6, 6))).shape == (9, 6)


def npy_header(shape):
    buffer = io.BytesIO()
    header = {"descr": "|u1", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.idx", b"\0\0\x08\x03" + struct.pack(">3I", 2**31, 28, 28)),
        ("a.idx", b"\0\0\x08\x03" + struct.pack(">3I", 2, 28, 28)),
        ("a.npy", npy_header((10**6, 10**4, 10**4))),
        ("a.pgm", b"P5 10000 10000 255\n"),
    ],
)
def test_a_header_that_claims_more_than_the_file_holds(tmp_path, name, content, pack):
    assert "header claims" in refusal(written(tmp_path / name, pack(content + b"\1" * 99)))


def test_arrays_that_are_declared_but_not_there(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("many", (10**6, 100, 100), "u1", chunks=(1, 100, 100), fillvalue=1)
        file.create_dataset("large", (2, 10**5, 10**5), "u1", chunks=(1, 100, 100))
    assert "holds no data" in refusal(tmp_path / "a.h5", key="many")
    assert "past the limit" in refusal(tmp_path / "a.h5", key="large")
    zarr.create_array(
        tmp_path / "a.zarr", shape=(10**6, 99, 99), chunks=(10**6, 99, 99), dtype="u1"
    )
    assert "past the limit of 2 GiB" in refusal(tmp_path / "a.zarr")


def test_what_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOADED_BYTES", 10_000)
    monkeypatch.setattr(limits, "MAX_STREAMED_BYTES", 10_000)
    ones = np.ones((1000, 6, 9), np.uint8)
    np.savez_compressed(tmp_path / "a.npz", ones)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for number in range(3):
            archive.writestr(f"{number}.csv", "1,2\n" * 1000)
    written(tmp_path / "a.idx.gz", gzip.compress(idx_bytes(ones)))
    written(tmp_path / "a.csv.gz", gzip.compress(b"1,2,3,4\n" * 2000))
    written(tmp_path / "a.pgm.gz", gzip.compress(b"P5 200 400 9\n" + b"\1" * 80_000))
    for path in tmp_path.iterdir():
        assert "unpacks to" in refusal(path), path.name


def test_a_wrong_checksum_is_found_under_a_limit_too(tmp_path):
    data = bytearray(gzip.compress(idx_bytes(random_images(500, 6, 9)), compresslevel=0))
    data[100] ^= 1
    assert "CRC" in refusal(written(tmp_path / "a.gz", data), limit=3)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_is_scaled_as_its_header_says(tmp_path, kind, name):
    volumes = np.random.default_rng(0).random((4, 5, 6, 3)) + 1
    kind(volumes, np.eye(4), dtype=np.int16).to_filename(tmp_path / name)
    expected = nibabel.load(tmp_path / name).get_fdata()
    assert_allclose(pixels(tmp_path / name, volumes=True), np.moveaxis(expected, 3, 0))
    assert_allclose(pixels(tmp_path / name, shape="4x5")[7], expected[:, :, 1, 1])


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<i2", ">u2", "i1"])
def test_mrc(tmp_path, dtype):
    volume, path = random_images(4, 5, 6, dtype=dtype, top=99), tmp_path / "a.mrc"
    with mrcfile.new(path, volume) as file:
        file.set_extended_header(np.zeros(24, "V1"))
    assert "--volumes" in refusal(path)
    assert_array_equal(image(path, volumes=True), volume)
    with mrcfile.open(path, "r+") as file:
        file.header.mapc, file.header.mapr, file.header.maps = 2, 3, 1
    assert_array_equal(image(path, volumes=True), volume.transpose(1, 2, 0))
    with mrcfile.new(path, volume, overwrite=True, compression="gzip") as file:
        file.set_image_stack()
    assert_array_equal(pixels(path), volume)


def test_cost_matrices(tmp_path):
    cost = np.abs(np.subtract.outer(np.arange(6), np.arange(6))) ** 2 / 4
    np.savez(tmp_path / "a.npz", cost=cost, other=cost + 1)
    text = "\n".join(";".join(f"{x:g}".replace(".", ",") for x in row) for row in cost)
    paths = [npy(tmp_path, cost), f"{tmp_path}/a.npz:cost", written(tmp_path / "a.csv", text)]
    for path in [*paths, written(tmp_path / "b.csv", "0;1;2;3;4;5\n" + text)]:
        assert_array_equal(read_cost_matrix(path), cost)
    for path, words in [
        (tmp_path / "none.npy", "does not exist"),
        (npy(tmp_path, IMAGES), "rows and columns"),
        (written(tmp_path / "a.csv", "0;1,500\n1,500;0"), "thousands"),
        (written(tmp_path / "b.csv", "0,1,2\n1,0,x\n2,1,0"), "'x' on line 2, column 3"),
    ]:
        assert words in refusal(path, read=read_cost_matrix)
