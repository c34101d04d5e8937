"""Weather radar under ODIM_H5, which keeps an array's attributes in the groups around it."""

import posixpath
from collections.abc import Mapping
from dataclasses import replace

import h5py
import numpy as np

from otdist.images.arrays.lazy import LazyArray, with_gaps
from otdist.images.formats.cf_variable import Variable
from otdist.images.frame import DeclaredAxis

_UNITS = {"RATE": "mm/h", "ACRR": "mm", "DBZH": "dBZ", "DBZV": "dBZ", "TH": "dBZ", "TV": "dBZ"}
_AMOUNTS = ("RATE", "ACRR", "VIL")  # Where the radar detects none of these, there is none.


def is_odim(root: h5py.File) -> bool:
    return "ODIM_H5" in str(root.attrs.get("Conventions")) or {"what", "dataset1"} <= root.keys()


def described(dataset: h5py.Dataset, stored: LazyArray) -> LazyArray:
    what, where = (Variable(stored, _inherited(dataset, group)) for group in ("what", "where"))
    gain, offset = what.number("gain", 1), what.number("offset", 0)
    quantity = what.text("quantity")

    def decoded(numbers: np.ndarray) -> np.ndarray:
        values = numbers * float(gain) + offset
        undetected = np.isin(numbers, np.array(what.numbers("undetect")).astype(numbers.dtype))
        gaps = np.isin(numbers, np.array(what.numbers("nodata")).astype(numbers.dtype))
        if quantity in _AMOUNTS:
            return with_gaps(np.where(undetected, 0, values), gaps)
        return with_gaps(values, gaps | undetected)

    array = replace(stored.mapped(decoded), is_unpacked=True, choices=["unpacked as ODIM says"])
    array.units, array.is_auxiliary = _UNITS.get(quantity), "/quality" in dataset.name
    sizes = where.number("yscale", 0), where.number("xscale", 0)
    is_map = what.text("object") in ("", "COMP", "IMAGE", "CVOL") and not where.numbers("nbins")
    if not is_map or len(stored.shape) != 2:
        array.fault = (
            "is an ODIM radar scan or profile, whose cells lie on no map. Put it on a Cartesian "
            "grid first, as with wradlib"
        )
    elif all(sizes):
        # Positions count from the upper left corner, so the corner is part of the world's name.
        rows, columns = (
            (np.arange(n) + 0.5) * it for n, it in zip(stored.shape, sizes, strict=True)
        )
        array.axes = (
            DeclaredAxis("north", "north", -rows, unit="m"),
            DeclaredAxis("east", "east", columns, unit="m"),
        )
        corner = ", ".join(f"{degrees:.4f}" for degrees in where.numbers("UL_lat", "UL_lon"))
        array.world = f"{where.text('projdef')} from {corner}"
    else:
        array.axes = DeclaredAxis("y", "y"), DeclaredAxis("x", "x")
    return array


def _inherited(dataset: h5py.Dataset, name: str) -> Mapping:
    """The attributes of each group `name` on the way down to a data set. The nearest holds."""
    steps = dataset.name.split("/")[1:-1]
    paths = (posixpath.join("/", *steps[:depth], name) for depth in range(len(steps) + 1))
    groups = (dataset.file[path] for path in paths if path in dataset.file)
    return {key: value for group in groups for key, value in group.attrs.items()}
