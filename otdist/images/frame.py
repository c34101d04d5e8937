"""What an input declares about the axes of its images. `align` acts on it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from otdist.util.options import Keywords

# Kinds of axis that lie alike in a picture, though they may count in other directions.
_IN_PICTURE = {"lat": "y", "north": "y", "lon": "x", "east": "x"}
_ARRAYS = ("positions", "offsets")  # The fields of an axis that JSON holds as lists.
_IN_BODY = ("left-right", "back-front", "feet-head")


@dataclass(frozen=True, eq=False)
class DeclaredAxis:
    """One axis of an array or an image, as far as its file describes it."""

    name: str | None = None
    kind: str | None = None  # time, count, channel, x, y, z, or one from the two tables above
    positions: np.ndarray | None = None  # The centre of each pixel.
    is_relative: bool = False  # The positions give a direction and a pixel's size, but no origin.
    headings: list[str] | None = None  # The pixels' names, if they have names and no positions.
    direction: list[float] | None = None  # A unit vector, in the body or on the sky.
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

    @classmethod
    def in_body(cls, direction: np.ndarray, distances: np.ndarray) -> "DeclaredAxis":
        """An axis of a scan. The components of `direction` point right, forwards and headwards."""
        main = int(np.abs(direction).argmax())
        axis = cls(_IN_BODY[main], _IN_BODY[main], distances * np.sign(direction[main]), True)
        return axis.along(direction)

    def along(self, direction: np.ndarray) -> "DeclaredAxis":
        length = np.linalg.norm(direction)
        return replace(self, direction=(direction / length).tolist()) if length > 0 else self

    @property
    def key(self) -> str | None:
        """The word by which this axis is matched to the same axis of another input."""
        return _IN_PICTURE.get(self.kind or "", self.kind) or self.name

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

    def unwrap_longitude(self) -> "DeclaredAxis":
        """This axis with its region in one piece, or the axis itself if nothing is to be joined.

        If a region spans longitude 0 and is sorted from 0 to 360, its western part comes last.
        """
        values = self.positions
        if self.kind != "lon" or self.is_relative or values is None or len(values) < 3:
            return self
        steps, rest = abs(np.diff(np.unwrap(values, period=360))), 360 - np.ptp(values)
        tear = int(abs(np.diff(values)).argmax())
        if abs(values[tear + 1] - values[tear]) <= 2 * max(rest, np.median(steps)):
            return self
        if abs(np.sign(np.diff(values)).sum()) < len(steps):  # It already wraps around.
            return self
        return replace(self, positions=np.unwrap(np.roll(values, -tear - 1), period=360))

    def text(self) -> str:
        name = self.name or "an unnamed axis"
        if self.positions is None:
            return name
        first, last, count = self.positions[0], self.positions[-1], len(self.positions)
        if self.is_relative:
            return f"{name} in steps of {abs(last - first) / max(count - 1, 1):.4g}"
        return f"{name} from {first:g} to {last:g} in {count:,} cells"


class CellsOnGlobe(NamedTuple):
    """A curvilinear or unstructured grid. Each array has the shape of an image."""

    latitudes: np.ndarray  # In degrees.
    longitudes: np.ndarray
    areas: np.ndarray | None = None  # In km², if the file gives areas or the cells' corners.


class Frame(NamedTuple):
    """The axes and the unit that later images are brought to, as before `pad` and `resize`."""

    axes: tuple[DeclaredAxis, ...] = ()
    units: str | None = None
    owner: str = ""  # The input that declared them, for messages.

    def to_json(self) -> Keywords:
        axes = [
            {name: it.tolist() if name in _ARRAYS and it is not None else it for name, it in fields}
            for fields in (vars(axis).items() for axis in self.axes)
        ]
        return {"axes": axes, "units": self.units}

    @classmethod
    def from_json(cls, saved: Keywords, owner: str) -> "Frame":
        axes = [
            DeclaredAxis(
                **each | {name: np.array(each[name], float) for name in _ARRAYS if each.get(name)}
            )
            for each in saved["axes"]
        ]
        return cls(tuple(axes), saved["units"], owner)


NO_FRAME = Frame()


@dataclass(frozen=True, eq=False)
class FramedMask:
    """A mask that says how it lies, and so can be turned to its images."""

    values: np.ndarray
    axes: tuple[DeclaredAxis, ...]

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


def evened(values: np.ndarray) -> np.ndarray:
    """Space positions evenly if only rounding keeps them from it, as the fast solvers need that."""
    even = np.linspace(float(values[0]), float(values[-1]), len(values))
    precision = np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    is_even = np.allclose(values, even, rtol=0, atol=4 * precision * np.abs(even).max())
    return even if is_even else values.astype(float)
