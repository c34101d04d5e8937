"""FITS images, tile-compressed too, by Astropy, which applies BSCALE, BZERO and BLANK."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from astropy.io import fits

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray, Slices
from otdist.images.formats.fits_axes import Unplaceable, axes_and_world, plain_axes
from otdist.images.input_file import InputFile

_HEALPIX = (
    "is a HEALPix map of the whole sky, which otdist does not place. Give the directions of its "
    "pixels and their values as otdist.Points"
)


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    """By the name of each unit, and by its number."""
    # Astropy is given open files, because it would download a name that looks like a URL.
    with file.on_disk() as path, path.open("rb") as first, path.open("rb") as second:
        with warnings.catch_warnings(action="ignore"):  # of cards that do not matter here
            # Astropy overlooks BLANK in what it reads as unsigned integers.
            has_blanks = any("BLANK" in unit.header for unit in fits.open(first, memmap=False))
            units = fits.open(second, memmap=False, lazy_load_hdus=False, uint=not has_blanks)
            arrays = _images(units, path.stat().st_size)
        yield arrays


def _images(units: fits.HDUList, file_size: int) -> dict[str, LazyArray]:
    arrays, times = {}, Counter(unit.name for unit in units)
    for number, unit in enumerate(units):
        if unit.is_image and unit.shape:
            if not isinstance(unit, fits.CompImageHDU):
                limits.check_claim(unit.size, file_size - unit.fileinfo()["datLoc"])
            array = _lazy(unit, units)
            name = unit.name if times[unit.name] == 1 else f"{unit.name},{unit.ver}"
            arrays[str(number)] = replace(array, is_auxiliary=True)
            arrays[name if unit.name and name not in arrays else str(number)] = array
        elif unit.header.get("PIXTYPE") == "HEALPIX":
            arrays[str(number)] = LazyArray((1,), np.asarray, fault=_HEALPIX)
    return arrays


def _lazy(unit: fits.ImageHDU, units: fits.HDUList) -> LazyArray:
    def read(index: Slices) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(unit.section[array.completed(index)])

    header, shape = unit.header, unit.shape
    is_scaled = (header.get("BSCALE", 1), header.get("BZERO", 0)) != (1, 0)
    choices = ["scaled by BSCALE and BZERO"] * is_scaled
    choices += ["BLANK marks a missing cell"] * ("BLANK" in header)
    value_unit = str(header.get("BUNIT") or "").strip() or None
    array = LazyArray(shape, read, axes=plain_axes(shape), units=value_unit, choices=choices)
    try:
        array.axes, array.world = axes_and_world(header, shape, units)
    except Unplaceable as reason:
        array.unplaced = str(reason)
    return array
