"""What an input declares about the axes of its images. `align` acts on it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from otdist.distance.support import RectilinearGrid
from otdist.util.options import Keywords, among

# Kinds of axis that lie alike in a picture, though they may count in other directions.
_IN_PICTURE = {"lat": "y", "north": "y", "lon": "x", "east": "x"}
_ARRAYS = ("positions", "offsets")  # The fields of an axis that JSON holds as lists.
# Rounding moves a position by up to this share of a cell if it is written with few digits, and by
# up to this share of itself as a float32. The last share of a cell is the most for both.
_ROUNDING_IN_CELLS, _FLOAT32_ROUNDING, _MOST_ROUNDING_IN_CELLS = 1e-3, 2.4e-7, 0.05
_IN_BODY = ("left-right", "back-front", "feet-head")
SKY = "sky: "  # Begins the world of an image of the sky. The name of its longitude follows.


@dataclass(frozen=True, eq=False)
class DeclaredAxis:
    """One axis of an array or an image, as far as its file describes it."""

    name: str | None = None
    kind: str | None = None  # time, count, channel, x, y, z, or one from the two tables above
    positions: np.ndarray | None = None  # The centre of each pixel.
    is_relative: bool = False  # The positions give a direction and a pixel's size, but no origin.
    headings: list[str] | None = None  # The pixels' names, if they have names and no positions.
    # On a curvilinear grid, the mean of each line of cells as a point in three dimensions.
    track: list[list[float]] | None = None
    unit: str | None = None  # Of the positions, if the file names one and they are not degrees.
    # (length, dimensions), for an axis that may run in any direction through space, in `unit`. A
    # cell lies at the sum of its offsets along all axes, so those of the first include the origin.
    offsets: np.ndarray | None = None

    @classmethod
    def of_size(cls, kind: str, length: int, step: float) -> "DeclaredAxis":
        """An axis whose pixels have the size `step`. If that is 0 or not finite, they have none."""
        positions = np.arange(length) * float(step) if 0 < abs(step) < np.inf else None
        return cls(kind, kind, positions, is_relative=True)

    @property
    def key(self) -> str | None:
        """The word by which this axis is matched to the same axis of another input."""
        return _IN_PICTURE.get(self.kind or "", self.kind) or self.name

    @property
    def is_geographic(self) -> bool:
        """Whether its positions are latitudes or longitudes."""
        return self.kind in ("lat", "lon") and self.positions is not None and not self.is_relative

    @property
    def only_counts(self) -> bool:
        """Whether its positions are no more than the pixels' numbers, from 0 or from 1."""
        if self.positions is None:
            return True
        ordered = np.sort(self.positions)
        return (self.is_relative or ordered[0] in (0, 1)) and bool((np.diff(ordered) == 1).all())

    def of_pixels(self) -> "DeclaredAxis":
        """This axis as one of pixels: numbers stay positions, words become headings, dates go."""
        values = self.positions
        if values is not None and not len(values):
            return replace(self, positions=None)
        if values is not None and values.dtype.kind in "iuf" and np.isfinite(values).all():
            return replace(self, positions=evened(values))
        are_words = values is not None and all(isinstance(each, str) for each in values)
        headings = values.tolist() if values is not None and are_words else None
        return replace(self, positions=None, headings=headings)

    def unwrapped(self) -> "DeclaredAxis":
        """This axis without a jump in its longitudes, so that 355, 0, 5 become 355, 360, 365."""
        if self.kind != "lon" or self.positions is None or self.is_relative:
            return self
        return replace(self, positions=np.unwrap(self.positions, period=360))

    def text(self) -> str:
        name = self.name or "an unnamed axis"
        if self.positions is None:
            return name
        first, last, count = self.positions[0], self.positions[-1], len(self.positions)
        return f"{name} from {first:g} to {last:g} in {count:,} cells"


class CellsOnGlobe(NamedTuple):
    """A curvilinear or unstructured grid. Each array has the shape of an image."""

    latitudes: np.ndarray  # In degrees.
    longitudes: np.ndarray
    areas: np.ndarray | None = None  # In km², if the file gives areas or the cells' corners.


class Frame(NamedTuple):
    """What an input declares of its grid, as before `pad` and `resize`.

    That of the first input is the frame to which later images are brought.
    """

    axes: tuple[DeclaredAxis, ...] = ()
    units: str | None = None  # Of the values.
    owner: str = ""  # The input that declared the axes, for messages.
    cells_on_globe: CellsOnGlobe | None = None
    world: str | None = None
    is_turned: bool = False  # The first input itself was turned, so that its coordinates apply.
    origins: tuple[str, ...] | None = None  # What all images so far share. See `origins.py`.
    target: RectilinearGrid | None = None  # The grid onto which `regrid` puts the images.

    @property
    def is_placed(self) -> bool:
        """Whether it says anything of where the cells lie, or of how large they are."""
        if self.cells_on_globe is not None:
            return True
        has_all = bool(self.axes) and all(axis.positions is not None for axis in self.axes)
        return has_all or self.has_lengths

    @property
    def has_lengths(self) -> bool:
        """Whether its coordinates give other distances than counting the pixels does."""
        steps = (abs(np.diff(it.positions)) for it in self.axes if it.positions is not None)
        return self.on_globe or any((each != 1).any() for each in steps)

    @property
    def on_globe(self) -> bool:
        kinds = {axis.kind for axis in self.axes if axis.is_geographic}
        return self.cells_on_globe is not None or len(kinds) == 2

    @property
    def has_longitudes(self) -> bool:
        return self.on_globe or any(it.is_geographic and it.kind == "lon" for it in self.axes)

    @property
    def has_offsets(self) -> bool:
        return bool(self.axes) and all(axis.offsets is not None for axis in self.axes)

    @property
    def in_body(self) -> bool:
        return any(axis.kind in _IN_BODY for axis in self.axes)

    @property
    def sky(self) -> str | None:
        """On the sky, the name of its longitude, such as RA or GLON, which says where north is."""
        return self.world.removeprefix(SKY) if self.world and self.world.startswith(SKY) else None

    def to_json(self) -> Keywords:
        axes = [
            {name: it.tolist() if name in _ARRAYS and it is not None else it for name, it in fields}
            for fields in (vars(axis).items() for axis in self.axes)
        ]
        cells = [each.tolist() for each in self.cells_on_globe or () if each is not None]
        return {
            "axes": axes,
            "units": self.units,
            "cells_on_globe": cells,
            "world": self.world,
            "is_turned": self.is_turned,
            "target": self.target and [axis.tolist() for axis in self.target.axes],
        }

    @classmethod
    def from_json(cls, saved: Keywords, owner: str) -> "Frame":
        axes = []
        for each in saved["axes"]:
            fields = among(each, DeclaredAxis.__annotations__)  # Older records hold further ones.
            fields |= {name: np.array(each[name], float) for name in _ARRAYS if each.get(name)}
            axes.append(DeclaredAxis(**fields))
        cells = saved.get("cells_on_globe")
        target = tuple(np.array(axis, float) for axis in saved.get("target") or ())
        return cls(
            tuple(axes),
            saved["units"],
            owner,
            CellsOnGlobe(*np.array(cells, float)) if cells else None,
            saved.get("world"),
            saved.get("is_turned", False),
            target=RectilinearGrid(tuple(map(len, target)), target) if target else None,
        )


NO_FRAME = Frame()


@dataclass(frozen=True, eq=False)
class FramedMask:
    """A mask that says how it lies, and so can be turned to its images."""

    values: np.ndarray
    axes: tuple[DeclaredAxis, ...]
    cells_on_globe: CellsOnGlobe | None = None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


def axes_of_grid(lat: np.ndarray, lon: np.ndarray) -> tuple[DeclaredAxis, ...]:
    """The two axes of a grid with a latitude and a longitude for each cell, or none if unclear."""
    if min(lat.shape) < 2 or not (np.isfinite(lat) & np.isfinite(lon)).all():
        return ()
    down = int(abs(np.diff(lat, axis=1)).mean() > abs(np.diff(lat, axis=0)).mean())
    lat, lon = (lat.T, lon.T) if down else (lat, lon)
    if max(np.ptp(lat, axis=1).max(), np.ptp(lon, axis=0).max()) < 1e-4:  # It is rectilinear.
        axes = DeclaredAxis("lat", "lat", lat[:, 0]), DeclaredAxis("lon", "lon", lon[0])
    else:
        up, east = np.radians(lat, dtype=float), np.radians(lon, dtype=float)
        parts = np.cos(up) * np.cos(east), np.cos(up) * np.sin(east), np.sin(up)
        rows, columns = (np.transpose([it.mean(n) for it in parts]).tolist() for n in (1, 0))
        axes = DeclaredAxis("y", "y", track=rows), DeclaredAxis("x", "x", track=columns)
    return axes[::-1] if down else axes


def narrowest_cell(positions: np.ndarray) -> float:
    return float(abs(np.diff(positions)).min()) if len(positions) > 1 else 0.0


def tolerance(positions: np.ndarray) -> float:
    """How far rounding alone may have moved the positions along an axis."""
    cell, rounding = narrowest_cell(positions), _FLOAT32_ROUNDING * float(abs(positions).max())
    if not cell:
        return rounding
    return min(max(rounding, _ROUNDING_IN_CELLS * cell), _MOST_ROUNDING_IN_CELLS * cell)


def evened(values: np.ndarray) -> np.ndarray:
    """Space positions evenly if only rounding keeps them from it, as the fast solvers need that."""
    even = np.linspace(float(values[0]), float(values[-1]), len(values))
    precision = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    is_even = np.allclose(values, even, rtol=0, atol=4 * precision * np.abs(even).max())
    return even if is_even else values.astype(float)
