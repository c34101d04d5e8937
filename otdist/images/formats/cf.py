"""Arrays under the CF conventions, in NetCDF, Zarr, HDF5 or xarray: gaps, packing and axes."""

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
from otdist.images.frame import DeclaredAxis, axes_of_grid
from otdist.util.errors import InputError
from otdist.util.extras import require

if TYPE_CHECKING:
    import xarray

PLACING = ("units", "standard_name", "axis", "calendar", "coordinates")  # where values lie
_NO_PACKING = {"scale_factor": 1, "add_offset": 0}
_FILLS = ("_FillValue", "missing_value", "FillValue", "MissingValue", "_fillvalue", "nodata")
_NETCDF_FILL = 9.969209968386869e36  # of floats that were never written
_NAMING_OTHERS = ("bounds", "climatology", "ancillary_variables", "cell_measures", "formula_terms")
_KINDS = {
    **dict.fromkeys(("latitude", "grid_latitude", "degreenorth", "degreen"), "lat"),
    **dict.fromkeys(("longitude", "grid_longitude", "degreeeast", "degreee"), "lon"),
    **{"projection_x_coordinate": "x", "X": "x", "projection_y_coordinate": "y", "Y": "y"},
    **{"time": "time", "T": "time", "Z": "z", "realization": "count"},
}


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


def described(variables: Mapping[str, Variable]) -> dict[str, LazyArray]:
    """Each array by its path, unpacked and with its coordinates."""

    def find(names: Iterable[str], path: str) -> list[str]:
        """Each in the group of `path`, or else in the nearest above it."""
        groups = ["/".join(path.split("/")[:depth]) for depth in range(path.count("/"), -1, -1)]
        paths = ([posixpath.join(group, name).lstrip("/") for group in groups] for name in names)
        nearest = (next((it for it in each if it in variables), None) for each in paths)
        return [it for it in nearest if it and it != path and not variables[it].array.fault]

    values_of = cache(lambda path: _coordinate_values(variables[path]))
    grid_of = cache(lambda *paths: _grid_among({it: variables[it] for it in paths}))
    arrays = {path: unpacked(variable) for path, variable in variables.items()}
    for path, variable in variables.items():
        further = find([*variable.coordinates, *variable.text("coordinates").split()], path)
        helpers = find(" ".join(map(variable.text, _NAMING_OTHERS)).split(), path)
        for helper in *further, *helpers, *find(variable.dimensions, path):
            arrays[helper].is_auxiliary = True
        array, axes = arrays[path], list(variable.array.axes)
        array.is_auxiliary |= path.endswith(("_bnds", "_bounds"))
        for place, dimension in enumerate(variable.dimensions):
            along = [it for it in further if list(variables[it].dimensions) == [dimension]]
            own = find([dimension], path) or along * (len(along) == 1)
            if own and variables[own[0]].array.shape == (array.shape[place],):
                axes[place] = _along(axes[place], own[0], variables[own[0]], values_of(own[0]))
            if on_earth := grid_of(*further).get(dimension):
                axes[place] = _placed(axes[place], on_earth)
        scalars = [values_of(it) for it in further if not variables[it].array.shape]
        dates = [values for values in scalars if _are_dates(values)]
        array.axes, array.date = tuple(axes), dates[0] if len(dates) == 1 else None
    return arrays


def _grid_among(coordinates: Mapping[str, Variable]) -> dict[str, DeclaredAxis]:
    """By their dimensions, the axes of latitudes and longitudes that are given for each cell."""
    found = {_kind_of(path, it): it for path, it in coordinates.items() if len(it.dimensions) > 1}
    if not {"lat", "lon"} <= found.keys() or found["lat"].dimensions != found["lon"].dimensions:
        return {}
    *outer, rows, columns = found["lat"].dimensions
    if any(axis.kind in ("time", "count") for axis in named_axes([rows, columns])):
        return {}
    first = (slice(1),) * len(outer)  # WRF repeats them for every time
    lat, lon = (
        _in_degrees(each, unpacked(each).read(first)).reshape(each.array.shape[-2:])
        for each in (found["lat"], found["lon"])
    )
    return dict(zip((rows, columns), axes_of_grid(lat, lon), strict=False))


def _placed(axis: DeclaredAxis, on_earth: DeclaredAxis) -> DeclaredAxis:
    """A dimension's own coordinate comes first, unless it only numbers the cells."""
    if not axis.of_pixels().only_counts:
        return axis
    kind = on_earth.kind if on_earth.positions is not None else axis.kind or on_earth.kind
    return replace(on_earth, name=axis.name, kind=kind)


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
    return Variable(array, variable.attrs, *names, _NETCDF_FILL if is_unmarked else None)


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


def _coordinate_values(variable: Variable) -> np.ndarray:
    values = np.ravel(unpacked(variable).read(()))
    if " since " in variable.text("units") and values.dtype.kind in "iuf":
        calendar = {"calendar": variable.text("calendar") or "standard"}
        try:
            return _decoded(values, {"units": variable.text("units"), **calendar})
        except (ValueError, OverflowError) as error:  # in most calendars, months make no dates
            if isinstance(error, InputError):
                raise
    return values


def _are_dates(values: np.ndarray) -> bool:
    return values.dtype.kind == "M" or any(hasattr(each, "isoformat") for each in values[:1])


def _along(axis: DeclaredAxis, path: str, coordinate: Variable, values: np.ndarray) -> DeclaredAxis:
    """`axis` with the values of its coordinate, and the kind that this shows."""
    kind = "time" if _are_dates(values) else _kind_of(path, coordinate)
    kind = kind or axis.kind or _KINDS.get(coordinate.text("axis"))
    values = _in_degrees(coordinate, values) if kind in ("lat", "lon") else values
    unit = None if kind in ("lat", "lon") else _unit_of(coordinate)
    return DeclaredAxis(posixpath.basename(path) if kind else axis.name, kind, values, unit=unit)


def _unit_of(coordinate: Variable) -> str | None:
    """A coordinate's unit, with metres and kilometres as their symbols however they are spelt."""
    unit = re.sub(r"(?i)met(er|re)s?$", "m", coordinate.text("units").strip())
    return re.sub(r"(?i)^kilom$", "km", unit) or None


def _kind_of(path: str, coordinate: Variable) -> str | None:
    units = coordinate.text("units").lower()
    return (
        "time" * (" since " in units)
        or _KINDS.get(coordinate.text("standard_name"))
        or _KINDS.get(re.sub("s?_|s(?=[en]$)", "", units))
        or named_axes([posixpath.basename(path)])[0].kind
    )


def _in_degrees(coordinate: Variable, values: np.ndarray) -> np.ndarray:
    return np.degrees(values) if coordinate.text("units").lower().startswith("rad") else values
