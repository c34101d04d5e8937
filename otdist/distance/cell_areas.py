"""Estimates of the areas of cells on the globe, for files that give only the cells' middles."""

import numpy as np

from otdist.util.errors import InputError

_SAME_PLACE_DECIMALS = 9  # on the unit sphere, which is under a centimetre on the Earth
# A step or a triangle that is this many times as large as those beside it crosses a gap in the
# grid, such as a continent in an ocean's mesh, and belongs to no cell.
_GAP = 3.0
_COLLAPSED = 1e-9  # of the largest area; the cells of a row at a pole have no width


def solid_angles(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """The area of each cell on the unit sphere. Cells at the same place share one area."""
    middles = unit_vectors(latitudes, longitudes)
    flat = middles.reshape(-1, 3)
    _, firsts, place_of, copies = np.unique(
        flat.round(_SAME_PLACE_DECIMALS) + 0.0, True, True, True, axis=0
    )
    if latitudes.ndim == 2 and min(latitudes.shape) > 1:
        areas = np.linalg.norm(np.cross(_steps(middles, 0), _steps(middles, 1)), axis=-1)
        if areas.min() > _COLLAPSED * areas.max():
            return areas / copies[place_of].reshape(areas.shape)
    return (_voronoi_areas(flat[firsts]) / copies)[place_of].reshape(latitudes.shape)


def unit_vectors(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """The points (..., 3) on the unit sphere that lie at these degrees."""
    north, east = np.radians(latitudes), np.radians(longitudes)
    parallel = np.cos(north)
    return np.stack([parallel * np.cos(east), parallel * np.sin(east), np.sin(north)], axis=-1)


def _steps(middles: np.ndarray, axis: int) -> np.ndarray:
    """Each cell's extent along an axis of a curvilinear grid: the mean of its two steps."""
    middles = np.moveaxis(middles, axis, 0)
    ahead, behind = _arcs(middles[:-1], middles[1:]), -_arcs(middles[1:], middles[:-1])
    ahead, behind = np.concatenate([ahead, behind[-1:]]), np.concatenate([ahead[:1], behind])
    length_ahead, length_behind = np.linalg.norm([ahead, behind], axis=-1, keepdims=True)
    steps = np.select(
        [length_ahead > _GAP * length_behind, length_behind > _GAP * length_ahead],
        [behind, ahead],
        (ahead + behind) / 2,
    )
    return np.moveaxis(steps, 0, axis)


def _arcs(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The tangents at `starts` that point to `ends`, and are as long as the arcs between them."""
    cosines = np.vecdot(starts, ends)[..., None]
    tangents = ends - cosines * starts
    angles = np.arctan2(np.linalg.norm(tangents, axis=-1, keepdims=True), cosines)
    return tangents / np.sinc(angles / np.pi)


def _voronoi_areas(middles: np.ndarray) -> np.ndarray:
    """The area that is nearest to each point, added up from the Delaunay triangles around it.

    A cell at the edge of a region has triangles on one side only. It is taken to reach as far on
    the other side, as the end cells of a grid do.
    """
    triangles, is_gap = _triangles(middles)
    at_edge = np.isin(triangles[~is_gap], triangles[is_gap])
    triangles = triangles[~is_gap]
    corners = middles[triangles]
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    angles = np.arctan2(np.linalg.norm(np.cross(ahead, behind), axis=-1), np.vecdot(ahead, behind))
    # The centre of a triangle's circle cuts it into three parts, one on each side, in proportion
    # to these sines. Each corner gets half of the two parts that touch it.
    sines = np.sin(2 * angles)
    shares = (1 - sines / sines.sum(axis=1, keepdims=True)) / 2
    # The centre of an obtuse triangle lies outside it, and so perhaps outside the region.
    shares = np.where(at_edge, shares.clip(0.25, 0.5), shares)
    volumes = np.abs(np.vecdot(corners[:, 0], np.cross(ahead[:, 0], behind[:, 0])))
    spherical = 2 * np.arctan2(volumes, 1 + np.vecdot(corners, corners + ahead).sum(axis=1))

    def around_each(parts: np.ndarray) -> np.ndarray:
        return np.bincount(triangles.ravel(), parts.ravel(), len(middles))

    areas, turns = around_each(shares * spherical[:, None]), around_each(angles) / (2 * np.pi)
    if not (areas > 0).all():
        raise _no_areas()
    return np.where(around_each(at_edge) > 0, areas / turns, areas)


def _triangles(middles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners (count, 3) of the Delaunay triangles, and whether each crosses a gap."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(middles)  # on a sphere, its faces are the Delaunay triangles
    except QhullError:
        raise _no_areas() from None
    triangles, radii = hull.simplices, np.arccos(np.clip(-hull.equations[:, 3], -1, 1))
    smallest = np.full(len(middles), np.inf)
    np.minimum.at(smallest, triangles, radii[:, None])
    return triangles, radii > np.minimum(_GAP * smallest[triangles].max(axis=1), np.pi / 2)


def _no_areas() -> InputError:
    return InputError(
        "The input gives no areas for its cells, and they cannot be estimated, because the cells "
        "are too few or lie along a line. Set density to false to take each value as a mass."
    )
