"""Arrays under the CF conventions, in NetCDF, GRIB, Zarr, HDF5 or xarray, and where they lie."""

import posixpath
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from otdist.images.arrays.lazy import LazyArray, NamedCells
from otdist.images.arrays.named_axes import named_axes
from otdist.images.formats import conventions, maps
from otdist.images.formats.cf_variable import (
    Variable,
    are_dates,
    coordinate_values,
    in_degrees,
    kind_of,
    marks_gaps,
    of_xarray,
    unit_of,
    unpacked,
)
from otdist.images.frame import CellsOnGlobe, DeclaredAxis, axes_of_grid
from otdist.images.problems import listed

__all__ = ["PLACING", "Variable", "described", "marks_gaps", "of_xarray", "unpacked"]

# The attributes that say where values lie.
PLACING = (
    *("units", "standard_name", "axis", "calendar", "coordinates", "bounds", "cell_measures"),
    *("grid_mapping", "grid_mapping_name", "crs_wkt", "compress", "mesh", "location"),
    *("grid_north_pole_latitude", "grid_north_pole_longitude", "north_pole_grid_longitude"),
)
_NAMING_OTHERS = ("bounds", "climatology", "ancillary_variables", "cell_measures", "formula_terms")
_OF_PROJECTION = re.compile(r"false_|standard_parallel|scale_factor_|.*(itude_of_|_longitude)")
_KM2_PER_UNIT = {"m2": 1e-6, "km2": 1.0, "cm2": 1e-10}
_ROWS_AND_COLUMNS = DeclaredAxis("y", "y"), DeclaredAxis("x", "x")
_ROTATED = ("grid_latitude", "grid_longitude", "rlat", "rlon")


def described(variables: Mapping[str, Variable]) -> dict[str, LazyArray]:
    """Each array by its path, unpacked and with its coordinates."""
    file = _Variables(variables)
    for path in variables:
        file.describe(path)
    return file.arrays


class _Variables:
    """The variables of one file. What several of them share is read once."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._all = variables
        self.arrays = {path: unpacked(variable) for path, variable in variables.items()}
        self._values = cache(lambda path: coordinate_values(variables[path]))
        self._degrees, self._areas = cache(self._read_degrees), cache(self._read_areas)
        self._on_globe = [
            path
            for path, each in variables.items()
            if each.array.shape and not each.array.fault and _may_be_on_globe(path, each)
        ]

    def describe(self, path: str) -> None:
        variable, array = self._all[path], self.arrays[path]
        further = self._find([*variable.coordinates, *self._named_coordinates(path)], path)
        helpers = self._named(path, *_NAMING_OTHERS, "grid_mapping")
        for helper in *further, *helpers, *self._find(variable.dimensions, path):
            self.arrays[helper].is_auxiliary = True
        array.is_auxiliary |= path.endswith(("_bnds", "_bounds"))
        axes, is_rotated = list(variable.array.axes), False
        for place, dimension in enumerate(variable.dimensions):
            name = posixpath.basename(dimension)
            along = [it for it in further if _dimensions(self._all[it]) == (name,)]
            own = self._find([dimension], path) or along * (len(along) == 1)
            # A latitude or a longitude by itself says more than the row's or the column's number.
            on_globe = [it for it in along if it in self._on_globe]
            if len(on_globe) == 1 and axes[place].kind not in ("time", "count", "lat", "lon"):
                own = on_globe
            if own and (coordinate := self._all[own[0]]).array.shape == (array.shape[place],):
                axes[place] = _along(axes[place], own[0], coordinate, self._values(own[0]))
                is_rotated |= (coordinate.text("standard_name") or axes[place].name) in _ROTATED
        scalars = [self._values(it) for it in further if not self._all[it].array.shape]
        dates = [values for values in scalars if are_dates(values)]
        array.axes, array.date = tuple(axes), dates[0] if len(dates) == 1 else None
        if array.shape and path not in self._on_globe:
            self._place(path, further, is_rotated=is_rotated)
        array.fault = array.fault or conventions.unapplied_packing(variable)

    def _find(self, names: Iterable[str], path: str) -> list[str]:
        """Each in the group of `path`, or else in the nearest above it."""
        groups = ["/".join(path.split("/")[:depth]) for depth in range(path.count("/"), -1, -1)]
        paths = ([posixpath.join(group, name).lstrip("/") for group in groups] for name in names)
        nearest = (next((it for it in each if it in self._all), None) for each in paths)
        return [it for it in nearest if it and it != path and not self._all[it].array.fault]

    def _named(self, path: str, *attributes: str) -> list[str]:
        words = " ".join(map(self._all[path].text, attributes)).split()
        return self._find(words, path)

    def _named_coordinates(self, path: str) -> list[str]:
        """Those that a variable names itself, and under UGRID those that its mesh names."""
        variable = self._all[path]
        of_mesh = f"{variable.text('location')}_coordinates"
        meshes = (self._all[mesh].text(of_mesh) for mesh in self._named(path, "mesh"))
        return " ".join([variable.text("coordinates"), *meshes]).split()

    def _place(self, path: str, further: list[str], *, is_rotated: bool) -> None:
        variable, array = self._all[path], self.arrays[path]
        mapping = self._mapping(path, further)
        projection = mapping.text("grid_mapping_name") if mapping else ""
        is_rotated |= projection == "rotated_latitude_longitude"
        if projection == "latitude_longitude":
            kinds = {"y": "lat", "x": "lon"}
            array.axes = tuple(
                replace(it, kind=kinds[it.kind], unit=None) if it.kind in kinds else it
                for it in array.axes
            )
        placed = {axis.kind for axis in array.axes if not axis.of_pixels().only_counts}
        if {"lat", "lon"} <= placed and not is_rotated:
            return
        # Many files hold latitudes and longitudes that no attribute names.
        if pair := self._pair_among(further, path) or self._pair_among(self._on_globe, path):
            self._place_cells(path, *pair)
        elif is_rotated:
            self._place_around_pole(path, mapping)
        else:
            array.world = _world(mapping) if mapping and "lat" not in placed else None
            is_placed = {"x", "y"} <= placed
            dimensions = [self._all[it] for it in self._find(variable.dimensions, path)]
            array.unplaced = conventions.unapplied_grid(
                variable, dimensions, projection, is_placed=is_placed
            ) or conventions.loose_coordinates(variable, [self._all[it] for it in self._on_globe])
            absent = [it for it in self._named_coordinates(path) if not self._find([it], path)]
            if {"lat", "lon"} <= {axis.kind for axis in named_axes(absent)} and not is_placed:
                array.unplaced = array.unplaced or f"lacks its coordinates {listed(absent)}"

    def _mapping(self, path: str, further: list[str]) -> Variable | None:
        names = self._all[path].text("grid_mapping").replace(":", " ").split()[:1]
        candidates = (self._all[it] for it in (*self._find(names, path), *further))
        marks = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
        return next((it for it in candidates if marks & set(it.attributes)), None)

    def _pair_among(self, candidates: list[str], path: str) -> tuple[str, str] | None:
        """The latitudes and the longitudes that are given for each cell of a variable."""
        axes = dict(zip(_dimensions(self._all[path]), self.arrays[path].axes, strict=False))
        lengths = dict(zip(axes, self.arrays[path].shape, strict=False))
        has_plane = {"x", "y"} <= {axis.key for axis in axes.values()}
        found: dict[tuple[str, ...], dict[str | None, str]] = {}
        # Of several with the same dimensions, those in the nearest group come last, and hold.
        by_nearness = sorted(candidates, key=lambda it: len(posixpath.commonpath([it, path])))
        for each in (it for it in by_nearness if it in self._on_globe):
            names, shape = _dimensions(self._all[each]), self._all[each].array.shape
            if not names or tuple(map(lengths.get, names)) != shape:
                continue
            # Along any other axis they say where each image was taken, as on a ship's track.
            is_list = names == tuple(axes)[-1:] and not has_plane and axes[names[0]].kind != "time"
            counts = any(axes[name].kind in ("time", "count") for name in names[-2:])
            if is_list or (len(names) > 1 and not counts):
                found.setdefault(names, {})[kind_of(each, self._all[each])] = each
        pairs = [(it["lat"], it["lon"]) for it in found.values() if {"lat", "lon"} <= it.keys()]
        return pairs[0] if pairs else None

    def _read_degrees(self, path: str) -> np.ndarray | None:
        """None if the cells move. WRF gives their places anew for every time."""
        variable = self._all[path]
        outer = variable.array.shape[:-2]
        first, last = (
            self.arrays[path].read(tuple(slice(at, at + 1) for at in index))
            for index in ([0] * len(outer), [length - 1 for length in outer])
        )
        if not np.array_equal(first, last, equal_nan=True):
            return None
        degrees = in_degrees(variable, first).reshape(variable.array.shape[-2:])
        return np.where(abs(degrees) <= 720, degrees, np.nan)

    def _place_cells(self, path: str, latitudes: str, longitudes: str) -> None:
        array = self.arrays[path]
        self.arrays[latitudes].is_auxiliary = self.arrays[longitudes].is_auxiliary = True
        lat, lon = self._degrees(latitudes), self._degrees(longitudes)
        if lat is None or lon is None:
            array.unplaced = "has latitudes and longitudes that change from image to image"
            return
        names = _dimensions(self._all[latitudes])[-2:]
        places = [_dimensions(self._all[path]).index(name) for name in names]
        on_earth = axes_of_grid(lat, lon) if lat.ndim == 2 else (DeclaredAxis(),)
        is_rectilinear = any(axis.positions is not None for axis in on_earth)
        axes = list(array.axes)
        own = [replace(axes[place], kind=axes[place].key) for place in places]
        is_projected = all(not axis.of_pixels().only_counts for axis in own)
        if is_projected and {axis.kind for axis in own} == {"x", "y"} and not is_rectilinear:
            on_earth = tuple(own)  # They show which way up the map lies.
        for place, name, axis in zip(places, names, on_earth or _ROWS_AND_COLUMNS, strict=True):
            axes[place] = replace(axis, name=name)
        array.axes = tuple(axes)
        if not is_rectilinear:
            measure = self._area_variable(path, names)
            areas = self._areas(measure, latitudes, longitudes)
            array.cells = NamedCells(names, CellsOnGlobe(lat, lon, areas))

    def _area_variable(self, path: str, names: tuple[str, ...]) -> str | None:
        named = re.findall(r"area:\s*(\S+)", self._all[path].text("cell_measures"))
        found = (it for it in self._find(named, path) if _dimensions(self._all[it]) == names)
        return next(found, None)

    def _read_areas(self, measure: str | None, *coordinates: str) -> np.ndarray | None:
        """In km², from the variable `measure`, or else from the corners of the cells."""
        unit = re.sub(r"[ ^*]|et(er|re)s?", "", self._all[measure].text("units")) if measure else ""
        if measure and unit in _KM2_PER_UNIT:
            return self.arrays[measure].read(()).astype(float) * _KM2_PER_UNIT[unit]
        corners = []
        for path in coordinates:
            for bounds in self._named(path, "bounds")[:1]:
                *cells, count = self._all[bounds].array.shape or (0,)
                if count > 2 and tuple(cells) == self._all[path].array.shape[-2:]:
                    corners.append(in_degrees(self._all[path], self.arrays[bounds].read(())))
        return maps.polygon_areas(*corners) if len(corners) == 2 else None

    def _place_around_pole(self, path: str, mapping: Variable | None) -> None:
        array = self.arrays[path]
        plane = {axis.key: axis.of_pixels() for axis in array.axes if axis.key in ("y", "x")}
        array.axes = tuple(replace(it, kind=it.key) if it.key in plane else it for it in array.axes)
        if len(plane) < 2:
            return
        rows, columns = plane["y"].positions, plane["x"].positions
        names = "grid_north_pole_latitude", "grid_north_pole_longitude"
        pole = mapping.numbers(*names) if mapping else []
        if not mapping or len(pole) != 2 or rows is None or columns is None:
            array.unplaced = "is on a grid with a rotated pole, and does not say where the pole is"
            return
        turn = mapping.number("north_pole_grid_longitude", 0)
        lat, lon = maps.unrotated(rows[:, None], columns - turn, *map(float, pole))
        areas = maps.areas_of_grid(rows, columns) if min(lat.shape) > 1 else None
        dimensions = str(plane["y"].name), str(plane["x"].name)
        array.cells = NamedCells(dimensions, CellsOnGlobe(lat, lon, areas))


def _dimensions(variable: Variable) -> tuple[str, ...]:
    return tuple(map(posixpath.basename, variable.dimensions))


def _may_be_on_globe(path: str, variable: Variable) -> bool:
    is_rotated = (variable.text("standard_name") or posixpath.basename(path)) in _ROTATED
    return not is_rotated and kind_of(path, variable) in ("lat", "lon")


def _world(mapping: Variable) -> str:
    if wkt := mapping.text("crs_wkt") or mapping.text("spatial_ref"):
        return maps.world_of(wkt)
    parameters = (
        f"{name}={','.join(f'{number:.7g}' for number in mapping.numbers(name))}"
        for name in sorted(mapping.attributes)
        if _OF_PROJECTION.match(name)
    )
    return " ".join([mapping.text("grid_mapping_name"), *parameters])


def _along(axis: DeclaredAxis, path: str, coordinate: Variable, values: np.ndarray) -> DeclaredAxis:
    """`axis` with the values of its coordinate, and the kind that this shows."""
    kind = "time" if are_dates(values) else kind_of(path, coordinate) or axis.kind
    values = in_degrees(coordinate, values) if kind in ("lat", "lon") else values
    unit = None if kind in ("lat", "lon") else unit_of(coordinate)
    return DeclaredAxis(posixpath.basename(path) if kind else axis.name, kind, values, unit=unit)
