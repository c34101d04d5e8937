"""Great-circle kilometres between the cells of a grid of latitudes and longitudes."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from otdist.distance.geometry import coordinates as along
from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import Axis, CostTable, ListedPoints, Positions
from otdist.util.cached import cached_property
from otdist.util.errors import InputError
from otdist.util.memory import require_memory

EARTH_RADIUS = 6371.0  # the Earth's mean radius, in kilometres
_TURN = 360.0
_FLOAT32_DEGREES = 1e-4  # rounding may put a file's last longitude this far past a whole turn


@dataclass(frozen=True, eq=False)
class Haversine(Geometry):
    name = "haversine"
    measure = "its length on a great circle"
    metric = on_globe = True

    coords: np.ndarray = along.coords_option()
    # Off only for a store whose values were made with the gap outside its region in the cells.
    joins_region: bool = True
    # Off only for values that an earlier release began. Its cells' sizes are on the unit sphere,
    # and their widths count in usual steps of longitude.
    in_square_km: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.shape) != 2:
            raise InputError(
                "The haversine cost needs images with two axes, latitude and longitude, but these "
                f"have shape {self.shape}."
            )
        if self.coords is None:
            raise InputError(
                "The haversine cost needs coords: the latitudes of the rows and the longitudes of "
                "the columns, in degrees. These images declare none."
            )
        latitudes, longitudes = along.rows_of(self.coords, self.shape)
        if not along.is_monotone(longitudes):
            longitudes = np.unwrap(longitudes, period=_TURN)  # as in 350, 355, 0, 5
        if (farthest := np.abs(latitudes).max()) > 90:
            raise InputError(
                f"coords has latitudes that reach {farthest:g} degrees. The first axis must be "
                "latitude, from -90 to 90, and the second longitude: transpose the images."
            )
        for axis, row in enumerate((latitudes, longitudes)):
            along.require_sound(row, axis, (self.shape[axis],))
        if (span := np.ptp(longitudes)) > _TURN + _FLOAT32_DEGREES:
            raise InputError(
                f"coords has longitudes that span {span:g} degrees, more than a whole turn. Drop "
                "the columns that come twice."
            )
        self._settle("coords", along.padded([latitudes, longitudes]))

    @classmethod
    def refusal_of(cls, option: str) -> str:
        return (
            f"{option} has no meaning with the haversine cost: coords place the cells on the "
            "globe, which wraps around by itself. Leave it out."
        )

    @classmethod
    def listing(cls, points: np.ndarray) -> ListedPoints:
        return ListedPoints(np.array([points[0], points[1] % _TURN]), "sphere", EARTH_RADIUS)

    @classmethod
    def between_points(cls, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return _arc(sources[0], targets[0], sources[1] - targets[1])

    @classmethod
    def unit_of(cls, spacing: tuple[float, ...] | None) -> str:
        return "kilometres"

    def keeps_divergence(self, reg: float) -> bool:
        """The arc is a metric of negative type, so its kernel is definite at every reg."""
        return True

    @property
    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        return self.coords[0, : self.shape[0]], self.coords[1, : self.shape[1]]

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        (y, x), (to_y, to_x) = np.divmod(sources, self.shape[1]), np.divmod(targets, self.shape[1])
        latitudes, longitudes = self.coordinates
        return _arc(latitudes[y], latitudes[to_y], longitudes[x] - longitudes[to_x])

    @cached_property
    def maximum(self) -> float:
        latitudes, longitudes = self.coordinates
        widest = along.widest_gap(Axis(np.sort(longitudes), period=_TURN))
        return float(_arc(latitudes[:, None], latitudes, np.array(widest)).max())

    @property
    def usual_cost(self) -> float:
        return self.maximum

    @property
    def cell_sizes(self) -> np.ndarray:
        """A cell's area. An axis of only one cell is taken to be one degree wide."""
        latitudes, longitudes = self.coordinates
        widths, usual_step = _widths(longitudes, self.first_column)
        if self.in_square_km:
            return EARTH_RADIUS**2 * np.outer(_band_areas(latitudes), np.radians(widths))
        bands = _band_areas(latitudes) if len(latitudes) > 1 else np.ones(1)
        return np.outer(bands, widths / usual_step)

    @property
    def size_of_a_cell(self) -> str:
        return super().size_of_a_cell if self.in_square_km else "size"

    @property
    def first_column(self) -> int:
        """Where the region begins. It is 0 unless the columns are sorted across the seam."""
        return _first_of_region(_gaps_after(self.coordinates[1])) if self.joins_region else 0

    def table(self) -> CostTable:
        """With even longitudes, an entry for each two latitudes and each offset between columns."""
        (height, width), (latitudes, longitudes) = self.shape, self.coordinates
        if along.unevenness(longitudes):
            return super().table()
        offsets = np.arange(1 - width, width) * along.mean_step(longitudes)
        require_memory(
            8 * height**2 * len(offsets),
            f"The haversine cost on {height:,}x{width:,} cells",
            "Use a coarser grid.",
        )
        costs = np.empty((height, height, len(offsets)))
        for row, latitude in zip(costs, latitudes, strict=True):
            row[:] = _arc(latitude, latitudes[:, None], offsets)
        y, x = np.indices(self.shape).reshape(2, -1)
        keys = y * costs[0].size + x, y * len(offsets) + (width - 1 - x)
        return CostTable(costs.ravel(), *np.array(keys, np.uint64))

    @property
    def positions(self) -> Positions:
        latitudes, longitudes = self.coordinates
        return Positions((Axis(latitudes), Axis(longitudes, period=_TURN)), "sphere", EARTH_RADIUS)

    def coarser(self, factor: int) -> Self:
        rows = [row[::factor] for row in self.coordinates]
        return dataclasses.replace(self, shape=tuple(map(len, rows)), coords=along.padded(rows))


def _arc(latitude: np.ndarray, other: np.ndarray, eastward: np.ndarray) -> np.ndarray:
    """From the haversines to a point and to its antipode, which together are precise everywhere."""
    parallels = _cosine(latitude) * _cosine(other)
    near = _haversine(latitude - other) + parallels * _haversine(eastward)
    far = _haversine(latitude + other) + parallels * _haversine(180 - np.abs(eastward))
    return 2 * EARTH_RADIUS * np.arctan2(np.sqrt(near), np.sqrt(far))


def _haversine(degrees: np.ndarray) -> np.ndarray:
    size = np.abs(degrees)
    return np.sin(np.radians(np.minimum(size, _TURN - size)) / 2) ** 2


def _cosine(latitude: np.ndarray) -> np.ndarray:
    """The cosine of each latitude, which is made exactly 0 at the poles."""
    return np.sin(np.radians(90 - np.abs(latitude)))


def _band_areas(latitudes: np.ndarray) -> np.ndarray:
    """The difference of the sines of each row's edges."""
    around = np.pad(latitudes, 1, "reflect", reflect_type="odd")
    if len(latitudes) == 1:
        around = latitudes + np.array([-1.0, 0.0, 1.0])
    edges = np.clip((around[1:] + around[:-1]) / 2, -90, 90)
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.abs(np.diff(edges)) / 2
    return 2 * _cosine(middles) * np.sin(np.radians(halves))


def _gaps_after(longitudes: np.ndarray) -> np.ndarray:
    """The gap from each column to the next, and from the last round the globe to the first."""
    return np.append(np.abs(np.diff(longitudes)), max(_TURN - np.ptp(longitudes), 0.0))


def _widths(longitudes: np.ndarray, first: int) -> tuple[np.ndarray, float]:
    """The width of each column in degrees, and the usual step between two.

    End cells do not overlap across the seam, so a meridian that comes twice counts once.
    """
    if len(longitudes) == 1:
        return np.ones(1), 1.0
    *gaps, outside = np.roll(_gaps_after(longitudes), -first)
    around = np.array([min(gaps[0], outside), *gaps, min(gaps[-1], outside)])
    return np.roll((around[1:] + around[:-1]) / 2, first), float(np.median(gaps))


def _first_of_region(to_next: np.ndarray) -> int:
    """The column at which a region begins, from the gap after each column, all round the globe.

    In 0, 5, 350, 355 it is the third. A gap lies outside the region if it is over half a turn, or
    over twice as wide as any other.
    """
    widest = int(to_next.argmax())
    second = np.delete(to_next, widest).max(initial=0.0)
    is_outside = second > 0 and to_next[widest] > min(_TURN / 2, 2 * second)
    return (widest + 1) % len(to_next) if is_outside else 0
