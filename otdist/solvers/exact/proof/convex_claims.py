"""What the solver hands to the certificate: labels and potentials, and the frame they lie on.

A frame is a box of H×W pixels in the source and one of the same shape in the target. Each box
holds all of its image's mass, and may reach past the image, where its pixels are empty. Along an
evenly spaced axis the two boxes may start at different pixels. Along an uneven axis they do not.

The solver lays the boxes on each other, so both have the coordinates `positions`. These count
whole steps (0, 1, 2, ...) along an even axis. Along an uneven axis they are true distances from
the box's first pixel, and continue evenly past the image's ends.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.jit.decorators import int64, jit_inline

MASS_UNITS = 2**52  # the total of each image, in the units of the labels

FRAME = np.dtype(
    [
        ("solved", bool),  # if not, the claim is void, and the pair is left to another solver
        ("shape", np.int64, 2),
        ("source_corner", np.int64, 2),  # the row and column of the box's first pixel in the image
        ("target_corner", np.int64, 2),
        ("unit", float),  # the squared distance that a potential of 1 stands for
        ("visits", np.int64),  # of nodes, by the finish
    ],
    align=True,
)


class Claims(NamedTuple):
    """The claims for several pairs. The first index of each array is the pair."""

    frames: np.ndarray
    labels: np.ndarray  # M[i, l] is at i * (W + 1) + l, in whole mass units
    potentials: np.ndarray  # K[i, l] is at i * W + l, in whole multiples of the frame's unit
    positions: np.ndarray  # by axis (0 is vertical) and pixel
    gaps: np.ndarray  # by axis; item l is for the edge from pixel l to l + 1. See `whole_slope`.


def new_claims(count: int, largest_frame: tuple[int, int]) -> Claims:
    height, width = largest_frame
    return Claims(
        np.zeros(count, FRAME),
        np.empty((count, (height + 1) * (width + 1)), np.int64),
        np.empty((count, height * width), np.int64),
        np.empty((count, 2, max(height, width))),
        np.empty((count, 2, max(height, width))),
    )


@jit_inline
def whole_slope(gap: float, position: float) -> int:
    """The slope of an edge's cost for the pixel at this position, in the potentials' units.

    The solver's ties between tensions and slopes are exact in these whole numbers.
    """
    return int64(gap * position)
