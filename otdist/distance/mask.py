"""The option `mask`: cells that hold no mass in any image, and may be crossed."""

import math

import numpy as np

from otdist.distance.geometry.offers import Shape
from otdist.util.errors import InputError

MISSING_CELLS = "nan"


def masks_missing_cells(mask: object) -> bool:
    return isinstance(mask, str) and mask.lower() == MISSING_CELLS


def as_mask(name: str, value: object) -> np.ndarray:
    """Copy a mask into a Boolean array. It may hold 0 and one other number, as a picture does."""
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        array = np.array(None)
    if not array.ndim or array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} is {str(value)[:40]}. Give a Boolean array or a file, true where a cell is "
            f'left out, or "{MISSING_CELLS}" for every cell that is missing in some image.'
        )
    mask = np.array(array != 0, order="C")
    if array.dtype.kind != "b" and not (array[mask] == array[mask][:1]).all():
        levels = ", ".join(f"{level:g}" for level in np.unique(array)[:4])
        raise InputError(
            f"{name} holds {levels}, and must say only yes or no. Make it Boolean, as in "
            f"{name} > 0.5, true where a cell is left out."
        )
    if mask.all():
        raise InputError(f"{name} leaves out every cell. It must be true only where one is unused.")
    return mask


def fitted(mask: np.ndarray, shape: Shape) -> np.ndarray | None:
    """The mask, which may be flat, in the images' shape. None if it leaves out nothing."""
    if np.squeeze(mask).shape not in (tuple(n for n in shape if n > 1), (math.prod(shape),)):
        first, second = ("x".join(map(str, each)) for each in (mask.shape, shape))
        raise InputError(
            f"The mask is {first}, and the images are {second}. Give it their shape, after any "
            "resize."
        )
    return mask.reshape(shape) if mask.any() else None
