"""The types and values that pixels may have."""

import hashlib
import numbers
from decimal import Decimal

import numpy as np

from otdist.images.problems import Unreadable

EMPTY = "is empty: every pixel is zero, so it has no mass to move"

# Types that pass through unchanged, and that every store can hold.
PLAIN_TYPES = frozenset(map(np.dtype, ("u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8")))


def _least_impossible_bits(dtype: np.dtype) -> int:
    """Read as unsigned, the bits of every negative, infinite or NaN pixel are at least this."""
    if dtype.kind == "f":
        return int(np.array(np.inf, dtype).view(f"u{dtype.itemsize}"))
    return np.iinfo(dtype).max + 1


_BIT_PATTERNS = {
    dtype: (np.dtype(f"u{dtype.itemsize}"), _least_impossible_bits(dtype)) for dtype in PLAIN_TYPES
}


def as_plain(images: np.ndarray) -> np.ndarray:
    """`images` (count, ...) in one of `PLAIN_TYPES`. The argument is never written to."""
    dtype = images.dtype
    if dtype in PLAIN_TYPES:
        return images
    if dtype.kind == "b":
        return images.astype(np.uint8)
    if dtype.kind in "iuf" and dtype.itemsize <= 8:
        is_half = dtype.kind == "f" and dtype.itemsize == 2
        return images.astype(np.float32 if is_half else dtype.newbyteorder("="))
    if dtype.kind == "f":
        return within_range(images).astype(np.float64)
    if dtype.kind == "O":
        return _from_objects(images)
    if dtype.kind == "V" and not dtype.names and np.can_cast(dtype, np.float32):
        return images.astype(np.float32)  # bfloat16 and its kin
    kinds = {"c": "complex numbers", "U": "text", "S": "text", "T": "text", "V": "records"}
    raise Unreadable(f"holds {kinds.get(dtype.kind, dtype.name)}, and pixels must be real numbers")


def _from_objects(images: np.ndarray) -> np.ndarray:
    for value in images.flat:
        if not isinstance(value, numbers.Real | Decimal | np.bool_):
            raise Unreadable(f"holds a {type(value).__name__}, and pixels must be real numbers")
    try:
        return images.astype(np.float64)
    except (OverflowError, ValueError) as error:
        raise Unreadable("holds a number that does not fit a 64-bit float") from error


def within_range(images: np.ndarray) -> np.ndarray:
    """Scale each image of huge or tiny floats by a power of two, so that float64 can sum it."""
    peaks = np.abs(images).max(axis=tuple(range(1, images.ndim)), keepdims=True, initial=0)
    exponents = np.frexp(peaks)[1]
    extreme = np.abs(exponents) > 900
    return np.ldexp(images, -exponents * extreme) if extreme.any() else images


def all_have_mass(images: np.ndarray) -> bool:
    """The quick test for the usual case: each of `images` is finite, non-negative, not empty."""
    unsigned, too_high = _BIT_PATTERNS[images.dtype]
    peaks = np.maximum.reduce(images.view(unsigned), axis=tuple(range(1, images.ndim)))
    return bool(peaks[peaks.argmin()] > 0 and peaks.item(peaks.argmax()) < too_high)


def has_mass(image: np.ndarray) -> bool:
    """`all_have_mass` for one image. `argmax` starts up quicker than `max` does."""
    unsigned, too_high = _BIT_PATTERNS[image.dtype]
    bits = image.view(unsigned)
    return bool(0 < bits.item(bits.argmax()) < too_high)


def impossible_values(images: np.ndarray, allows_negative: bool) -> dict[int, str]:
    """The reason for each of `images` that has a pixel which cannot be a mass."""
    if images.dtype.kind == "u":
        return {}
    axes = tuple(range(1, images.ndim))
    least = images.min(axis=axes)
    sound = (least > -np.inf if allows_negative else least >= 0) & (images.max(axis=axes) < np.inf)
    return {int(index): _describe(images[index]) for index in np.flatnonzero(~sound)}


def _describe(image: np.ndarray) -> str:
    def place(mask: np.ndarray) -> str:
        first = [int(index) for index in np.unravel_index(mask.argmax(), mask.shape)]
        count = np.count_nonzero(mask)
        return f"at {first}" + (f" and {count - 1:,} more" if count > 1 else "")

    if np.isnan(image).any():
        return f"has a NaN pixel {place(np.isnan(image))}; replace NaN, by 0 for no mass"
    if np.isinf(image).any():
        return f"has an infinite pixel {place(np.isinf(image))}; mass must be finite"
    return (
        f"has a negative pixel {place(image < 0)} (the least is {image.min():g}); "
        "mass cannot be negative, so clip or shift the values"
    )


def digest_each(images: np.ndarray) -> np.ndarray:
    """A uint64 for each of `images`, from its values alone: their type makes no difference."""
    values = images.astype("<f8", order="C").reshape(len(images), -1)
    values += 0.0  # turns -0.0 into 0.0
    hashes = b"".join(hashlib.sha256(row).digest()[:8] for row in values)
    return np.frombuffer(hashes, "<u8").astype(np.uint64)
