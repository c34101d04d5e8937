"""GeoTIFF, by rasterio: its bands, their gaps and their scale, and where on the map they lie."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np
from tifffile import TiffFile

from otdist.distance.geometry.haversine import EARTH_RADIUS
from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray, Slices, with_gaps
from otdist.images.arrays.named_axes import named_axes, stack_of_array
from otdist.images.formats.maps import world_of
from otdist.images.frame import CellsOnGlobe, DeclaredAxis
from otdist.images.input_file import InputFile, suffix_of
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, Unreadable
from otdist.images.stack import Role, Stack, in_sequence
from otdist.util.extras import require

if TYPE_CHECKING:
    from rasterio import DatasetReader

# GeoTIFF's pixel scale, tie points, matrix and keys, GDAL's metadata and no-data value, and RPCs.
_TAGS = (33550, 33922, 34264, 34735, 42112, 42113, 50844)
_TIFF_SIGNATURE = re.compile(rb"II[*+]\0|MM\0[*+]")
_AUX, _MASK, _WORLD_FILE = "image.tif.aux.xml", "image.tif.msk", "image.tfw"
_MEANINGFUL_AUX = re.compile(rb"<(GeoTransform|GCPList|NoDataValue|Scale|Offset)\b", re.IGNORECASE)
_WARP_IT = "Put it on a regular grid with gdalwarp first"


def is_georeferenced(file: InputFile, tiff: TiffFile) -> bool:
    """Whether a TIFF file's tags, or files beside it, say what only GDAL can apply."""
    if any(code in tiff.pages.first.tags for code in _TAGS):
        return True
    # A viewer leaves an .aux.xml file of mere statistics beside any picture that it has shown.
    return any(
        name != _AUX or _MEANINGFUL_AUX.search(sidecar.read_bytes())
        for name, sidecar in sidecars(file).items()
    )


def sidecars(file: InputFile) -> dict[str, InputFile]:
    """The files that are read along with a TIFF file, by the names that GDAL is shown."""
    own = suffix_of(file.name)
    endings = dict.fromkeys((".wld", ".tifw", ".tfw"), _WORLD_FILE)
    endings |= {f"{own}.aux.xml": _AUX, f"{own}.msk": _MASK}
    if file.name.endswith(own.upper()):  # as Landsat names its files
        endings |= {f"{own.upper()}.aux.xml": _AUX, f"{own.upper()}.msk": _MASK}
    return {shown: found for ending, shown in endings.items() if (found := file.beside(ending))}


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    rasterio = require("rasterio", extra="geotiff", purpose="Reading GeoTIFF files")
    with _isolated(file) as path, _opened(str(path)) as first:
        pages = first.subdatasets or [None]

        def stacks() -> Iterator[Stack]:
            for page in pages:
                with ExitStack() as opened:
                    raster = opened.enter_context(_opened(page)) if page else first
                    with rasterio.Env():
                        stack = _stack_of(raster, options, role)
                        _place(stack, first if raster.transform.is_identity else raster)
                    yield stack

        yield from in_sequence(stacks(), len(pages))


@contextmanager
def _isolated(file: InputFile) -> Iterator[Path]:
    """A link to the file, in a folder that holds nothing else but its checked sidecars.

    GDAL opens a sidecar in whatever format its content has, and some formats, such as VRT, lead on
    to any other file or network address.
    """
    with TemporaryDirectory(prefix="otdist-") as folder, ExitStack() as opened:
        for name, each in {"image.tif": file, **sidecars(file)}.items():
            path = opened.enter_context(each.on_disk())
            if each is not file and not _is_what_its_name_says(name, each, path):
                raise Unreadable(
                    f"has the sidecar {each.name}, which is not what its name says, or refers to "
                    "another file. Move the sidecar away"
                )
            Path(folder, name).symlink_to(path.absolute())
        yield Path(folder, "image.tif")


def _is_what_its_name_says(name: str, sidecar: InputFile, path: Path) -> bool:
    if name == _MASK:
        if not _TIFF_SIGNATURE.match(sidecar.head(4)):
            return False
        with _opened(str(path.absolute())):
            return True
    text = sidecar.read_bytes()
    if name == _WORLD_FILE:
        return bool(re.fullmatch(rb"\s*([-+\d.,eE]+\s+){5}[-+\d.,eE]+[\s\x1a]*", text))
    leads_elsewhere = re.search(rb"(?i)<SRS[^>]*>\s*(https?:|ftp:|/|&)", text)
    return b"<PAMDataset" in text[:1024] and not leads_elsewhere


@contextmanager
def _opened(address: str) -> Iterator["DatasetReader"]:
    import rasterio

    with warnings.catch_warnings(action="ignore"):  # It warns of a file that has no position.
        raster = rasterio.open(address, driver="GTiff")
    with raster:
        # GDAL would open the file that this names as soon as it looks for a mask.
        if raster.tags(ns="OVERVIEWS"):
            raise Unreadable(
                "names another file for its overviews, which otdist does not open. Save a copy "
                "with gdal_translate, which leaves the name out"
            )
        yield raster


def _stack_of(raster: "DatasetReader", options: ReadOptions, role: Role) -> Stack:
    """A palette is only for display, so the values under it are read."""
    limits.check_pixels(raster.shape)
    limits.check_pixels(raster.block_shapes[0])
    colours = {band: it.name for band, it in zip(raster.indexes, raster.colorinterp, strict=True)}
    bands = [band for band, colour in colours.items() if colour != "alpha"]
    is_rgb = [colours[band] for band in bands] == ["red", "green", "blue"]
    is_picture = (is_rgb and options.channel is None) or options.color
    array = _bands(raster, bands, options, is_picture=is_picture)
    if len(bands) == 1 and options.channel is None:
        stack = stack_of_array(array.at(0, 0), replace(options, color=False), Role.IMAGE)
    elif is_picture:
        stack = stack_of_array(
            array.transposed([1, 2, 0]), replace(options, color=True), Role.IMAGE
        )
    else:
        stack = stack_of_array(array, options, role if role is Role.IMAGE else Role.MEMBER)
    stored = np.dtype(raster.dtypes[0])
    if stored.kind == "u" and stored.itemsize <= 2 and not array.is_unpacked:
        bits = raster.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 8 * stored.itemsize)
        stack.white = 2 ** int(bits) - 1
    stack.rereadable = False  # The file is closed when the next one is asked for.
    return stack


def _bands(
    raster: "DatasetReader", bands: list[int], options: ReadOptions, *, is_picture: bool
) -> LazyArray:
    """The array of (band, row, column), with its scale applied and NaN in its missing cells."""
    import rasterio

    if isinstance(options.channel, int) and options.channel < len(bands):
        described = [bands[options.channel]]
    else:
        described = bands
    scales, offsets = (np.array(it)[np.array(bands) - 1] for it in (raster.scales, raster.offsets))
    is_unpacked = bool((scales != 1).any() or offsets.any())
    masks = {flag.name for band in bands for flag in raster.mask_flag_enums[band - 1]}
    # A transparent cell, or one whose mark is 0, holds no mass whether or not it is left out.
    are_gaps_empty = "alpha" in masks or ("nodata" in masks and raster.nodata == 0)
    are_gaps_empty &= not (offsets.any() or options.needs.allows_gaps or options.changes_pixels)

    def read(index: Slices) -> np.ndarray:
        chosen, *window = array.completed(index)
        with rasterio.Env():
            stored = raster.read(bands[chosen], masked=True)
        gaps = np.ma.getmaskarray(stored)
        if is_picture:  # One colour of a pixel may have the no-data value by chance.
            gaps = np.asarray(gaps.all(axis=0))
        values = np.where(gaps, 0, stored.data)
        if is_unpacked:
            values = values * scales[chosen, None, None] + offsets[chosen, None, None]
        if masks != {"all_valid"} and not are_gaps_empty:
            values = with_gaps(values, gaps)
        return values[:, *window]

    array = LazyArray((len(bands), *raster.shape), read, axes=named_axes(["band", "y", "x"]))
    units = {raster.units[band - 1] or raster.tags(band).get("units") for band in described}
    array.units = units.pop() if len(units) == 1 else None
    array.is_unpacked, array.step = is_unpacked, float(abs(scales).min()) * bool(offsets.any())
    array.choices = ["unpacked"] * is_unpacked
    if "nodata" in masks and not are_gaps_empty:
        array.choices = [*array.choices, f"{raster.nodata:g} marks a missing cell"]
    return array


def _place(stack: Stack, raster: "DatasetReader") -> None:
    matrix, crs = raster.transform, raster.crs
    is_geographic = bool(crs and crs.is_geographic)
    if matrix.is_identity and (raster.gcps[0] or raster.rpcs):
        raise Unreadable(
            "is placed by ground control points or by a sensor's model, which otdist does not "
            f"apply. {_WARP_IT}"
        )
    if matrix.is_identity and not is_geographic:  # This is GDAL's answer if there is no matrix.
        return
    if stack.shape != raster.shape:
        raise AmbiguousInput("is a map, so leave out --shape and --volumes")
    # The middle of a cell is the sum of a row of each of these two, as (east, north).
    down = np.outer(np.arange(raster.height) + 0.5, [matrix.b, matrix.e])
    across = np.outer(np.arange(raster.width) + 0.5, [matrix.a, matrix.d])
    down += [matrix.c, matrix.f]
    (_place_on_globe if is_geographic else _place_on_plane)(stack, raster, down, across)


def _place_on_globe(
    stack: Stack, raster: "DatasetReader", down: np.ndarray, across: np.ndarray
) -> None:
    matrix, crs = raster.transform, raster.crs
    if "DERIVINGCONVERSION" in crs.to_wkt(version="WKT2_2019") or "pm" in crs.to_dict():
        raise Unreadable(f"has a rotated pole or a prime meridian of its own. {_WARP_IT}")
    radians = crs.units_factor[1]
    stack.world, degrees = world_of(crs.to_wkt()), round(np.degrees(radians), 12)
    if matrix.b or matrix.d:
        lon, lat = np.moveaxis(down[:, None] + across, -1, 0) * degrees
        at_equator = abs(matrix.determinant) * (radians * EARTH_RADIUS) ** 2
        stack.cells_on_globe = CellsOnGlobe(lat, lon, at_equator * np.cos(np.radians(lat)))
    else:
        stack.axes = (
            DeclaredAxis("lat", "lat", down[:, 1] * degrees),
            DeclaredAxis("lon", "lon", (across[:, 0] + matrix.c) * degrees),
        )


def _place_on_plane(
    stack: Stack, raster: "DatasetReader", down: np.ndarray, across: np.ndarray
) -> None:
    matrix, unit, factor = raster.transform, None, 1.0
    if raster.crs:
        stack.world, metres = world_of(raster.crs.to_wkt()), raster.crs.units_factor[1]
        unit, factor = ("km", 1.0) if metres == 1000 else ("m", metres)
    if not (matrix.b or matrix.d):
        stack.axes = (
            DeclaredAxis("north", "north", down[:, 1] * factor, unit=unit),
            DeclaredAxis("east", "east", (across[:, 0] + matrix.c) * factor, unit=unit),
        )
        return

    def rotated(offsets: np.ndarray, step: tuple[float, float], nearest: int) -> DeclaredAxis:
        """An axis is named after the direction that it is nearest to."""
        kind, length = ("east", "north")[nearest], np.copysign(np.hypot(*step), step[nearest])
        positions = np.arange(len(offsets)) * length * factor
        return DeclaredAxis(kind, kind, positions, unit=unit, offsets=offsets * factor)

    is_upright = abs(matrix.a * matrix.e) >= abs(matrix.b * matrix.d)
    stack.axes = (
        rotated(down, (matrix.b, matrix.e), int(is_upright)),
        rotated(across, (matrix.a, matrix.d), int(not is_upright)),
    )
