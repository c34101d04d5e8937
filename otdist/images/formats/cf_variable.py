"""One variable under the CF conventions: its gaps and packing, and what it measures."""

import base64
import posixpath
import re
import struct
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from otdist.images.arrays.lazy import LazyArray, with_gaps
from otdist.images.arrays.named_axes import named_axes
from otdist.images.lengths import symbol_of
from otdist.util.errors import InputError
from otdist.util.extras import require

if TYPE_CHECKING:
    import xarray

_NO_PACKING = {"scale_factor": 1, "add_offset": 0}
_FILLS = (
    *("_FillValue", "missing_value", "FillValue", "MissingValue", "_fillvalue", "nodata"),
    *("fill_value", "Fill_Value", "CodeMissingValue"),
)
_NETCDF_FILL = 9.969209968386869e36  # of floats that were never written
# From cf_xarray's names to ours. The first that fits holds, since a latitude is also a Y.
_KINDS = {"latitude": "lat", "longitude": "lon", "T": "time", "Z": "z", "Y": "y", "X": "x"}
_COUNTING = ("realization", "forecast_period")


class Variable(NamedTuple):
    array: LazyArray  # as it is stored
    attributes: Mapping
    dimensions: Sequence[str] = ()  # each is the name or the path of its coordinate, if it has one
    coordinates: Sequence[str] = ()  # further ones, beside those that an attribute names
    unwritten: float | None = None  # what marks a gap, though no attribute says so

    def text(self, attribute: str) -> str:
        value = self.attributes.get(attribute)
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        return str(value) if isinstance(value, str) else ""

    def number(self, attribute: str, default: float) -> float:
        return next((float(each.item()) for each in self.numbers(attribute)), default)

    def numbers(self, *attributes: str) -> list[np.generic]:
        found = []
        for value in map(self.attributes.get, attributes):
            if isinstance(value, str) and re.fullmatch(r"[\w+/]{11}=", value):
                value = struct.unpack("<d", base64.b64decode(value))  # xarray's way in Zarr 3
            elif isinstance(value, str | bytes):  # against the conventions, but common
                with suppress(ValueError):
                    value = float(value)
            if (values := np.ravel(np.array(value))).dtype.kind in "iuf":
                found += [each for each in values if each == each]
        return found


def of_xarray(variable: "xarray.Variable", coordinates: Iterable[Hashable] = ()) -> Variable:
    stated = variable.encoding.get("chunksizes") or variable.encoding.get("chunks") or ()
    chunks = [max(lengths) for lengths in variable.chunks] if variable.chunks else stated
    array = LazyArray(variable.shape, lambda index: np.asarray(variable[index]))
    array.chunks, array.axes = (
        chunks if len(chunks) == variable.ndim else None,
        named_axes(variable.dims),
    )
    # xarray leaves NetCDF's default fill in place.
    is_unmarked = variable.dtype.kind == "f" and variable.ndim > 1 and variable.dtype.itemsize > 2
    names = list(map(str, variable.dims)), list(map(str, coordinates))
    # xarray moves these out of the attributes when it is asked to decode all coordinates.
    moved = variable.encoding.keys() & {"bounds", "cell_measures", "grid_mapping"}
    attributes = {name: variable.encoding[name] for name in moved} | variable.attrs
    return Variable(array, attributes, *names, _NETCDF_FILL if is_unmarked else None)


def marks_gaps(fill: object) -> float | None:
    """What a container gives for cells never written, if no pixel would have that value."""
    if not isinstance(fill, np.integer | np.floating):
        return None
    top = np.iinfo(fill.dtype).max if isinstance(fill, np.integer) else 1e15
    return fill.item() if fill < 0 or fill.item() >= top > 255 else None


def unpacked(variable: Variable) -> LazyArray:
    """As its attributes describe it, with NaN in its missing cells."""
    packing: dict[str, object] = {
        name: value
        for name, neutral in _NO_PACKING.items()
        for value in variable.numbers(name)
        if value != neutral
    }
    is_unpacked = bool(packing)
    choices = ["unpacked"] * is_unpacked
    scales = [abs(each.item()) for each in variable.numbers("scale_factor")]
    step = [*scales, 1][0] * ("add_offset" in packing)
    if (is_unsigned := variable.text("_Unsigned").lower()) in ("true", "false"):
        packing["_Unsigned"] = is_unsigned
    fills = list(dict.fromkeys(variable.numbers(*_FILLS)))
    choices += [f"{fill:g} marks a missing cell" for fill in fills]
    fills += [] if variable.unwritten is None else [np.float64(variable.unwritten)]
    valid = variable.numbers("valid_range")
    lows = valid[:1] or variable.numbers("valid_min")
    highs = valid[1:] or variable.numbers("valid_max")
    choices += ["what lies outside the valid range is missing"] * bool(lows or highs)
    tests = [(np.equal, fills), (np.less, lows), (np.greater, highs)]

    def decoded(stored: np.ndarray) -> np.ndarray:
        if stored.dtype.kind not in "iuf":
            return stored
        values = _decoded(stored, packing) if packing else stored
        is_recast = "_Unsigned" in packing and stored.dtype.kind != "f"
        sign = "u" if is_unsigned == "true" else "i"
        raw = stored.astype(f"{sign}{stored.itemsize}") if is_recast else stored
        gaps = np.zeros(stored.shape, bool)
        for test, limits in tests:
            for limit in limits:
                # A range is on the stored numbers, but many files give floats for the unpacked.
                if limit.dtype.kind == "f" and stored.dtype.kind != "f" and test is not np.equal:
                    gaps |= test(values, limit)
                else:
                    is_same_type = stored.dtype.kind == "f" or is_recast
                    gaps |= test(raw, limit.astype(raw.dtype) if is_same_type else limit)
        return with_gaps(values, gaps) if fills or lows or highs else values

    array = variable.array.mapped(decoded) if choices or packing or fills else variable.array
    return replace(
        array,
        is_unpacked=is_unpacked,
        choices=choices,
        step=step,
        units=variable.text("units") or None,
    )


def _decoded(stored: np.ndarray, attributes: Mapping[str, object]) -> np.ndarray:
    xarray = require("xarray", extra="netcdf", purpose="Reading packed numbers and dates")
    with warnings.catch_warnings(action="ignore"):
        piece = xarray.Dataset({"values": ("cell", stored.ravel(), attributes)})
        return xarray.decode_cf(piece)["values"].to_numpy().reshape(stored.shape)


def coordinate_values(variable: Variable) -> np.ndarray:
    values = np.ravel(unpacked(variable).read(()))
    if " since " in variable.text("units") and values.dtype.kind in "iuf":
        calendar = {"calendar": variable.text("calendar") or "standard"}
        try:
            return _decoded(values, {"units": variable.text("units"), **calendar})
        except (ValueError, OverflowError) as error:  # in most calendars, months make no dates
            if isinstance(error, InputError):
                raise
    return values


def are_dates(values: np.ndarray) -> bool:
    return values.dtype.kind == "M" or any(hasattr(each, "isoformat") for each in values[:1])


def kind_of(path: str, coordinate: Variable) -> str | None:
    """What a coordinate measures, by its attributes or else by its name."""
    units, standard_name = coordinate.text("units"), coordinate.text("standard_name")
    if " since " in units or standard_name in _COUNTING:
        return "time" if " since " in units else "count"
    by_name = named_axes([posixpath.basename(path)])[0].kind
    stated = _stated_kind(units, standard_name, coordinate.text("axis"))
    # Many a latitude says no more of itself than that it is the Y axis.
    is_vague = stated in ("x", "y") and by_name in ("lat", "lon") and not standard_name
    return by_name if is_vague or not stated else stated


@cache
def _stated_kind(units: str, standard_name: str, axis: str) -> str | None:
    if not (standard_name or axis or units.lower().startswith("degree")):
        return None
    require("cf_xarray", extra="xarray", purpose="Reading CF coordinates")
    import xarray

    units = units.lower() if units.lower().endswith(("north", "east")) else units
    attributes = {"units": units.replace(" ", "_"), "standard_name": standard_name, "axis": axis}
    described = xarray.Dataset(coords={"cell": ("cell", [0], attributes)}).cf
    found = described.coordinates | described.axes
    return next((kind for name, kind in _KINDS.items() if name in found), None)


def unit_of(coordinate: Variable) -> str | None:
    """A coordinate's unit, as its symbol if it is a length or an angle."""
    return symbol_of(coordinate.text("units").strip()) or None


def in_degrees(coordinate: Variable, values: np.ndarray) -> np.ndarray:
    return np.degrees(values) if coordinate.text("units").lower().startswith("rad") else values
