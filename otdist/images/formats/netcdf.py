"""NetCDF 3 and 4, through xarray."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import netCDF4
from scipy.io import netcdf_file

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray
from otdist.images.formats import cf, conventions
from otdist.images.input_file import InputFile
from otdist.images.problems import Unreadable
from otdist.util.extras import require

_AS_STORED = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "cache"), False
)


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    xarray = require("xarray", extra="netcdf", purpose="Reading NetCDF files")
    with file.on_disk() as path, ExitStack() as opened:
        # The C library reads zeros past the end of a classic file that is cut short.
        if (version := file.head(4)) in (b"CDF\1", b"CDF\2"):
            with path.open("rb") as stream, netcdf_file(stream, mmap=True):
                pass
        variables = {}
        # The C library would take a relative path that looks like an address for one.
        groups = xarray.open_groups(path.absolute(), engine="netcdf4", **_AS_STORED)
        for dataset in groups.values():
            opened.enter_context(dataset)
        for group, dataset in groups.items():
            if group.count("/") == 1:
                conventions.check_file({group[1:], *dataset.attrs, *dataset.variables})
                if "ODIM_H5" in str(dataset.attrs.get("Conventions")) and "/dataset1" in groups:
                    raise Unreadable("is an ODIM radar file. Give it a name that ends in .h5")
            if version == b"CDF\5":
                limits.check_claim(dataset.nbytes, path.stat().st_size)
            for name, stored in dataset.variables.items():
                variable = cf.of_xarray(stored, dataset.attrs.get("coordinates", "").split())
                kind = stored.dtype.str[1:]
                is_filled = stored.ndim > 1 and kind in ("i2", "u2", "i4", "u4", "i8")
                if is_filled and not {"_FillValue", "_Unsigned"} & stored.attrs.keys():
                    variable = variable._replace(unwritten=float(netCDF4.default_fillvals[kind]))
                variables[f"{group}/{name}".strip("/")] = variable
        yield cf.described(variables)
