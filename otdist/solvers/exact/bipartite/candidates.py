"""Which arcs of a grid are worth pricing."""

import numpy as np

from otdist.solvers.exact.bipartite.pyramid import SquaredLevel, arc_cost
from otdist.solvers.exact.bipartite.transform import ABSENT, Transform, c_transform
from otdist.solvers.exact.bipartite.tree import Arcs, BipartiteTree, Node, arc_above, put_arc
from otdist.solvers.jit.decorators import jit_inner

_FAR = np.iinfo(np.int32).max


@jit_inner
def find_violations(
    level: SquaredLevel, tree: BipartiteTree, root: int, transform: Transform
) -> bool:
    """Whether any arc at all has a negative reduced cost. Finds each target's best source."""
    units, potential, height = level.units, tree.potential, transform.height
    # Pivots let all potentials drift together. Here they are brought back around zero.
    drift = potential[root]
    for node in range(2 * level.pixels):
        potential[node] -= drift
    for pixel in range(level.pixels):
        height[pixel] = -potential[pixel] if units[pixel] else ABSENT
    c_transform(level, transform)
    violated = False
    for pixel in range(level.pixels):
        target = np.uint64(level.pixels + pixel)
        violated |= (units[target] != 0) & (height[pixel] + potential[target] < 0)
    return violated


@jit_inner
def list_candidates(
    level: SquaredLevel,
    tree: BipartiteTree,
    root: int,
    transform: Transform,
    spans: np.ndarray,
    candidates: Arcs,
) -> int:
    """For each target its best source, and the box of sources that its neighbours leave open.

    If a neighbour of the target draws from some source, the sources beyond that one need not be
    tried (shielding, Schmitzer 2016). The boxes only guide the search: they may be cut short.
    """
    _measure_spans(level, tree, root, spans)
    units, pixels = level.units, level.pixels
    _, rows, columns = level.shape
    count = 0
    for pixel in range(pixels):
        target = Node(pixels + pixel)
        if units[target] == 0:
            continue
        best = transform.origin[pixel]
        if transform.height[pixel] + tree.potential[target] < 0:
            count = put_arc(candidates, count, best, target, arc_cost(level, best, target))
        front, back = _open_range(level, spans, pixel, 0, rows * columns)
        top, bottom = _open_range(level, spans, pixel, 1, columns)
        left, right = _open_range(level, spans, pixel, 2, 1)
        room = len(candidates.source) - count - (pixels - pixel)
        if (back - front) * (bottom - top) * (right - left) > room:
            continue
        for plane in range(front, back):
            for row in range(top, bottom):
                for column in range(left, right):
                    source = Node((plane * rows + row) * columns + column)
                    put_arc(candidates, count, source, target, arc_cost(level, source, target))
                    count += units[source] != 0
    return count


@jit_inner
def _measure_spans(level: SquaredLevel, tree: BipartiteTree, root: int, spans: np.ndarray) -> None:
    """For each target and axis, the least and the greatest position of its sources."""
    for pixel in range(level.pixels):
        for axis in range(3):
            spans[pixel, axis, 0], spans[pixel, axis, 1] = _FAR, -1
    for node in range(Node(2 * level.pixels)):
        if level.units[node] and node != root:
            source, target = arc_above(tree, Node(node))
            pixel = Node(target - level.pixels)
            for axis in range(3):
                position = level.positions[source, axis]
                spans[pixel, axis, 0] = min(spans[pixel, axis, 0], position)
                spans[pixel, axis, 1] = max(spans[pixel, axis, 1], position)


@jit_inner
def _open_range(
    level: SquaredLevel, spans: np.ndarray, pixel: int, axis: int, stride: int
) -> tuple[int, int]:
    length, position = level.shape[axis], level.positions[pixel, axis]
    least, most = spans[pixel, axis, 0], spans[pixel, axis, 1]
    low, high = least - 1, most + 1
    if position > 0 and spans[pixel - stride, axis, 1] >= 0:
        low = max(min(spans[pixel - stride, axis, 1], least), least - 2)
    if position < length - 1 and spans[pixel + stride, axis, 1] >= 0:
        high = min(max(spans[pixel + stride, axis, 0], most), most + 2)
    return max(low, 0), min(high + 1, length)
