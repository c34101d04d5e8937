"""Images as lists of their nonzero pixels, so that a sparse pair costs little."""

from typing import NamedTuple

import numpy as np

from otdist.solvers.jit.decorators import jit_entry, jit_inline

_RUN = 64  # pixels that are passed over at once, if all are 0


class SparseMasses(NamedTuple):
    """The pixels and masses of several images, one image after the other."""

    starts: np.ndarray  # where each image begins in the two lists, and where the last one ends
    pixels: np.ndarray
    masses: np.ndarray


def count_nonzero(images: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    counts = np.empty(len(chosen), np.int64)
    _count(images, chosen, counts)
    return counts


def new_sparse_masses(counts: np.ndarray) -> SparseMasses:
    starts = np.zeros(len(counts) + 1, np.int64)
    counts.cumsum(out=starts[1:])
    return SparseMasses(starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1]))


@jit_entry
def _count(images: np.ndarray, chosen: np.ndarray, counts: np.ndarray) -> None:
    for place in range(len(chosen)):
        counts[place] = _count_in(images[chosen[place]])


@jit_inline
def _count_in(masses: np.ndarray) -> int:
    count = 0
    for pixel in range(len(masses)):
        count += masses[pixel] != 0
    return count


@jit_entry
def list_nonzero(images: np.ndarray, chosen: np.ndarray, nonzero: SparseMasses, first: int) -> None:
    """List the chosen images' nonzero pixels in C order, as the images numbered from `first` on."""
    end = nonzero.starts[first]
    for image in chosen:
        masses = images[image]
        for start in range(0, len(masses), _RUN):
            run = masses[start : start + _RUN]
            for offset in range(len(run) if _count_in(run) else 0):
                if run[offset] != 0:
                    nonzero.pixels[end], nonzero.masses[end] = start + offset, run[offset]
                    end += 1
