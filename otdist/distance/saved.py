"""The JSON form of a distance, as a store keeps it and `Matrix.settings` shows it.

A solver's options stand under "options", and all others at the top. An array is kept beside the
JSON, which holds its hash as NAME_sha256.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from otdist.util.options import Keywords, as_lists

_HASH = "_sha256"
# No option sets these two, and earlier releases saved neither. They say how cells on the globe are
# weighted: as one region across the seam of the longitudes, and by their areas in km².
ACROSS_SEAM, SQUARE_KM = "across_seam", "square_km"
# No option sets this either. It is saved where the input named the unit of its coordinates.
LENGTH_UNIT = "length_unit"


class Difference(NamedTuple):
    name: str
    theirs: object  # None where it is not set
    ours: object


def digest(array: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()


def array_digests(saved: Keywords) -> dict[str, str]:
    """The arrays that belong beside this JSON: the `digest` of each, by name."""
    hashes = {name: value for name, value in saved.items() if name.endswith(_HASH) and value}
    return {name.removesuffix(_HASH): value for name, value in hashes.items()}


def as_json(options: Keywords) -> Keywords:
    saved: Keywords = {}
    for name, value in options.items():
        if isinstance(value, np.ndarray):
            saved[name + _HASH] = digest(value)
        else:
            saved[name] = as_lists(value)
    return saved


def flattened(saved: Keywords) -> Keywords:
    """Every setting by its keyword, with words in place of each array."""
    flat = {name: value for name, value in saved.items() if not name.endswith(_HASH)}
    for name, value in array_digests(saved).items():
        flat[name] = f"the {flat.get(name, 'array')} with SHA-256 {value[:16]}"
    options = flat.pop("options")
    return flat | options


def differences(theirs: Keywords, ours: Keywords) -> list[Difference]:
    """Every setting in which two JSON forms differ, whether this version knows it or not."""
    there, here = _as_compared(theirs), _as_compared(ours)
    if LENGTH_UNIT not in there:  # The store knows its coordinates, but no name for their unit.
        here.pop(LENGTH_UNIT, None)
    # If the solvers differ, their options would too, and listing them all would not help.
    names = ["solver"] if there["solver"] != here["solver"] else [*(there | here)]
    pairs = (Difference(name, there.get(name), here.get(name)) for name in names)
    found = [each for each in pairs if each.theirs != each.ours]
    # The weighting on the globe follows from other settings, so it is named only by itself.
    return [each for each in found if each.name not in (ACROSS_SEAM, SQUARE_KM)] or found


def _as_compared(saved: Keywords) -> Keywords:
    flat = flattened(saved)
    flat["the images' shape"] = flat.pop("shape")
    if set(flat["spacing"]) <= {1}:
        del flat["spacing"]
    if flat.get("periodic"):  # or it would be shown as a shape
        flat["periodic"] = ",".join(map(str, flat["periodic"]))
    return flat
