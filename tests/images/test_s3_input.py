"""Input on a real S3 server reads as its copy on a disk does."""

import gc
import gzip
import shutil
import tempfile
import tracemalloc

import nibabel
import numpy as np
import pytest
import zarr
from PIL import Image

import otdist
from otdist.images.options import ReadOptions
from otdist.images.reading import read_images
from otdist.images.sources import remote
from otdist.util.errors import InputError, RunError
from tests.servers.s3_proxy import express, refusal
from tests.stores import image_folder, init, run, small_images

pytestmark = pytest.mark.s3

X = small_images(24)


@pytest.fixture(scope="module")
def data(tmp_path_factory, s3_server):
    """A folder, and the address of its copy."""
    root = tmp_path_factory.mktemp("data")
    (root / "tree").mkdir()
    for label, numbers in ("cats", range(12)), ("dogs [1]", range(12, 22)):
        image_folder(root / "tree" / label, {f"{n} é+?.png": X[n] for n in numbers})
    shutil.make_archive(root / "tree", "zip", root / "tree")
    zarr.create_array(root / "tree/cats/more.zarr", data=X[22], zarr_format=2)
    Image.fromarray(X[0]).save(root / "tree/.hidden.png")
    (root / "tree/README.md").write_text("Animals.")
    init(X[:2], root / "tree/out.zarr")
    (root / "list.txt").write_text("a.png\nb.png\n")
    image_folder(root, {"a.png": X[0], "b.png": X[1]})
    np.save(root / "x.npy", X)
    (root / "scans").mkdir()
    nibabel.Nifti1Pair(X[0], np.eye(4)).to_filename(root / "scans/a.hdr")
    (root / "x.npy.gz").write_bytes(gzip.compress((root / "x.npy").read_bytes()))
    np.savez(root / "x.npz", images=X, digits=np.arange(24))
    zarr.create_array(root / "x.zarr", data=X, chunks=(2, 5, 6), shards=(8, 5, 6))
    shutil.make_archive(root / "x.zarr", "zip", root / "x.zarr")
    group = zarr.create_group(root / "group.zarr")
    for name, values in ("images", X), ("digits", np.arange(24)):
        group.create_array(name, data=values)
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [3.0, 3.0]}]}
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    levels = {"multiscales": [{"version": "0.4", "axes": axes, "datasets": [level]}]}
    ome = zarr.create_group(root / "ome.zarr", zarr_format=2, attributes=levels)
    ome.create_array("0", data=X[0])
    bucket = s3_server.filesystem()
    bucket.mkdir("input")
    for path in filter(lambda path: path.is_file(), root.rglob("*")):
        bucket.call_s3(
            "put_object", Bucket="input", Key=f"d/{path.relative_to(root)}", Body=path.read_bytes()
        )
    return root, "s3://input/d"


def contents(source, labels=None, **options):
    with read_images(source, ReadOptions(mixed=True, labels=labels, **options)) as images:
        return images.names, images.labels, images.pixels(0, len(images)).tolist()


@pytest.mark.parametrize(
    "name",
    [
        *("tree", "tree/", "tree.zip", "list.txt", "x.npy", "x.npy.gz", "x.npz:images"),
        *("x.zarr", "x.zarr.zip", "group.zarr:images", "group.zarr/images"),
        *("scans", "scans/a.img"),
    ],
)
def test_every_kind_of_source(data, name, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "_PIECE_BYTES", 300)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    labels = name.replace(":images", ":digits") if ":" in name else None
    here, there = (contents(f"{top}/{name}", labels and f"{top}/{labels}") for top in data)
    assert there == here
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_one_level_of_an_ome_zarr_has_its_pixel_size(data):
    with read_images("s3://input/d/ome.zarr/0", ReadOptions()) as images:
        assert [axis.positions[1] for axis in images.frame.axes] == pytest.approx([3, 3])


def test_a_run_and_a_pair(data, s3_bucket):
    matrix = run("s3://input/d/x.zarr", f"{s3_bucket}/out.zarr", limit=5)
    assert np.array_equal(matrix.to_numpy(), otdist.pairwise(X[:5]))
    pair = ["s3://input/d/a.png", "s3://input/d/b.png"]
    assert otdist.solve(*pair).value == pytest.approx(matrix[0, 1])
    assert contents(pair)[0] == pair


def test_a_listing_out_of_order(data, s3_proxy):
    s3_proxy.habit = express
    assert contents(f"{data[1]}/tree") == contents(data[0] / "tree")


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("s3://input/d/x", "s3://input/d/x does not exist"),
        ("s3://absent-bucket/x.npy", "There is no bucket"),
        ("s3://input/d/*.png", "wildcards"),
        ("s3://input/d/tree/out.zarr", "is an otdist store"),
        ("s3://input/d/x.npz", "--labels s3://input/d/x.npz:digits"),
    ],
)
def test_bad_addresses(data, address, words):
    with pytest.raises(InputError, match=words):
        contents(address)


@pytest.mark.parametrize(("source", "part"), [("tree", "/cats/3"), ("x.zarr", "/c/1/")])
def test_a_refusal_is_no_bad_image_and_no_blank_chunk(data, s3_proxy, source, part):
    s3_proxy.habit = lambda request, forward: (
        refusal(403, "AccessDenied") if part in request.path else forward(request)
    )
    for skip_bad in False, True:
        with pytest.raises(RunError, match="AccessDenied"):
            contents(f"{data[1]}/{source}", skip_bad=skip_bad)


def test_a_refusal_in_the_middle_of_a_shard_is_no_bad_image(s3_bucket, s3_server, s3_proxy):
    """The shard's index, at its end, is read. Its first chunk is refused."""
    address, large = f"{s3_bucket}/x.zarr", np.ones((4, 1024, 1024), np.uint8)
    direct = {"endpoint_url": s3_server.endpoint}  # the proxy never gives leave to send a body
    zarr.create_array(
        address, data=large, chunks=(1, 1024, 1024), shards=large.shape, storage_options=direct
    )
    s3_proxy.habit = lambda request, forward: (
        refusal(403, "AccessDenied")
        if request.headers.get("Range", "").startswith("bytes=0-")
        else forward(request)
    )
    with pytest.raises(RunError, match="AccessDenied"):
        contents(address, skip_bad=True)


def test_a_file_that_is_replaced_between_its_pieces(s3_bucket, s3_server, s3_proxy, monkeypatch):
    monkeypatch.setattr(remote, "_PIECE_BYTES", 4)
    outside, address = s3_server.filesystem(), f"{s3_bucket}/x.csv"

    def replace_after_a_piece(request, forward):
        reply = forward(request)
        if "Range" in request.headers:
            outside.pipe_file(address, b"5,6\n7,8\n")
        return reply

    outside.pipe_file(address, b"1,2\n3,4\n")
    s3_proxy.habit = replace_after_a_piece
    with pytest.raises(InputError, match="was replaced"):
        contents(address)


@pytest.mark.parametrize("kind", ["npy", "zarr"])
def test_memory_is_flat_at_ten_times_the_size(s3_bucket, s3_server, tmp_path, kind):
    peaks = []
    for count in 100, 1000:
        images = np.random.default_rng(0).integers(1, 256, (count, 256, 256), np.uint8)
        address = f"{s3_bucket}/{count}.{kind}"
        if kind == "npy":
            np.save(tmp_path / "x.npy", images)
            s3_server.filesystem().put_file(tmp_path / "x.npy", address)
        else:
            zarr.create_array(address, data=images, chunks=(50, 256, 256), compressors=None)
        tracemalloc.start()
        with read_images(address) as read:
            assert np.array_equal(read.take([count - 1]).values, images[-1:])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0] + 4e6 and peaks[1] < images.nbytes / 2
