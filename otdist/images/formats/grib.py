"""GRIB 1 and 2, by cfgrib, which presents them under the CF conventions."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import cfgrib
import eccodes
import numpy as np
import xarray

from otdist.images.arrays.lazy import LazyArray
from otdist.images.formats import cf
from otdist.images.formats.maps import areas_in_rings
from otdist.images.input_file import InputFile
from otdist.images.problems import Unreadable

# With an empty `indexpath`, cfgrib neither writes an index beside the file nor unpickles one.
_OPTIONS = {"indexpath": "", "errors": "raise"}
logging.getLogger("cfgrib").addHandler(logging.NullHandler())


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with file.on_disk() as path:
        with warnings.catch_warnings(action="ignore"):
            datasets = cfgrib.open_datasets(
                str(path.absolute()), _OPTIONS, decode_timedelta=False, cache=False
            )
        with path.open("rb") as stream:
            messages = eccodes.codes_count_in_file(stream)
        fields = [field for dataset in datasets for field in dataset.data_vars.values()]
        if sum(map(_count_of_messages, fields)) < messages:
            raise Unreadable(
                "has several GRIB messages for one variable, time, level and member, of which only "
                "one would be read. Split the file with grib_copy first"
            )
        names = [field.name for field in fields]
        arrays = {}
        for number, field in enumerate(fields):
            is_unique = names.count(field.name) == 1
            name = field.name if is_unique else f"{field.name}_{field.GRIB_typeOfLevel}"
            arrays[f"{name}_{number}" if name in arrays else str(name)] = _described(field)
        yield arrays


def _count_of_messages(field: xarray.DataArray) -> int:
    return math.ceil(field.size / field.GRIB_numberOfPoints)


def _described(field: xarray.DataArray) -> LazyArray:
    # An image is named by the time for which it holds, and not by the start of its forecast.
    if "valid_time" in field.coords and field.valid_time.ndim < 2:
        field = field.swap_dims(dict.fromkeys(field.valid_time.dims, "valid_time"))
        field = field.drop_vars(["time", "step"], errors="ignore")
    if field.attrs.get("units") == "unknown":
        del field.attrs["units"]
    is_global = np.sum(field.attrs.get("GRIB_pl", 0)) == field.GRIB_numberOfPoints
    if field.GRIB_gridType == "reduced_gg" and is_global:
        areas = areas_in_rings(field.latitude.to_numpy())
        field = field.assign_coords(area=(field.latitude.dims, areas, {"units": "km2"}))
        field.attrs["cell_measures"] = "area: area"
    variables = {str(name): cf.of_xarray(each.variable) for name, each in field.coords.items()}
    array = cf.described(variables | {"": cf.of_xarray(field.variable, field.coords)})[""]
    if "latitude" not in field.coords:
        array.fault = (
            f"is on a GRIB grid of the type {field.GRIB_gridType}, whose cells have no latitudes "
            "and longitudes in the file. Put it on a regular grid first, as with cdo"
        )
    return array
