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
from otdist.images.frame import DeclaredAxis
from otdist.images.input_file import InputFile


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    """By the name of each unit, and by its number."""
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
            array = _lazy(unit)
            name = unit.name if times[unit.name] == 1 else f"{unit.name},{unit.ver}"
            arrays[str(number)] = replace(array, is_auxiliary=True)
            arrays[name if unit.name and name not in arrays else str(number)] = array
    return arrays


def _lazy(unit: fits.ImageHDU) -> LazyArray:
    def read(index: Slices) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(unit.section[array.completed(index)])

    header, shape = unit.header, unit.shape
    is_scaled = (header.get("BSCALE", 1), header.get("BZERO", 0)) != (1, 0)
    choices = ["scaled by BSCALE and BZERO"] * is_scaled
    choices += ["BLANK marks a missing cell"] * ("BLANK" in header)
    plane = _plane(header, shape) if len(shape) > 1 else []
    others = (_line(header, n, shape[-n]) for n in range(len(shape), len(plane), -1))
    axes = (*others, *plane)
    array = LazyArray(shape, read, axes=axes, units=header.get("BUNIT") or None, choices=choices)
    return array


def _line(header: fits.Header, number: int, length: int) -> DeclaredAxis:
    """Along a spectrum, or through a cube."""
    scale = header.get(f"CDELT{number}", 0) * header.get(f"PC{number}_{number}", 1)
    step, start = header.get(f"CD{number}_{number}", scale), header.get(f"CRVAL{number}")
    if not step or start is None:
        return DeclaredAxis()
    positions = start + (np.arange(length) + 1.0 - header.get(f"CRPIX{number}", 0)) * step
    return DeclaredAxis(positions=positions)


def _plane(header: fits.Header, shape: tuple[int, ...]) -> list[DeclaredAxis]:
    """Rows and columns, each along the axis of the sky that it is nearest to."""
    if any(key.startswith(("CD1_", "CD2_")) for key in header):
        steps = np.array([[header.get(f"CD{i}_{j}", 0) for j in (1, 2)] for i in (1, 2)], float)
    else:
        angle = np.radians(header.get("CROTA2", 0))
        sizes = np.array([header.get(f"CDELT{i}", 0) for i in (1, 2)], float)
        if any(key.startswith(("PC1_", "PC2_")) for key in header):
            turn = [[header.get(f"PC{i}_{j}", i == j) for j in (1, 2)] for i in (1, 2)]
            steps = np.where(sizes, sizes, 1)[:, None] * np.array(turn, float)
        else:
            steps = (
                np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) * sizes
            )
    first_type = str(header.get("CTYPE1", ""))
    is_swapped = first_type.startswith("DEC") or first_type[1:4] == "LAT"
    kinds = ("north", "east") if is_swapped else ("east", "north")
    nearest = (1, 0) if abs(steps[1, 0]) > abs(steps[0, 0]) else (0, 1)
    if not steps.any():
        return [DeclaredAxis("y", "y"), DeclaredAxis("x", "x")]
    return [
        DeclaredAxis.of_size(
            kinds[nearest[j]], shape[-1 - j], np.hypot(*steps[:, j]) * np.sign(steps[nearest[j], j])
        ).along(steps[::-1, j] if is_swapped else steps[:, j])
        for j in (1, 0)
    ]
