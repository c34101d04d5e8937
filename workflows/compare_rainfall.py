"""Score each day of a rainfall model against each observed day, on the globe.

python workflows/compare_rainfall.py                         # makes two sample files
python workflows/compare_rainfall.py model.nc observed.nc    # or takes yours
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import otdist


def storm(days: int, lead: int, step: float) -> xr.DataArray:
    """Rain in mm a day from a storm that crosses the Atlantic, `lead` days ahead of time."""
    time = np.datetime64("2020-10-01", "ns") + np.arange(days) * np.timedelta64(1, "D")
    lat, lon = np.arange(36 + step / 2, 62, step), np.arange(-40 + step / 2, 12, step)
    day, y, x = np.meshgrid(np.arange(days) + lead, lat, lon, indexing="ij")
    rain = 30 * np.exp(-((y - 44 - day) ** 2) / 12 - (x + 32 - 4 * day) ** 2 / 30)
    coordinates = {"time": time, "lat": lat, "lon": lon}
    return xr.DataArray(rain.round(1), coordinates, attrs={"units": "mm/day"})


def make_samples(days: int) -> list[str]:
    """A model that is a day early and a fifth too wet. Each file has its own grid and unit."""
    model = (1.2 * storm(days, lead=1, step=2) / 86400).rename("pr")
    model.attrs["units"] = "kg m-2 s-1"
    model = model.assign_coords(lon=model.lon % 360)
    model.to_netcdf("model.nc", encoding={"pr": {"dtype": "float32", "_FillValue": 1e20}})
    observed = storm(days, lead=0, step=1).rename("precip").sortby("lat", ascending=False)
    observed = observed.where((observed.lat < 58) | (observed.lon > -30))  # no gauges there
    packing = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -9999}
    observed.to_netcdf("observed.nc", encoding={"precip": packing})
    return ["model.nc", "observed.nc"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="the model's file, then the observations'")
    parser.add_argument("-o", "--output", default="rain.zarr", help="the store")
    parser.add_argument("--penalty", type=float, default=500, help="in kilometres")
    parser.add_argument("--days", type=int, default=8, help="of the sample files")
    arguments = parser.parse_args()
    if len(arguments.files) not in (0, 2):
        parser.error("give two files, or none")
    if not arguments.files and any(map(Path.exists, map(Path, ("model.nc", "observed.nc")))):
        parser.error("model.nc or observed.nc is here already: give the two files")

    model, observed = arguments.files or make_samples(arguments.days)
    try:
        matrix = otdist.run(
            model,
            arguments.output,
            against=observed,
            regrid="coarsest",
            mask="nan",
            penalty=arguments.penalty,
        )
    except (otdist.InputError, otdist.RunError) as error:
        raise SystemExit(error) from None

    days = matrix.column_names
    print("Model's day  Same day  Nearest observed day")
    for name, row in zip(matrix.names, matrix.to_numpy(), strict=True):
        same_day = f"{row[days.index(name)]:.3g}" if name in days else "-"
        print(f"{name:<11} {same_day:>9}  {days[row.argmin()]} at {row.min():.3g}")


if __name__ == "__main__":
    main()
