"""Moving what lies far away to the origin, which changes no value under `center`.

The cost of the shift is subtracted after the solve. Between images that lie far apart it would
dwarf the value, and rounding would leave nothing of that.
"""

import operator

import numpy as np

from otdist.distance.images import Images
from otdist.distance.support import PointList

_FAR = 30  # in multiples of the extent of what is moved


def cells_near_origin(points: np.ndarray) -> np.ndarray:
    """Move the `points` (dimensions, cells) of a support, if all of them lie far away."""
    low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
    return points - low if np.abs(low).max() > _FAR * (high - low).max() else points


def sets_near_origin(images: Images) -> Images:
    """Move each point set whose weight lies far away, wherever its weightless points lie."""
    if not any(isinstance(group.support, PointList) for group in images.groups):
        return images
    given = list(images)
    moved = [_near_origin(image) for image in given]
    return images if all(map(operator.is_, given, moved)) else Images.joined(moved)


def _near_origin(image: Images) -> Images:
    if not isinstance(support := image.support, PointList):
        return image
    weights = image.values[0].astype(float)
    shares = (weights / weights.sum())[:, None]
    centroid = (shares * support.positions).sum(axis=0)
    centred = support.positions - centroid
    if np.square(centroid).sum() <= _FAR**2 * (shares * np.square(centred)).sum():
        return image
    return Images.on(PointList(support.shape, centred), image.values)
