"""The JSON form of a distance, as a store keeps it and `Matrix.settings` shows it.

A solver's options stand under "options", and all others at the top. An array is kept beside the
JSON, which holds its hash as NAME_sha256.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from otdist.util.errors import InputError
from otdist.util.options import Keywords, as_lists

_HASH = "_sha256"
# No option sets this. It is saved where cells are weighted as one region across the seam of the
# longitudes. Earlier releases weighted such cells otherwise, and their stores lack it.
ACROSS_SEAM = "across_seam"

# All that the first release understands. It would ignore anything else, so these never grow.
_FORMAT_1_KEYS = {"cost", "cost_sha256", "shape", "spacing", "solver", "options", "root"}
_FORMAT_1_COSTS = {"cityblock", "sqeuclidean", "euclidean", "matrix"}
_FORMAT_1_SOLVERS = {
    "exact", "sinkhorn", "greenkhorn", "apdamd", "apdagd", "accelerated-sinkhorn", "aam", "sag",
}  # fmt: skip
_FORMAT_1_OPTIONS = {
    "reg", "tol", "epsilon", "schedule", "max_iter", "debias", "extrapolate", "seed", "step_scale",
}  # fmt: skip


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


def fits_format_1(saved: Keywords) -> bool:
    return (
        saved.keys() == _FORMAT_1_KEYS
        and saved["cost"] in _FORMAT_1_COSTS
        and saved["solver"] in _FORMAT_1_SOLVERS
        and saved["options"].keys() <= (set() if saved["solver"] == "exact" else _FORMAT_1_OPTIONS)
    )


def differences(theirs: Keywords, ours: Keywords) -> list[Difference]:
    """Every setting in which two JSON forms differ, whether this version knows it or not.

    A difference that no option can remove is refused here.
    """
    there, here = _as_compared(theirs), _as_compared(ours)
    # One solver's defaults are no news beside another's.
    names = ["solver"] if there["solver"] != here["solver"] else [*(there | here)]
    pairs = (Difference(name, there.get(name), here.get(name)) for name in names)
    found = [each for each in pairs if each.theirs != each.ours]
    if found == [Difference(ACROSS_SEAM, None, True)]:
        raise InputError(
            "The store was made by an earlier otdist, which counted the gap outside this region's "
            "longitudes into the widths of its cells. Its values still open, but new ones would "
            "not compare with them. Write to another store, or start afresh with --overwrite."
        )
    return found


def _as_compared(saved: Keywords) -> Keywords:
    flat = flattened(saved)
    flat["the images' shape"] = flat.pop("shape")
    if set(flat["spacing"]) <= {1}:
        del flat["spacing"]
    if flat.get("periodic"):  # or it would be shown as a shape
        flat["periodic"] = ",".join(map(str, flat["periodic"]))
    return flat
