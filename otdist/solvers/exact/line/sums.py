"""Where a move costs its length, the flow from a pixel to the next is a running sum of a − b."""

import numpy as np

from otdist.solvers.exact.proof.lines import Line, RunningSums, check_line_flow
from otdist.solvers.jit.decorators import int64, jit_entry, jit_inline, jit_inner


@jit_entry
def write_running_sums(claim: RunningSums) -> None:
    for image in claim.chosen:
        _accumulate(claim.images[image], claim.sums[image])


@jit_entry
def solve_each(
    rows: np.ndarray,
    columns: np.ndarray,
    pairs: np.ndarray,
    line: Line,
    scratch: np.ndarray,
    flows: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    """`scratch` is (2, pixels). `flows` has a row for each pair, or one that all pairs use."""
    for pair in range(len(pairs)):
        a, b = rows[pairs[pair, 0]], columns[pairs[pair, 1]]
        flow = flows[min(pair, len(flows) - 1)]
        sign = _write_open_flow(a, b, flow)
        if line.closed:
            # Both orders of a pair choose the same median, so they round alike.
            for pixel in range(len(flow)):
                scratch[0, pixel], scratch[1, pixel] = sign * flow[pixel], line.lengths[pixel]
            circulation = sign * _weighted_median(scratch[0], scratch[1], line.extent / 2)
            for pixel in range(len(flow)):
                flow[pixel] -= circulation
        check_line_flow(line, a, b, flow, verdicts[pair])


@jit_inner
def _write_open_flow(a: np.ndarray, b: np.ndarray, flow: np.ndarray) -> float:
    """Returns the sign of the first difference. What rounding leaves over stays at the last."""
    sign, last = 0.0, 0
    for pixel in range(len(a)):
        flow[pixel] = a[pixel] - b[pixel]
        if flow[pixel] != 0:
            sign, last = sign if sign else np.sign(flow[pixel]), pixel
    _accumulate(flow[:last], flow)
    return sign


@jit_inner
def _accumulate(values: np.ndarray, sums: np.ndarray) -> None:
    """Each sum is right to its last bit (Knuth's two-sum). Those past `values` become 0."""
    total, lost = 0.0, 0.0
    for place in range(len(values)):
        before, value = total, values[place]
        total += value
        taken = total - before
        lost += (before - (total - taken)) + (value - taken)
        sums[place] = total + lost
    for place in range(len(values), len(sums)):
        sums[place] = 0.0


@jit_inner
def _weighted_median(values: np.ndarray, weights: np.ndarray, half: float) -> float:
    """By quickselect, which reorders both arrays."""
    start, stop, chance = 0, len(values), 1
    while True:
        chance = chance * 48271 % (2**31 - 1)
        trial = values[start + chance % (stop - start)]
        less, below = _bring_forward(values, weights, start, stop, trial)
        if below > half and less > start:
            stop = less
            continue
        start, equal = _bring_forward(values, weights, less, stop, np.nextafter(trial, np.inf))
        half -= below + equal
        if half <= 0 or start in (less, stop):
            return trial


@jit_inline
def _bring_forward(
    values: np.ndarray, weights: np.ndarray, start: int, stop: int, limit: float
) -> tuple[int, float]:
    """The values below `limit` come first. Returns where they end, and their weight."""
    end, total = np.uint64(start), 0.0
    for place in range(np.uint64(start), np.uint64(stop)):
        value, weight = values[place], weights[place]
        values[place], weights[place] = values[end], weights[end]
        values[end], weights[end] = value, weight
        end, total = end + np.uint64(value < limit), total + weight * (value < limit)
    return int64(end), total
