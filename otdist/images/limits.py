"""The largest inputs that are read. docs/reference/input.md states them."""

import math
from collections.abc import Sequence

from otdist.images.problems import Unreadable, size_text

MAX_PIXELS = 2**27  # In one image. The largest camera sensors in common use have 10**8.
MAX_IMAGES = 10_000_000
MAX_LOADED_BYTES = 2**31  # For a file or a compressed block that has to be unpacked whole.
MAX_STREAMED_BYTES = 2**34  # For a compressed array or an archive that is unpacked in pieces.

PIECE_PIXELS = 2**20  # So many pixels of a data set are worked on at once.


def check_pixels(shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_PIXELS:
        raise Unreadable(
            f"has {size_text(shape)} pixels, past the limit of {MAX_PIXELS:,} for one image; "
            "crop or shrink it first"
        )


def check_unpacked(size: int, limit: int = MAX_LOADED_BYTES) -> None:
    if size > limit:
        raise Unreadable(
            f"unpacks to {size:,} bytes or more, past the limit of {limit / 2**30:g} GiB; "
            "unpack or split it, or save it as an uncompressed .npy file, which has no limit"
        )


def check_claim(claimed: int, held: int) -> None:
    if claimed > held:
        raise Unreadable(
            f"is truncated or damaged: its header claims {claimed:,} bytes of data, and it holds "
            f"at most {max(held, 0):,}"
        )


def images_per_piece(shape: Sequence[int]) -> int:
    return max(1, PIECE_PIXELS // max(1, math.prod(shape)))
