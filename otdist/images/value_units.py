"""The units of pixels' values, and how one is converted to another."""

import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from otdist.images.problems import AmbiguousInput, printable
from otdist.util.extras import require

_WATER = "1000 kg m-3"  # So a kilogram of rain on a square metre is a millimetre deep.
_WATER_ON_AN_AREA = "kg m-2", "kg m-2 s-1"


class Conversion(NamedTuple):
    """A value in the new unit is `factor` times that in the old one, plus `offset`."""

    factor: float
    offset: float


def conversion_to(
    target: str | None, units: str | None, owner: str, *, scale_matters: bool
) -> Conversion | None:
    """How values in `units` become values in `target`, the unit of `owner`.

    It is None if they can stay as they are. Images that are scaled to a mass of 1 need no factor.
    """
    if not (units and target) or units.split() == target.split():
        return None
    found = _between(units, target)
    if found is None and scale_matters:
        raise AmbiguousInput(
            f"has values in {printable(units)!r}, which cannot be converted to the "
            f"{printable(target)!r} of {owner or 'the first image'}, and this distance depends "
            "on their scale. Give both in one unit, or mend the unit that the file states"
        )
    if found is None or (not found.offset and (found.factor == 1 or not scale_matters)):
        return None
    return found


@lru_cache(maxsize=64)
def _between(units: str, target: str) -> Conversion | None:
    cf_units = require("cf_units", extra="units", purpose=f"Converting {units!r} to {target!r}")
    try:
        with cf_units.suppress_errors():
            old, new = (cf_units.Unit(_plain_spelling(text)) for text in (units, target))
            if not old.is_convertible(new):
                old, new = (
                    unit / cf_units.Unit(_WATER)
                    if any(map(unit.is_convertible, _WATER_ON_AN_AREA))
                    else unit
                    for unit in (old, new)
                )
            zero, one, two = old.convert(np.arange(3.0), new).tolist()
    except ValueError:
        return None
    # The library also converts a period to a frequency, and decibels to a ratio. Those are other
    # quantities, which are not in proportion.
    is_linear = np.isfinite(zero) and np.isclose(two - one, one - zero, rtol=1e-9, atol=0)
    return Conversion(one - zero, zero) if is_linear else None


def _plain_spelling(units: str) -> str:
    """The unit as UDUNITS knows it: without raised digits, and without ECMWF's remark on water."""
    plain = unicodedata.normalize("NFKC", units).replace("\N{MINUS SIGN}", "-")
    return plain.replace(" of water equivalent", "")
