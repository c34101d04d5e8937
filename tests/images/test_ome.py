"""OME-TIFF, OME-Zarr, and the other kinds of TIFF file that microscopes write."""

import shutil
import struct
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import otdist
from otdist.images.reading import read_images
from otdist.images.sources.named_files import files_behind
from tests.images.reading import dataset, image, pixels, random_images, refusal

MOVIE = random_images(3, 2, 6, 9)  # times, channels, rows, columns
LEFT, RIGHT = np.zeros((2, 6, 9), "u1")
LEFT[2, 1] = RIGHT[2, 5] = 1  # four columns apart


def steps(source, **options):
    axes = dataset(source, **options).frame.axes
    return [(pytest.approx(axis.positions[1]), axis.unit) for axis in axes]


def ome_size(step, unit="µm"):
    sizes = {f"PhysicalSize{axis}": step for axis in "XY"}
    return sizes | {f"{name}Unit": unit for name in sizes}


def saved(path, values, **tags):
    tifffile.imwrite(path, values, **tags)
    return path


def ome_xml(body, number):
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{schema}" UUID="{uuid(number)}">{body}</OME>'


def uuid(number):
    return f"urn:uuid:{number:08}-0000-4000-8000-000000000000"


def write_set(folder, holder=None, last="5.ome.tif"):
    """MOVIE, with a file for each plane. `holder` alone has the XML, and `last` is a name in it."""
    folder.mkdir()
    names = [*(f"{number}.ome.tif" for number in range(5)), last]
    blocks = "".join(
        f'<TiffData FirstT="{n // 2}" FirstC="{n % 2}" PlaneCount="1">'
        f'<UUID FileName="{name}">{uuid(n)}</UUID></TiffData>'
        for n, name in enumerate(names)
    )
    whole = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCTZ" Type="uint8" SizeX="9" '
        f'SizeY="6" SizeZ="1" SizeC="2" SizeT="3">{blocks}</Pixels></Image>'
    )
    if holder == "a.companion.ome":
        (folder / holder).write_text(ome_xml(whole, 9))
    for n, plane in enumerate(MOVIE.reshape(6, 6, 9)):
        pointer = f'<BinaryOnly MetadataFile="{holder}" UUID="{uuid(9)}"/>'
        body = whole if holder in (None, f"{n}.ome.tif") else pointer
        saved(folder / f"{n}.ome.tif", plane, description=ome_xml(body, n), metadata=None)
    return folder


@pytest.mark.filterwarnings("ignore:Passed over")
@pytest.mark.parametrize("holder", [None, "a.companion.ome", "3.ome.tif"])
def test_a_set_of_files_is_read_once_from_any_member(tmp_path, holder):
    folder = write_set(tmp_path / "set", holder)
    for source in folder, folder / "4.ome.tif", sorted(folder.glob("*.tif")):
        assert_array_equal(pixels(source, channel=1), MOVIE[:, 1])
    assert "--channel" in refusal(folder)
    assert {*files_behind(folder / "4.ome.tif")} == {*map(str, folder.resolve().iterdir())}
    (folder / "2.ome.tif").unlink()
    assert "'2.ome.tif' is missing" in refusal(folder / "4.ome.tif", channel=1)


def test_a_set_stays_in_its_folder(tmp_path):
    outside = saved(tmp_path / "b.tif", LEFT)
    for number, name in enumerate(["../b.tif", outside, outside.as_uri()]):
        folder = write_set(tmp_path / str(number), last=name)
        assert "outside its folder" in refusal(folder / "0.ome.tif", channel=0)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(write_set(tmp_path / "set") / "0.ome.tif", "0.ome.tif")
    assert "Unpack or download" in refusal(tmp_path / "a.zip", channel=0)


def test_a_renamed_file_gives_its_own_pixels(tmp_path):
    xml = ome_xml(
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCTZ" Type="uint8" SizeX="9" '
        'SizeY="6" SizeZ="1" SizeC="1" SizeT="1"><TiffData><UUID FileName="a.tif">'
        f"{uuid(1)}</UUID></TiffData></Pixels></Image>",
        0,
    )
    xml = xml.replace(f' UUID="{uuid(0)}"', "").replace("2016-06", "2013-06")
    for name, values in ("a.tif", LEFT), ("b.tif", RIGHT):
        saved(tmp_path / name, values, description=xml, metadata=None)
    assert_array_equal(pixels(tmp_path), [LEFT, RIGHT])


def test_each_scene_has_its_own_size_and_a_pyramid_gives_its_base(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        file.write(np.pad(LEFT, 1), metadata=ome_size(1), subifds=1)
        file.write(LEFT[::2, ::2], subfiletype=1)
        file.write(LEFT, metadata=ome_size(4000, "nm"))
    # From the middle, the dot is half a row and three columns away, of 1 µm and of 4 µm.
    assert_allclose(otdist.pairwise(path), [[0, 10.5], [10.5, 0]])


def test_sizes_apply_with_their_units(tmp_path):
    def ome(values, *size):
        return saved(tmp_path / f"{size}.ome.tif", values, metadata=ome_size(*size))

    def imagej(step):
        tags = {"resolution": (1 / step, 1 / step), "metadata": {"unit": "micron"}}
        return saved(tmp_path / f"{step}.tif", LEFT, imagej=True, **tags)

    assert otdist.solve(ome(LEFT, 500, "nm"), ome(RIGHT, 0.5)).value == pytest.approx(2000)
    assert otdist.solve(ome(LEFT, 0.5), ome(LEFT, 500, "nm")).value == pytest.approx(0, abs=1e-9)
    assert otdist.solve(ome(LEFT, 2), ome(LEFT, 2, "nm")).value == pytest.approx(3.5 * 1.998)
    assert otdist.solve(imagej(1), imagej(4)).value == pytest.approx(10.5)


@pytest.mark.parametrize(
    ("tags", "step"),
    [
        ({"resolution": (2e4, 2e4), "resolutionunit": "centimeter"}, (0.5, "µm")),
        ({"description": "Aperio Image Library\n9x6|MPP = 0.25"}, (0.25, "µm")),
        ({"extratags": [(51123, "s", 0, '{"PixelSizeUm": 0.2}')]}, (0.2, "µm")),
        ({"extratags": [(34682, "s", 0, "[Scan]\nPixelWidth=2e-9\nPixelHeight=2e-9")]}, (2, "nm")),
    ],
)
def test_sizes_that_other_programs_declare(tmp_path, tags, step):
    assert steps(saved(tmp_path / "a.tif", LEFT, metadata=None, **tags)) == [step, step]


def test_a_print_resolution_is_no_length(tmp_path):
    for tags in [
        {"resolution": (300, 300)},
        {"resolution": (118, 118), "resolutionunit": "centimeter"},
        {"resolution": (72, 72), "imagej": True, "metadata": {"unit": "inch"}},
    ]:
        assert steps(saved(tmp_path / "a.tif", LEFT, **tags)) == []


def test_a_kind_that_is_not_applied_is_refused(tmp_path):
    path = saved(tmp_path / "a.tif", LEFT, software="PerkinElmer-QPI", metadata=None)
    assert "QPTIFF" in refusal(path)


@pytest.mark.parametrize("tags", [{"imagej": True}, {"ome": True, "compression": "zlib"}, {}])
def test_times_and_channels(tmp_path, tags):
    path = saved(tmp_path / "a.tif", MOVIE, metadata={"axes": "TCYX"}, **tags)
    assert "--channel each" in refusal(path)
    assert_array_equal(pixels(path, channel=1), MOVIE[:, 1])
    assert_array_equal(pixels(path, channel="each"), MOVIE.reshape(6, 6, 9))


def test_one_odd_page_among_many_keeps_its_own_meaning(tmp_path):
    pages = random_images(10, 6, 9, top=254)
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for number, page in enumerate(pages):
            stored = (255 - page, "miniswhite") if number == 4 else (page, "minisblack")
            file.write(stored[0], photometric=stored[1], metadata=None)
    assert_array_equal(pixels(tmp_path / "a.tif"), pages)


def write_zarr(group, values, units=("micrometer",) * 2, top=(1, 1), **more):
    group["0"], group["1"] = values, values[::2, ::2]
    group.attrs.update(more)
    group.attrs["multiscales"] = [
        {
            "axes": [{"name": n, "type": "space", "unit": u} for n, u in zip("yx", units)],  # noqa: B905
            "datasets": [
                {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": [s, s]}]}
                for n, s in enumerate([2, 4])
            ],
            "coordinateTransformations": [{"type": "scale", "scale": list(top)}],
        }
    ]


def test_ome_zarr_multiplies_its_scales_and_converts_its_units(tmp_path):
    for name, values in ("a", LEFT), ("b", RIGHT):
        group = zarr.open_group(tmp_path / f"{name}.zarr", mode="w", zarr_format=2)
        write_zarr(group, values, ("nanometer", "micrometer"), top=(100, 0.25))
    assert steps(tmp_path / "a.zarr") == steps(tmp_path / "a.zarr/0") == [(0.2, "µm"), (0.5, "µm")]
    assert otdist.solve(tmp_path / "a.zarr", tmp_path / "b.zarr").value == pytest.approx(2)
    shutil.rmtree(tmp_path / "a.zarr/0")
    assert "finest level" in refusal(tmp_path / "a.zarr")


def test_plates_and_label_images(tmp_path):
    plate = zarr.open_group(path := tmp_path / "a.zarr", mode="w")
    write_zarr(plate.create_group("A/1/0"), LEFT)
    write_zarr(plate.create_group("A/1/0/labels/cells"), RIGHT, **{"image-label": {}})
    write_zarr(plate.create_group("A/2/0"), RIGHT)
    assert "--key A/1/0/0" in refusal(path)
    assert_array_equal(image(path, key="A/2/0/0"), RIGHT)
    assert_array_equal(image(path / "A/1/0"), LEFT)
    assert "label image" in refusal(path / "A/1/0/labels/cells")


def test_without_the_extra_the_way_out_is_named(tmp_path, monkeypatch):
    write_zarr(zarr.open_group(tmp_path / "a.zarr", mode="w"), LEFT)
    for module in "ome_types", "bioio_ome_zarr":
        monkeypatch.setitem(sys.modules, module, None)
    for path in tmp_path / "a.zarr", saved(tmp_path / "a.ome.tif", LEFT):
        assert "pip install ome-types bioio-ome-zarr" in refusal(path)


def test_a_metamorph_stack_has_its_calibration(tmp_path):
    stack, path = random_images(5, 6, 9), tmp_path / "a.stk"

    def write(start):
        """The UIC1 tag points at values that lie at `start`, past the end of what is written."""
        settings = (3, 1, 4, start, 5, start, 6, start + 8)  # calibrated, x, y, unit
        planes = (2, 1, 2451545, 0, 2451545, 0) * 5  # each 2 units from the next
        tags = [(33628, "I", 8, settings), (33629, "2I", 15, planes)]
        saved(path, stack, extratags=tags, metadata=None)
        with tifffile.TiffFile(path) as file:
            return [file.pages.first.tags[code].offset for code in (33628, 33629)]

    write(8)
    places = write(path.stat().st_size)
    data = bytearray(path.read_bytes() + struct.pack("<III", 1, 4, 3) + b"um\0")
    for place, count in zip(places, (4, 5), strict=True):  # MetaMorph counts records, not numbers.
        struct.pack_into("<I", data, place + 4, count)
    path.write_bytes(data)
    assert_array_equal(image(path, volumes=True), stack)
    assert steps(path, volumes=True) == [(2, "µm"), (0.25, "µm"), (0.25, "µm")]


def test_a_large_stack_is_read_a_piece_at_a_time(tmp_path):
    path = saved(tmp_path / "a.tif", np.ones((512, 256, 256), "u1"))
    read_images(saved(tmp_path / "b.tif", LEFT)).close()  # The imports are not to be counted.
    tracemalloc.start()
    try:
        with read_images(path) as images:
            assert images.pixels(511, 512).all()
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()
