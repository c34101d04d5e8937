"""The units in which coordinates are given, and the conversion of an image's axes between them."""

import math
from dataclasses import replace

from otdist.images.frame import DeclaredAxis
from otdist.images.problems import AmbiguousInput

# Each unit has its symbol, its size in the first unit of its family, and its other spellings.
_LENGTHS = [
    ("pm", 1, "picometer picometre"),
    ("Å", 100, "angstrom ångström"),
    ("nm", 10**3, "nanometer nanometre"),
    ("µm", 10**6, "μm um micron micrometer micrometre"),
    ("mm", 10**9, "millimeter millimetre"),
    ("cm", 10**10, "centimeter centimetre"),
    ("in", 254 * 10**8, "inch inches"),
    ("ft", 3048 * 10**8, "foot feet"),
    ("m", 10**12, "meter metre"),
    ("km", 10**15, "kilometer kilometre"),
]
_ANGLES = [
    ("mas", 1, "milliarcsecond"),
    ("arcsec", 1000, "arcsecond"),
    ("arcmin", 60_000, "arcminute"),
    ("deg", 3_600_000, "degree °"),
    ("rad", math.degrees(3_600_000), "radian"),
]
_SIZES = [{symbol: size for symbol, size, _ in family} for family in (_LENGTHS, _ANGLES)]
_SYMBOLS = {word: symbol for symbol, _, words in _LENGTHS + _ANGLES for word in words.split()}
_PIXELS = ("1", "px", "pixel", "pixels")


def symbol_of(unit: str) -> str:
    """The symbol of a length or an angle, however it is spelt. Any other unit stays as it is."""
    word = unit.lower()
    return _SYMBOLS.get(word) or _SYMBOLS.get(word.removesuffix("s")) or unit


def unit_of(axis: DeclaredAxis) -> str | None:
    """The unit of the axis's positions, or None if they are plain numbers."""
    if axis.unit is None or axis.unit in _PIXELS:
        return "deg" if axis.is_geographic else None
    return symbol_of(axis.unit)


def units_of(axes: tuple[DeclaredAxis, ...]) -> list[str | None]:
    """The units of the axes that have a length. That of the last axis comes first."""
    long = (axis for axis in axes[::-1] if axis.positions is not None and len(axis.positions) > 1)
    return list(dict.fromkeys(map(unit_of, long)))


def in_unit(axis: DeclaredAxis, wanted: str | None) -> DeclaredAxis:
    """The axis in the unit `wanted`. It stays as it is if its unit cannot be converted."""
    own = unit_of(axis)
    sizes = next((family for family in _SIZES if own in family and wanted in family), None)
    if own == wanted or sizes is None or axis.positions is None:
        return axis
    factor = sizes[str(own)] / sizes[str(wanted)]
    offsets = None if axis.offsets is None else axis.offsets * factor
    return replace(axis, positions=axis.positions * factor, offsets=offsets, unit=wanted)


def require_one_unit(axes: tuple[DeclaredAxis, ...]) -> None:
    if len(units := units_of(axes)) > 1:
        named = " and ".join(unit or "no named unit" for unit in units[::-1])
        raise AmbiguousInput(
            f"measures its axes in {named}, which make no common length. Give --spacing 1 to "
            "count pixels, or --coords auto to take the numbers as they are"
        )
