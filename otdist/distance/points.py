"""`Points`: a weighted point set, as a user gives it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Points:
    """A set of weighted points. It goes wherever an image does, and a list of them is a data set.

    Sets may differ in their number of points. Their default cost is "euclidean". The arrays are
    kept as they are given, and are checked when a function reads them.

    Parameters
    ----------
    positions : array_like
        A row for each point, with 1 to 100 coordinates. A flat list holds points on a line. Under
        the haversine cost a row is a latitude and a longitude, in degrees.
    weights : array_like, optional
        The mass of each point. By default each has a mass of 1. As with images, each set is scaled
        to a total of 1 unless a keyword says otherwise.

    Examples
    --------
    >>> import otdist
    >>> a, b = otdist.Points([[0, 0]]), otdist.Points([[3, 4], [0, 1]], weights=[3, 1])
    >>> otdist.solve(a, b).value
    4.0
    """

    positions: Any
    weights: Any = None
