"""What solvers and certificates ask of a kernel, whatever the cost."""

from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.lines import Lines
from otdist.solvers.entropic.kernels.linking import call_at
from otdist.solvers.jit.decorators import constants, jit_entry

# What a pass gives for each line i of one side:
#   LOG_TOTALS  ln Σ_j exp(w_j − C_ij/reg)
#   PEAKS       max_j (w_j − C_ij/reg), which is minus the c-transform
#   COSTS       Σ_j C_ij B_ij, for a plan B with no entry far above 1
LOG_TOTALS, PEAKS, COSTS = constants(0, 1, 2)


class Grid(NamedTuple):
    """For a separable cost: the box around both images."""

    shape: tuple[int, int, int]
    step_costs: tuple[float, ...]  # of one step along each of the three axes
    squared: bool
    cells: np.ndarray  # each line's flat position in the box, unsigned
    work: np.ndarray  # (3, cells of the box)


class Stored(NamedTuple):
    """For the other costs: the kernel's entries, with some earlier potentials absorbed."""

    entries: np.ndarray  # (2, rows · columns): each side's lines; or (2, 0) to store nothing
    anchor: np.ndarray  # those potentials
    tops: np.ndarray  # the logarithm by which each line was scaled down


class Kernel(NamedTuple):
    """One type for every cost, so that each solver compiles once."""

    routine: int  # the address of `grid_pass` or `dense_pass`
    lines: Lines
    grid: Grid
    stored: Stored
    scratch: np.ndarray  # an entry for each line


@jit_entry
def apply(kernel: Kernel, wanted: int, side: int, w: np.ndarray, out: np.ndarray) -> None:
    """One pass. It writes the part of `out` that belongs to `side`."""
    call_at(kernel.routine, (kernel, wanted, side, w, out))
