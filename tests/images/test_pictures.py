import io
import struct
import subprocess
import sys
import zlib

import numpy as np
import png
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from tests.images.reading import dataset, image, luminance, pixels, random_images, refusal, written


def png_bytes(samples, depth, **options):
    height, width, channels = samples.shape
    kind = {"greyscale": channels < 3, "alpha": channels in (2, 4), "bitdepth": depth}
    buffer = io.BytesIO()
    png.Writer(width, height, **kind, **options).write(buffer, samples.reshape(height, -1).tolist())
    return buffer.getvalue()


def with_png_size(data, width, height):
    header = b"IHDR" + struct.pack(">II", width, height) + data[24:29]
    return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(
    ("depth", "channels"),
    [(1, 1), (2, 1), (4, 1), *((d, c) for d in (8, 16) for c in (1, 2, 3, 4))],
)
def test_png_keeps_its_depth(tmp_path, depth, channels, interlace):
    white = 2**depth - 1
    samples = np.random.default_rng(depth).integers(0, white, (7, 11, channels), endpoint=True)
    path = written(tmp_path / "a.png", png_bytes(samples, depth, interlace=interlace))
    grey = luminance(samples) if channels > 2 else samples[..., 0]
    opacity = samples[..., -1] / white if channels in (2, 4) else 1
    assert_allclose(image(path), grey * opacity, rtol=1e-14)
    assert_allclose(image(path, invert=True), (white - grey) * opacity, rtol=1e-11)


@pytest.mark.parametrize(("depth", "channels"), [(2, 1), (8, 1), (16, 1), (8, 3), (16, 3)])
def test_a_transparent_colour_has_no_mass_even_inverted(tmp_path, depth, channels):
    samples = np.full((2, 3, channels), 2)
    samples[0, 0] = 1
    data = png_bytes(samples, depth, transparent=(2,) * channels)
    for invert in False, True:
        assert np.flatnonzero(image(written(tmp_path / "a.png", data), invert=invert)) == [0]


def test_black_ink_on_a_clear_background_suggests_invert(tmp_path):
    drawing = np.zeros((4, 4, 4), np.uint8)
    drawing[1, 2, 3] = 255
    Image.fromarray(drawing).save(tmp_path / "a.png")
    assert "--invert" in refusal(tmp_path / "a.png")
    assert_array_equal(image(tmp_path / "a.png", invert=True), drawing[..., 3])


@pytest.mark.parametrize("suffix", ["png", "bmp", "gif", "tif"])
def test_palettes_are_resolved(tmp_path, suffix):
    indices, palette = random_images(6, 9, top=15), random_images(16, 3)
    picture = Image.fromarray(indices).convert("P")
    picture.putpalette(palette.tobytes())
    picture.save(tmp_path / f"a.{suffix}")
    assert_allclose(image(tmp_path / f"a.{suffix}"), luminance(palette[indices]), rtol=1e-14)


@pytest.mark.parametrize("suffix", ["png", "bmp", "webp", "tif", "ppm"])
def test_grey_saved_as_colour_is_the_same_grey(tmp_path, suffix):
    grey = random_images(6, 9)
    Image.fromarray(grey).convert("RGB").save(tmp_path / f"a.{suffix}", lossless=True)
    assert_array_equal(image(tmp_path / f"a.{suffix}"), grey)


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif", "pbm"])
def test_bitmaps(tmp_path, suffix):
    bits = random_images(6, 11) > 100
    Image.fromarray(bits).save(tmp_path / f"a.{suffix}")
    assert_array_equal(image(tmp_path / f"a.{suffix}"), bits)
    assert_array_equal(image(tmp_path / f"a.{suffix}", invert=True), ~bits)


@pytest.mark.parametrize("suffix", ["png", "jpg", "webp", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied(tmp_path, suffix, orientation):
    path, exif = tmp_path / f"a.{suffix}", Image.Exif()
    exif[0x0112] = orientation
    picture = Image.fromarray(random_images(6, 9))
    picture.save(path, exif=exif, lossless=True)
    if suffix == "jpg":
        picture = Image.open(io.BytesIO(path.read_bytes()))
    picture.getexif()[0x0112] = orientation
    assert_array_equal(image(path), ImageOps.exif_transpose(picture))


@pytest.mark.parametrize("suffix", ["png", "gif", "webp", "tif"])
def test_each_frame_is_an_image(tmp_path, suffix):
    frames, path = random_images(4, 6, 9), tmp_path / f"a.{suffix}"
    first, *others = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=others, lossless=True)
    assert_array_equal(pixels(path), frames)
    assert dataset(tmp_path).names == [f"a.{suffix}#{number}" for number in range(4)]
    assert dataset(path, limit=2, labels=["a", "b", "c", "d"]).labels == ["a", "b"]
    assert "holds 4 images" in refusal(path, read=image)


def test_the_first_bytes_outweigh_the_extension(tmp_path):
    grey = random_images(6, 9)
    Image.fromarray(grey).save(tmp_path / "a.jpg", "PNG")
    assert_array_equal(image(tmp_path / "a.jpg"), grey)
    assert "not a PNG file" in refusal(written(tmp_path / "b.png", "<html>Not found</html>"))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P2\n# made by hand\n3 1 # wide\n1000\n0 500 # middle\n1000\n", [[0, 500, 1000]]),
        (b"P2\r# old line ends\r2 1\r9\r4 5\r", [[4, 5]]),
        (b"P1\n3 2\n010\n1 1 0", [[1, 0, 1], [0, 0, 1]]),
        (b"P3 1 1 65535 65535 65535 65535", [[65535]]),
        (b"P5\r\n2 1\r\n255\r\n\x0a\x20", [[10, 32]]),
        (b"P5 2 1 255\n\x0a\x20\n", [[10, 32]]),
        (b"P5 2 1 4095\n\x0f\xff\x00\x01", [[4095, 1]]),
        (b"P6 1 1 65535\n" + b"\x01\x01" * 3, [[257]]),
    ],
)
def test_pnm(tmp_path, content, expected):
    assert_array_equal(image(written(tmp_path / "a.pnm", content)), expected)


def test_pnm_images_may_follow_one_another(tmp_path):
    path = written(tmp_path / "a.pgm", b"P5 2 1 9\n\1\2P5 2 1 9\n\3\4")
    assert_array_equal(pixels(path, invert=True), [[[8, 7]], [[6, 5]]])


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "layout",
    [{}, {"byteorder": ">"}, {"compression": "lzw", "predictor": True}, {"tile": (16, 16)}],
    ids=str,
)
def test_tiff_keeps_its_type(tmp_path, dtype, layout):
    top = 127 if dtype[1] == "1" else 2000
    pages = random_images(5, 18, 21, dtype=dtype, top=top)
    tifffile.imwrite(tmp_path / "a.tif", pages, **layout)
    assert_array_equal(pixels(tmp_path / "a.tif"), pages)
    assert_array_equal(pixels(tmp_path / "a.tif", volumes=True), [pages])


def test_tiff_colour_models(tmp_path):
    path, samples = tmp_path / "a.tif", random_images(6, 9, 4, dtype="u2", top=65535)
    grey, opacity = luminance(samples), samples[..., 3] / 65535

    def saved(array, **tags):
        tifffile.imwrite(path, array, **tags)
        return image(path)

    planes = np.moveaxis(samples[..., :3], 2, 0)
    assert_allclose(saved(planes, photometric="rgb", planarconfig="separate", metadata=None), grey)
    assert_allclose(saved(samples, photometric="rgb", extrasamples=["unassalpha"]), grey * opacity)
    multiplied = (samples * opacity[..., None]).astype("u2")
    multiplied[..., 3] = samples[..., 3]
    found = saved(multiplied, photometric="rgb", extrasamples=["assocalpha"])
    assert_allclose(found, luminance(multiplied))
    assert_allclose(saved(samples, photometric="separated"), (65535 - grey) * (1 - opacity))
    assert_array_equal(saved(samples[..., 0], photometric="miniswhite"), 65535 - samples[..., 0])
    tifffile.imwrite(path, samples[..., :2], photometric="minisblack", planarconfig="contig")
    assert "several channels" in refusal(path)


def test_a_thumbnail_is_not_a_page(tmp_path):
    grey = random_images(12, 18)
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(grey)
        writer.write(grey[::2, ::2], subfiletype=1)
    assert_array_equal(image(tmp_path / "a.tif"), grey)


@pytest.mark.parametrize(
    "flavour", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}]
)
def test_hyperstacks_are_cut_along_z(tmp_path, flavour):
    stack, path = random_images(2, 5, 3, 6, 9), tmp_path / "a.tif"
    tifffile.imwrite(path, stack, metadata={"axes": "TZCYX"}, photometric="minisblack", **flavour)
    assert_array_equal(
        pixels(path, volumes=True, channel="each"), stack.swapaxes(1, 2).reshape(6, 5, 6, 9)
    )
    assert_array_equal(pixels(path, channel="each"), stack.reshape(30, 6, 9))


def test_pages_appended_one_by_one_are_a_volume(tmp_path):
    volume = random_images(5, 6, 9)
    for page in volume:
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    assert_array_equal(image(tmp_path / "a.tif", volumes=True), volume)


WITHOUT_EXTRAS = """
import pathlib, sys
sys.modules.update(dict.fromkeys(["h5py", "nibabel", "mrcfile"]))
from otdist import InputError
from otdist.images.reading import read_images
for path in pathlib.Path().iterdir():
    try:
        read_images(path)
    except InputError as error:
        print(error)
"""


def test_a_plain_install_names_the_package_that_a_format_needs(tmp_path):
    written(tmp_path / "table.h5", b"\x89HDF\r\n\x1a\n")
    written(tmp_path / "brain.nii", bytes(344) + b"n+1\0")
    tifffile.imwrite(tmp_path / "a.tif", random_images(6, 9, 3, dtype="u2"), compression="lzw")
    command = [sys.executable, "-c", WITHOUT_EXTRAS]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert len(said.splitlines()) == 2, said
    assert all(f"pip install {name}" in said for name in ("h5py", "nibabel"))


def test_a_png_header_that_claims_more_rows_is_refused(tmp_path):
    data = png_bytes(random_images(6, 9, 1), 8)
    assert "Not enough image data" in refusal(
        written(tmp_path / "a.png", with_png_size(data, 9, 7))
    )
    huge = with_png_size(data, 50_000, 50_000)
    assert "past the limit" in refusal(written(tmp_path / "a.png", huge))


@pytest.mark.parametrize(("side", "words"), [(10_000, "header claims"), (60_000, "past the limit")])
def test_a_jpeg_header_that_claims_a_huge_picture_is_refused(tmp_path, side, words):
    Image.fromarray(random_images(16, 16)).save(tmp_path / "a.jpg")
    data = (tmp_path / "a.jpg").read_bytes()
    size = data.index(b"\xff\xc0") + 5
    data = data[:size] + struct.pack(">HH", side, side) + data[size + 4 :]
    assert words in refusal(written(tmp_path / "a.jpg", data))


@pytest.mark.parametrize("layout", ["separate", "contig"])
@pytest.mark.parametrize("length", [3, 4])
def test_a_volume_that_tifffile_saved_as_colours(tmp_path, layout, length):
    volume = random_images(*((length, 6, 9) if layout == "separate" else (6, 9, length)))
    tifffile.imwrite(tmp_path / "a.tif", volume, photometric="rgb", planarconfig=layout)
    assert_array_equal(image(tmp_path / "a.tif", volumes=True), volume)


def test_a_single_slice_is_no_volume(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", random_images(6, 9))
    assert "must be stacked" in refusal(tmp_path, volumes=True)


def test_a_gif_header_that_claims_a_huge_picture_is_refused(tmp_path):
    Image.fromarray(random_images(6, 9)).save(tmp_path / "a.gif")
    data = (tmp_path / "a.gif").read_bytes()
    path = written(tmp_path / "a.gif", data[:6] + (9000).to_bytes(2, "little") * 2 + data[10:])
    assert "header claims" in refusal(path)
