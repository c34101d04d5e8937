"""The types and values that pixels may have. Refusals on an image's values are made here."""

import hashlib
import numbers
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Literal

import numpy as np

from otdist.distance.images import Images
from otdist.images.fill_values import LEAST_FILL_VALUE, may_be_fill_value
from otdist.images.problems import AmbiguousInput, Unreadable, size_text

EMPTY = (
    "is empty: every pixel is zero, so it has no mass to move; only a distance with --penalty "
    "allows that"
)

# Types that pass through unchanged, and that every store can hold.
PLAIN_TYPES = frozenset(map(np.dtype, ("u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8")))

# Cells that may hold anything: true in an array of the prepared images' shape, or every NaN.
LeftOut = np.ndarray | Literal["nan"] | None


@dataclass(frozen=True, eq=False)
class PixelRule:
    """Which pixels the caller can use. An image that breaks the rule is a bad image."""

    negative: bool = False  # Pixels may be negative.
    empty: bool = False  # An image may be all zero.
    left_out: LeftOut = None
    keeps_scale: bool = False  # Totals count, so huge or tiny images must not be rescaled.

    def passes(self, images: np.ndarray) -> bool:
        """A quick test of the usual case, that each image is finite, not negative and not empty.

        It also fails if the peak of an image could be a fill value.
        """
        if isinstance(self.left_out, np.ndarray):
            return False
        unsigned, plain, highest = _bits_of(images.dtype)
        bits = images.view(unsigned)
        if len(images) == 1:  # `argmax` has less overhead than `max`.
            peak = bits.item(at := bits.argmax())
            return 0 < peak <= plain or (
                0 < peak <= highest and not may_be_fill_value(images.item(at))
            )
        peaks = np.maximum.reduce(bits, axis=pixel_axes(images))
        if not peaks[peaks.argmin()] or (peak := peaks.item(peaks.argmax())) > highest:
            return False
        return peak <= plain or not any(map(may_be_fill_value, peaks.view(images.dtype).tolist()))

    def faults(self, images: np.ndarray, if_empty: str = EMPTY) -> dict[int, str]:
        """The reason for each of `images` that breaks the rule, by its place among them."""
        if self.passes(images):
            return {}
        axes, reasons = pixel_axes(images), {}
        if isinstance(self.left_out, np.ndarray):
            if self.left_out.size != images[0].size:
                shapes = size_text(images.shape[1:]), size_text(self.left_out.shape)
                raise AmbiguousInput("is {}, and the mask is {}".format(*shapes))
            images = np.where(self.left_out.reshape(images.shape[1:]), 0, images)
        elif self.left_out is not None:
            gaps = np.isnan(images)
            reasons = dict.fromkeys(np.flatnonzero(gaps.all(axes)).tolist(), "is all missing")
            images = np.where(gaps, 0, images)
        lows, highs = images.min(axes), images.max(axes)
        unsound = ~(np.isfinite(lows) & np.isfinite(highs) & ((lows >= 0) | self.negative))
        empty = np.flatnonzero((lows == 0) & (highs == 0) & (not self.empty)).tolist()
        described = {index: _describe(images[index]) for index in np.flatnonzero(unsound).tolist()}
        return dict.fromkeys(empty, if_empty) | described | reasons


@cache
def _bits_of(dtype: np.dtype) -> tuple[np.dtype, int, int]:
    """An unsigned type, and in it the bits of a value below all fill values and of the largest.

    As unsigned bits, a negative, infinite or NaN pixel is above the type's largest value.
    """
    largest = np.finfo(dtype).max if dtype.kind == "f" else np.iinfo(dtype).max
    bits = np.array([min(LEAST_FILL_VALUE, largest), largest], dtype).view(f"u{dtype.itemsize}")
    return bits.dtype, int(bits[0]), int(bits[1])


def pixel_axes(images: np.ndarray) -> tuple[int, ...]:
    return tuple(range(1, images.ndim))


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
    peaks = np.fmax.reduce(np.abs(images), pixel_axes(images), keepdims=True, initial=0)
    exponents = np.frexp(peaks)[1]
    extreme = np.abs(exponents) > 900
    return np.ldexp(images, -exponents * extreme) if extreme.any() else images


def _describe(image: np.ndarray) -> str:
    def place(mask: np.ndarray) -> str:
        first = [int(index) for index in np.unravel_index(mask.argmax(), mask.shape)]
        count = np.count_nonzero(mask)
        return f"at {first}" + (f" and {count - 1:,} more" if count > 1 else "")

    if np.isnan(image).any():
        return f"has a NaN pixel {place(np.isnan(image))}; --mask nan leaves missing cells out"
    if np.isinf(image).any():
        return f"has an infinite pixel {place(np.isinf(image))}; mass must be finite"
    return (
        f"has a negative pixel {place(image < 0)} (the least is {image.min():g}); "
        "clip them with --background 0, or allow them with --signed"
    )


def digest_each(images: np.ndarray) -> np.ndarray:
    """A uint64 for each of `images`, from its values alone: their type makes no difference."""
    values = images.astype("<f8", order="C").reshape(len(images), -1)
    values += 0.0  # This turns -0.0 into 0.0.
    values[np.isnan(values)] = np.nan  # NaN has many patterns of bits, so take one.
    hashes = b"".join(hashlib.sha256(row).digest()[:8] for row in values)
    return np.frombuffer(hashes, "<u8").astype(np.uint64)


def digests_of(images: Images, with_supports: bool) -> np.ndarray:
    """A digest of each image. Under `with_supports` it also covers where the cells lie."""
    digests = [digest_each(group.values) for group in images.groups]
    for own, group in zip(digests, images.groups, strict=True) if with_supports else ():
        own ^= np.frombuffer(hashlib.sha256(group.support.record).digest()[:8], "<u8")
    return images.in_order(digests)
