"""Numbers such as 9999 and 1e20, which files put in the cells that have no value.

Read as a pixel, such a number would hold nearly all of an image's mass. A true peak can be just as
high, so only the numbers that are customary as fill values raise the question.
"""

import re
from functools import lru_cache

import numpy as np

from otdist.images.problems import AmbiguousInput

LEAST_FILL_VALUE = 999  # No fill value is nearer to zero, so most images need no further look.

# A longer row of nines is more likely a round number that arithmetic has rounded down.
_NINES = re.compile(r"-999|-?(9{4,10}|9{3,5}\.9|9{3,4}\.99)")
# Those of NASA's models, of NetCDF, of GrADS and wgrib, of Surfer, and the largest floats.
_HUGE = {
    "1e+15",
    "9.96921e+36",
    "9.99e+08",
    "9.999e+20",
    "1.70141e+38",
    "3.40282e+38",
    "1.79769e+308",
}
_LEAST_ROUND, _MOST_ROUND = 0.999e20, 3.5e38  # Between these, any round number may be one.


@lru_cache(maxsize=1024)
def _least_lead(value: float) -> float | None:
    """How many times all other pixels `value` must be to seem a fill value. None if it never is."""
    size = abs(value)
    if _NINES.fullmatch(_as_written(value)):
        return 4
    is_round = _LEAST_ROUND < size < _MOST_ROUND and f"{size:g}" == f"{size:.3g}"
    return min(1e9, size**0.6) if is_round or f"{size:g}" in _HUGE else None


def _as_written(value: float) -> str:
    """The shortest text of a number, without the digits that widening it from float32 adds."""
    with np.errstate(over="ignore"):
        narrow = np.float32(value)
    return str(float(str(narrow)) if float(narrow) == value else value).removesuffix(".0")


def may_be_fill_value(value: float) -> bool:
    """A quick test of the positive peak of an image."""
    is_candidate = value >= 1e14 or str(int(value)).startswith("999")
    return is_candidate and _least_lead(value) is not None


def with_gaps(images: np.ndarray, missing: float) -> np.ndarray:
    """`images` with NaN in place of `missing`, also where float32 has rounded that number."""
    with np.errstate(over="ignore"):
        rounded = np.float32(missing)
    gaps = images == np.float64(missing)
    if images.dtype.kind == "f" and np.isfinite(rounded):
        gaps |= images == rounded
    return np.where(gaps, np.nan, images.astype(np.result_type(images, np.float32), copy=False))


def refuse_fill_values(images: np.ndarray, left_out: object) -> None:
    """Refuse if one of `images` (count, ...) seems to have one, outside the mask `left_out`."""
    if images.dtype.itemsize == 1:
        return
    rows = images.reshape(len(images), -1)
    if isinstance(left_out, np.ndarray) and left_out.size == rows.shape[1]:
        rows = np.where(left_out.ravel(), 0, rows)
    for extreme, sign in ((np.fmax, 1), (np.fmin, -1))[: 1 if rows.dtype.kind == "u" else 2]:
        peaks = extreme.reduce(rows, axis=1).astype(float)
        for index in np.flatnonzero(sign * peaks >= LEAST_FILL_VALUE).tolist():
            if _stands_apart(peaks.item(index), rows[index]):
                raise AmbiguousInput(_question(peaks.item(index)))


def _stands_apart(peak: float, pixels: np.ndarray) -> bool:
    if (lead := _least_lead(peak)) is None:
        return False
    others = pixels[(pixels != peak) & np.isfinite(pixels)].astype(float)
    if not others.any():  # An image of one level is a shape, whatever that level is.
        return peak < 0
    return bool((others * np.sign(peak)).max() < abs(peak) / lead)


def _question(peak: float) -> str:
    number = _as_written(peak)
    return (
        f"has pixels of {number}, far {'above' if peak > 0 else 'below'} all others. If they mark "
        f"missing cells, give --missing {number} and --mask nan. If they are true values, give "
        "--missing none"
    )
