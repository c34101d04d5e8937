"""Arrays that are fields on a map or on the globe: their spare axes, and where their cells lie."""

from dataclasses import replace

import numpy as np

from otdist.images.arrays.lazy import LazyArray, NamedCells, with_gaps
from otdist.images.arrays.slicing import ArrayLayout
from otdist.images.frame import CellsOnGlobe
from otdist.images.needs import Lengths
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, Unreadable
from otdist.images.stack import Role, Stack


def check_placed(array: LazyArray, options: ReadOptions) -> None:
    if array.unplaced and options.needs.lengths not in (Lengths.GIVEN, Lengths.COST_MATRIX):
        raise AmbiguousInput(
            f"{array.unplaced}, so otdist cannot tell where its cells lie. Resample it to a plain "
            "grid, give it coordinates under the CF conventions if its format has them, or count "
            "its cells as pixels with --spacing 1"
        )


def is_field(array: LazyArray) -> bool:
    return array.cells is not None or {"lat", "lon"} <= {axis.kind for axis in array.axes}


def check_spare_axes(array: LazyArray, options: ReadOptions, role: Role) -> None:
    """Refuse a field with an axis, such as ERA5's expver, that could count images or cells."""
    if options.volumes or options.color or options.shape is not None or not is_field(array):
        return
    of_cells = array.cells.dimensions if array.cells else ()
    others = [
        (axis, length)
        for axis, length in zip(array.axes, array.shape, strict=True)
        if axis.key not in ("x", "y") and axis.name not in of_cells and length > 1
    ]
    if role is Role.DATA_SET and len(others) == 1:
        return  # It must be the one that counts the images.
    for axis, length in others:
        if axis.name and axis.kind not in ("time", "count", "channel"):
            choose = "--channel N, or each with --channel each"
            if axis.kind == "z":
                choose = f"xarray's .isel({axis.name}=N), or give --volumes --spacing 1"
            raise AmbiguousInput(
                f"has the axis {axis.name}, of length {length:,}, besides its times and its map. "
                f"Take one of its entries with {choose}"
            )


def layout_of_list(array: LazyArray, options: ReadOptions) -> ArrayLayout | None:
    """On an unstructured grid, the last axis lists the cells and all others count images."""
    if array.cells is None or len(array.cells.dimensions) > 1 or options.shape is not None:
        return None
    return ArrayLayout(tuple(range(len(array.shape) - 1)), array.shape[-1:])


def place(stack: Stack, array: LazyArray, options: ReadOptions) -> None:
    stack.world = array.world
    if array.cells is None:
        return
    if sorted(str(axis.name) for axis in stack.axes) != sorted(array.cells.dimensions):
        reason = "has a latitude and a longitude for each cell, but is not read as one map"
        check_placed(replace(array, unplaced=reason), options)
        return
    cells = _in_order(array.cells, [str(axis.name) for axis in stack.axes])
    nowhere = ~(np.isfinite(cells.latitudes) & np.isfinite(cells.longitudes))
    if nowhere.all():
        raise Unreadable("has no valid latitudes and longitudes")
    if nowhere.any():
        # Such cells, as beside the Earth in a satellite's view, are missing. Any place will do.
        read, somewhere = stack.read, nowhere.argmin()
        stack.read = lambda start, stop: with_gaps(read(start, stop), nowhere)
        lat, lon = (np.where(nowhere, it.flat[somewhere], it) for it in cells[:2])
        cells = CellsOnGlobe(lat, lon, cells.areas)
    if cells.areas is not None and not (known := cells.areas > 0).all():
        # An ocean model gives no area on land, where its values are missing too.
        areas = np.where(known, cells.areas, cells.areas[known].min()) if known.any() else None
        cells = cells._replace(areas=areas)
    stack.cells_on_globe = cells


def _in_order(cells: NamedCells, names: list[str]) -> CellsOnGlobe:
    order = [cells.dimensions.index(name) for name in names]
    lat, lon, areas = cells.on_globe
    lat, lon = (np.asarray(it, float).transpose(order) for it in (lat, lon))
    lat = np.where(abs(lat) < 90.001, lat.clip(-90, 90), np.nan)  # A pole may be rounded.
    return CellsOnGlobe(lat, lon, None if areas is None else areas.transpose(order))
