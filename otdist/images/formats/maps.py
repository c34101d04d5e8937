"""What the formats of the earth sciences share: names of projections, and geometry on the globe."""

import re

import numpy as np

from otdist.distance.geometry.haversine import EARTH_RADIUS

_OWN_EPSG_CODE = re.compile(r'(?:AUTHORITY|ID)\["EPSG",\s*"?(\d+)"?\]\]\s*$')


def world_of(wkt: str) -> str:
    """A name for the projection that this well-known text defines: its EPSG code, if it has one."""
    code = _OWN_EPSG_CODE.search(wkt)
    return f"EPSG:{code[1]}" if code else wkt


def polygon_areas(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """The areas in km² of cells whose corners, in degrees, run along the last axis."""
    corners = _unit_vectors(latitudes, longitudes)
    # A cell with fewer corners than others has gaps in its last places.
    corners = np.where(np.isnan(corners).any(-1, keepdims=True), corners[..., :1, :], corners)
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    # Van Oosterom and Strackee's formula gives the solid angle of each triangle of a fan.
    cosines = np.vecdot(a, b) + np.vecdot(b, c) + np.vecdot(c, a)
    angles = 2 * np.arctan2(np.vecdot(a, np.cross(b - a, c - a)), 1 + cosines)
    return abs(angles.sum(-1)) * EARTH_RADIUS**2


def areas_in_rings(latitudes: np.ndarray) -> np.ndarray:
    """The areas in km² of cells that cover the globe in rings, as on a reduced Gaussian grid."""
    rings, ring_of, counts = np.unique(latitudes, return_inverse=True, return_counts=True)
    edges = np.radians(np.r_[-90, (rings[1:] + rings[:-1]) / 2, 90])
    return (2 * np.pi * EARTH_RADIUS**2 * np.diff(np.sin(edges)) / counts)[ring_of]


def areas_of_grid(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """The areas in km² of the cells of a rectilinear grid, wherever its pole lies."""
    heights, widths = (np.radians(abs(np.gradient(it))) for it in (latitudes, longitudes))
    bands = 2 * np.cos(np.radians(latitudes)) * np.sin(heights / 2)
    return np.outer(bands, widths) * EARTH_RADIUS**2


def unrotated(
    latitudes: np.ndarray, longitudes: np.ndarray, pole_latitude: float, pole_longitude: float
) -> tuple[np.ndarray, np.ndarray]:
    """The true latitudes and longitudes of cells on a grid whose north pole lies elsewhere."""
    x, y, z = np.moveaxis(_unit_vectors(latitudes, longitudes), -1, 0)
    tilt = np.radians(90 - pole_latitude)
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    east = (np.degrees(np.arctan2(y, x)) + pole_longitude) % 360 - 180
    return np.degrees(np.arctan2(z, np.hypot(x, y))), east


def _unit_vectors(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    up, east = np.broadcast_arrays(*(np.radians(it, dtype=float) for it in (latitudes, longitudes)))
    return np.stack([np.cos(up) * np.cos(east), np.cos(up) * np.sin(east), np.sin(up)], axis=-1)
