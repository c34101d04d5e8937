"""The support of a stack's images: where their cells lie once they are prepared."""

import numpy as np

from otdist.distance.support import RectilinearGrid, Support, pixel_grid
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, listed
from otdist.images.stack import Stack


def support_of(stack: Stack, shape: Shape, options: ReadOptions) -> Support:
    """`shape` is that of the prepared images. Without `align`, the distance places their cells."""
    if options.align is None:
        return pixel_grid(shape)
    coordinates = _declared_coordinates(stack, options)
    if options.align == "middle":
        centred = coordinates and tuple(map(_around_the_middle, coordinates))
        return RectilinearGrid(shape, centred) if centred else pixel_grid(shape)
    if not coordinates or any(axis.is_relative for axis in stack.axes):
        raise AmbiguousInput(
            "does not say where it lies, so --align world cannot place it. Use --align middle"
        )
    return RectilinearGrid(shape, coordinates)


def _declared_coordinates(stack: Stack, options: ReadOptions) -> tuple[np.ndarray, ...]:
    """Nothing where pixels are counted."""
    if options.counts_pixels:
        return ()
    if any(axis.track for axis in stack.axes):
        raise AmbiguousInput("has a curvilinear grid, which --align cannot place. Regrid it")
    if options.on_globe and [axis.kind for axis in stack.axes] != ["lat", "lon"]:
        raise AmbiguousInput("declares no latitudes and longitudes as the two axes of its images")
    found = [axis.prepared(place, options) for place, axis in enumerate(stack.axes)]
    coordinates = tuple(each for each in found if each is not None)
    if 0 < len(coordinates) < len(found):
        lacking = listed(axis.text() for axis in stack.axes if axis.positions is None)
        raise AmbiguousInput(f"declares no coordinates for {lacking}. Give --spacing")
    return coordinates


def _around_the_middle(positions: np.ndarray) -> np.ndarray:
    """Rising, as the images have been turned to one direction, with 0 midway between the edges."""
    if len(positions) == 1:
        return np.zeros(1)
    rising = np.abs(positions - positions[0])
    first_edge, last_edge = -rising[1] / 2, rising[-1] + (rising[-1] - rising[-2]) / 2
    return rising - (first_edge + last_edge) / 2
