"""What ImageJ, OME and GeoTIFF say of a TIFF file's pixels: size, place and values."""

import re
from contextlib import suppress

import numpy as np
from tifffile import RESUNIT, TiffFile

from otdist.images.arrays.lazy import LazyArray, with_gaps
from otdist.images.formats import cf
from otdist.images.frame import DeclaredAxis
from otdist.images.options import ReadOptions
from otdist.images.stack import Stack

_GEOGRAPHIC, _PIXEL_IS_POINT = 2, 2  # values of GeoTIFF's keys
_STRAIGHT_LINE = 0  # among ImageJ's calibration functions
_METRES = {"Å": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_UNCALIBRATED = "ImageJ's calibration function is no straight line, and is not applied."


class Declared:
    """It holds for every page of the file."""

    def __init__(self, tiff: TiffFile, options: ReadOptions) -> None:
        self._page, self._options = tiff.pages.first, options
        self._imagej, self._ome = tiff.imagej_metadata or {}, tiff.ome_metadata or ""
        self._places = (self._page.geotiff_tags or {}) if self._page.is_geotiff else {}
        self._sizes = self._pixel_sizes()
        self._attributes = self._as_attributes()

    def depth(self, length: int) -> DeclaredAxis:
        return DeclaredAxis.of_size("z", length, self._sizes.get("z", 0))

    def applied_to(self, stack: Stack) -> Stack:
        pixels = stack.read(0, stack.count)
        if (transform := self._transform()) is not None:
            stack.axes = self._on_earth(transform, *stack.shape)
        elif self._sizes:
            is_turned = self._page.tags.valueof("Orientation", 1) > 4
            sizes = [self._sizes.get(name, 0) for name in ("xy" if is_turned else "yx")]
            stack.axes = tuple(map(DeclaredAxis.of_size, "yx", stack.shape, sizes))
        bits = _number(self._ome, r'SignificantBits="(\d+)"')
        stated = 2 ** int(bits) - 1 if bits else self._page.tags.valueof("MaxSampleValue", 0)
        top, is_opaque = np.max(stated), pixels.shape[-1] in (1, 3)
        if 0 < top < (stack.white or 0) and is_opaque and pixels.max() <= top:
            stack.white = float(top)
        if self._imagej.get("cf", _STRAIGHT_LINE) != _STRAIGHT_LINE:
            stack.note(_UNCALIBRATED)
        if pixels.shape[-1] == 3 and "_FillValue" in self._attributes:
            is_gap = (pixels == self._attributes["_FillValue"]).all(-1, keepdims=True)
            stack.read = lambda start, stop: with_gaps(pixels[start:stop], is_gap[start:stop])
        elif self._attributes and pixels.shape[-1] == 1:
            stored = LazyArray(pixels.shape, pixels.__getitem__)
            array = cf.unpacked(cf.Variable(stored, self._attributes))
            stack.read = lambda start, stop: array.read((slice(start, stop),))
            stack.choices = [*stack.choices, *array.choices]
            stack.white = None if array.is_unpacked else stack.white
        return stack

    def _as_attributes(self) -> dict[str, float]:
        """GDAL's and ImageJ's gaps and packing, under the names that CF gives them."""
        gdal, band = self._page.tags.valueof("GDAL_METADATA", ""), self._options.channel or 0
        item = rf'<Item(?=[^>]*sample="{band}")[^>]*role="{{}}"[^>]*>([^<]+)'
        found = {
            "_FillValue": _number(str(self._page.tags.valueof("GDAL_NODATA", "")), "(.+)"),
            "scale_factor": _number(gdal, item.format("scale")),
            "add_offset": _number(gdal, item.format("offset")),
        }
        if self._imagej.get("cf") == _STRAIGHT_LINE:  # as for its signed 16-bit images
            found |= {"add_offset": self._imagej.get("c0"), "scale_factor": self._imagej.get("c1")}
        if (
            found["_FillValue"] == 0
            and not found["add_offset"]
            and not self._options.needs.allows_gaps
        ):
            found["_FillValue"] = None  # as a gap or as a number, it holds no mass
        return {name: value for name, value in found.items() if value is not None}

    def _pixel_sizes(self) -> dict[str, float]:
        """Dots per inch are for printers, and most programs make them up."""
        stated = {it: _number(self._ome, rf'PhysicalSize{it.upper()}="([^"]+)"') for it in "xyz"}
        has_unit = self._imagej.get("unit", "pixel") not in ("pixel", "pixels")
        if has_unit or self._page.tags.valueof("ResolutionUnit") == RESUNIT.CENTIMETER:
            for name in "xy":
                dots, units = self._page.tags.valueof(f"{name.upper()}Resolution", (0, 1))[:2]
                stated[name] = stated[name] or (units / dots if dots else None)
        if has_unit:
            stated["z"] = stated["z"] or self._imagej.get("spacing", 1)
        metres = {name: _METRES.get(self._unit(name)) for name in "xyz"}
        if all(metres.values()):  # all in the unit of x
            stated = {name: it and it * metres[name] / metres["x"] for name, it in stated.items()}  # type: ignore[operator]
        return {name: size for name, size in stated.items() if size}

    def _unit(self, axis: str) -> str:
        found = re.search(rf'PhysicalSize{axis.upper()}Unit="([^"]+)"', self._ome)
        unit = self._imagej.get(f"{axis}unit") or self._imagej.get("unit", "um")
        return re.sub(
            r"^(\\u00B5|µ|μ|&#181;|micro)(meter|n|m)s?$", "um", found[1] if found else str(unit)
        )

    def _transform(self) -> np.ndarray | None:
        """The matrix from (column, row, 1) to (x, y)."""
        keys = self._places
        if keys.get("ModelTransformation"):
            return np.reshape(keys["ModelTransformation"], (4, 4))[:2, [0, 1, 3]]
        if not (keys.get("ModelPixelScale") and keys.get("ModelTiepoint")):
            return None
        column, row, _, x, y = np.ravel(keys["ModelTiepoint"])[:5]
        width, height = keys["ModelPixelScale"][:2]
        return np.array([[width, 0, x - column * width], [0, -height, y + row * height]])

    def _on_earth(self, transform: np.ndarray, rows: int, columns: int) -> tuple[DeclaredAxis, ...]:
        """Tiles of different places are compared as pictures are, unless the globe is the cost."""
        keys = self._places
        (width, slant, x), (tilt, height, y) = transform
        half = 0.0 if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
        up, right = (
            ("lat", "lon") if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC else ("north", "east")
        )
        is_relative = not self._options.needs.on_globe
        if slant or tilt:  # its rows follow no parallel, so only the pixels' size is of use
            down = DeclaredAxis.of_size("north", rows, np.copysign(np.hypot(slant, height), height))
            across = DeclaredAxis.of_size(
                "east", columns, np.copysign(np.hypot(width, tilt), width)
            )
        else:
            down = DeclaredAxis(up, up, y + (np.arange(rows) + half) * height, is_relative)
            across = DeclaredAxis(
                right, right, x + (np.arange(columns) + half) * width, is_relative
            )
        return down.along(transform[:, 1]), across.along(transform[:, 0])


def _number(text: str, pattern: str) -> float | None:
    with suppress(ValueError):
        return float(found[1]) if (found := re.search(pattern, text)) else None
    return None
