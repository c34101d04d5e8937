"""The geometries that `cost` can name."""

from otdist.distance.geometry import chebyshev, cityblock, euclidean, haversine, sqeuclidean
from otdist.distance.geometry.base import Geometry

_KINDS: list[type[Geometry]] = [
    cityblock.Cityblock,
    sqeuclidean.SquaredEuclidean,
    euclidean.Euclidean,
    chebyshev.Chebyshev,
    haversine.Haversine,
]
GEOMETRIES = {kind.name: kind for kind in _KINDS}
