"""The passes of one pair's kernel, as solvers and certificates call them under any cost."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils

from otdist.solvers.entropic.kernels.lines import PlanLines
from otdist.solvers.jit.decorators import (
    Builder,
    Context,
    Definition,
    Signature,
    TypingContext,
    Value,
    Values,
    constants,
    intrinsic,
    jit_entry,
)

# What a pass gives for each line i of one side:
#   LOG_TOTALS  ln Σ_j exp(w_j − C_ij/reg)
#   PEAKS       max_j (w_j − C_ij/reg), which is minus the c-transform
#   COSTS       Σ_j C_ij B_ij, for a plan B with no entry far above 1
LOG_TOTALS, PEAKS, COSTS = constants(0, 1, 2)


class PairBoxes(NamedTuple):
    """For a separable cost: the box around each image's mass, laid out as `layout.py` describes."""

    step_costs: tuple[float, ...]  # the cost of one step along each of the three axes
    box_size: int  # the items that any box on this grid needs
    frames: np.ndarray  # the frame of the rows' box, and that of the columns'
    passes: np.ndarray  # as in `SweepPlan`
    slots: np.ndarray  # each line's position in its side's box, unsigned
    work: np.ndarray
    windows: np.ndarray  # as in `LogGaussianBand`, with a row for each pixel of the longest axis


class StoredKernel(NamedTuple):
    """For the other costs: the kernel's entries, with some earlier potentials absorbed."""

    entries: np.ndarray  # (2, rows · columns): each side's lines; or (2, 0) to store nothing
    anchor: np.ndarray  # those potentials
    tops: np.ndarray  # the logarithm by which each line was scaled down


class Kernel(NamedTuple):
    """One pair's kernel at one reg. It has the same type under every cost, so that each solver
    compiles only once.

    It is a large tuple, and passing it to a function that is not inlined copies all of it. So the
    functions of a hot loop that take it are `jit_inline`.
    """

    routine: int  # the address of `cityblock_pass`, `squared_pass` or `dense_pass`
    lines: PlanLines
    boxes: PairBoxes
    # Under sqeuclidean, the table of a `GaussianBand` followed by that of a `LogGaussianBand`. The
    # first row is for this reg, and the second for an infinite one.
    bands: np.ndarray
    stored: StoredKernel
    scratch: np.ndarray  # an entry for each line


def address_of(function: Any, *example: object) -> int:
    """Return the address of a jitted function without a result, for arguments like `example`.

    Numba copies a callee into each of its callers, and optimises it there again. For a kernel's
    pass that would take seconds in every solver, and would compile the passes of costs that are not
    in use. So a pass is compiled once, and called by its address.
    """
    argument_types = tuple(map(numba.typeof, example))
    function.compile(argument_types)
    compiled = function.overloads[argument_types]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_at(typing: TypingContext, address: types.Integer, arguments: types.Tuple) -> Definition:
    """Call a function at the address that `address_of` gave, with arguments of the same types."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        convention, argument_types = context.call_conv, arguments.types
        kind = convention.get_function_type(types.none, argument_types)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, _ = convention.call_function(
            builder, function, types.none, argument_types, cgutils.unpack_tuple(builder, values[1])
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, arguments), emit


@jit_entry
def apply(kernel: Kernel, wanted: int, side: int, w: np.ndarray, out: np.ndarray) -> None:
    """Run one pass over the kernel, and write the part of `out` that belongs to `side`."""
    call_at(kernel.routine, (kernel, wanted, side, w, out))
