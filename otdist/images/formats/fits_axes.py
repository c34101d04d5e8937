"""The axes of a FITS image, from Astropy's reading of its world coordinate system (WCS).

Here axes are numbered as in the WCS: from 0, and in the reverse of the array's order.
"""

import re
from dataclasses import replace

import numpy as np
from astropy import log, units
from astropy.io import fits
from astropy.wcs import WCS

from otdist.images.formats.space import axes_in_space, even_offsets
from otdist.images.frame import SKY, DeclaredAxis, evened
from otdist.images.options import Shape

_PLACING = re.compile(r"(CDELT|CTYPE|CD|PC)\d|PLTRAH")  # The last marks a scanned plate.
_MOST_DISTORTION = 0.01  # The share by which a flat grid may misstate an angle on the sky.
_SYMBOLS = {"um": "µm", "Angstrom": "Å"}


class Unplaceable(ValueError):
    """The cells do not lie on any grid that otdist can describe. The message says why."""


def axes_and_world(
    header: fits.Header, shape: Shape, file: fits.HDUList
) -> tuple[tuple[DeclaredAxis, ...], str | None]:
    """The array's axes and celestial frame. `file` holds any tables that the header refers to."""
    axes = plain_axes(shape)[::-1]
    if not any(map(_PLACING.match, header)):
        return axes[::-1], None
    if header.get("CTYPE1") == "MULTISPE":
        raise Unplaceable("gives each row its own wavelengths in IRAF's multispec format")
    try:
        with log.log_to_list():  # Astropy would print remarks on the header.
            wcs = WCS(header, file)
        wcs.wcs.set()
    except (ValueError, KeyError, MemoryError) as error:
        reason = " ".join(str(error).strip().splitlines()[-1:])
        raise Unplaceable(f"has coordinates that Astropy cannot read ({reason})") from error
    lengths = shape[::-1]
    plane = _plane(wcs, header, lengths)
    found = [
        plane.get(number) or _line(wcs, header, number, lengths) or axes[number]
        for number in range(len(shape))
    ]
    return tuple(found[::-1]), SKY + wcs.wcs.lngtyp if plane and wcs.has_celestial else None


def plain_axes(shape: Shape) -> tuple[DeclaredAxis, ...]:
    plane = (DeclaredAxis("y", "y"), DeclaredAxis("x", "x")) if len(shape) > 1 else ()
    return (*[DeclaredAxis()] * (len(shape) - len(plane)), *plane)


def _has_scale(header: fits.Header, number: int) -> bool:
    pattern = re.compile(rf"CDELT{number + 1}|(CD|PC)\d_{number + 1}")
    return any(pattern.fullmatch(key) and header[key] for key in header)


def _plane(wcs: WCS, header: fits.Header, lengths: Shape) -> dict[int, DeclaredAxis]:
    """The two axes of the sky, or of a detector, by their numbers. They may be rotated."""
    world = [wcs.wcs.lat, wcs.wcs.lng] if wcs.has_celestial else [1, 0]
    if max(world) >= len(lengths):
        return {}
    if wcs.has_celestial:
        _check_is_flat(wcs.celestial, [lengths[number] for number in sorted(world)])
    elif not all(_has_scale(header, n) for n in world) or not _are_alike(wcs):
        return {}
    numbers = sorted(world, reverse=True)
    steps = wcs.pixel_scale_matrix[np.ix_(world, numbers)].T
    steps = np.where(abs(steps) < 1e-12 * abs(steps).max(), 0, steps)  # The cosine of 90 degrees.
    offsets = even_offsets(tuple(lengths[number] for number in numbers), steps)
    axes = axes_in_space(("north", "east"), steps, offsets, None, _symbol(wcs.wcs.cunit[world[0]]))
    return dict(zip(numbers, axes, strict=True))


def _are_alike(wcs: WCS) -> bool:
    """Whether the first two axes measure the same thing, unlike those of a slit's spectrum."""
    is_special = wcs.wcs.spec in (0, 1) or "STOKES" in list(wcs.wcs.ctype)[:2]
    return wcs.wcs.cunit[0] == wcs.wcs.cunit[1] and not is_special


def _check_is_flat(sky: WCS, lengths: list[int]) -> None:
    """Compare the true angles between pixels all over the image with those on a flat grid."""
    lines = [np.unique(np.linspace(0, length - 1, 5)) for length in lengths]
    pixels = np.reshape(np.meshgrid(*lines), (2, -1)).T
    east, up = np.radians(sky.all_pix2world(pixels, 0)).T[[sky.wcs.lng, sky.wcs.lat]]
    points = np.transpose([np.cos(up) * np.cos(east), np.cos(up) * np.sin(east), np.sin(up)])
    chords = np.linalg.norm(points[:, None] - points, axis=2)
    true = np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1)))
    flat = np.linalg.norm((pixels[:, None] - pixels) @ sky.pixel_scale_matrix.T, axis=2)
    if not np.allclose(flat, true, rtol=_MOST_DISTORTION, atol=0):
        raise Unplaceable(
            f"has a projection ({sky.wcs.ctype[0]}) that is too wide or too distorted for a flat "
            f"grid, which would misstate angles on the sky by more than {_MOST_DISTORTION:.0%}"
        )


def _line(wcs: WCS, header: fits.Header, number: int, lengths: Shape) -> DeclaredAxis | None:
    """An axis along a spectrum or through a cube, if the header describes it."""
    if number >= wcs.naxis:
        return None
    name = wcs.wcs.ctype[number]
    if name == "STOKES":
        return DeclaredAxis(name, "channel")
    if not (_has_scale(header, number) or name.endswith("-TAB")):
        return None
    others = [n for n in range(min(wcs.naxis, len(lengths))) if n != number and lengths[n] > 1]
    if wcs.axis_correlation_matrix[number, others].any():
        raise Unplaceable(f"has an axis ({name or number + 1}) whose values change along another")
    pixels = np.zeros((lengths[number], wcs.naxis))
    pixels[:, number] = range(lengths[number])
    positions, unit = wcs.wcs_pix2world(pixels, 0)[:, number], wcs.wcs.cunit[number]
    if number == 0 and header.get("DC-FLAG") == 1:  # IRAF's mark of a logarithmic scale.
        positions = 10**positions
    # Astropy gives a spectrum in SI units, but users think in those of their file.
    stated = units.Unit(header.get(f"CUNIT{number + 1}", ""), parse_strict="silent")
    if stated.is_equivalent(unit):
        positions, unit = unit.to(stated, positions), stated
    if not np.isfinite(positions).all():
        raise Unplaceable(f"has an axis ({name or number + 1}) with cells that lie nowhere")
    axis = DeclaredAxis(name or None, positions=evened(positions), unit=_symbol(unit))
    # Without a reference value, the header gives no more than the size of a step.
    return axis if name or f"CRVAL{number + 1}" in header else replace(axis, is_relative=True)


def _symbol(unit: units.UnitBase) -> str | None:
    return _SYMBOLS.get(str(unit), str(unit)) or None
