"""Optimal transport in exact rational arithmetic, for tiny problems."""

from fractions import Fraction
from math import isqrt

import numpy as np

_BITS = 200  # of a square root


def unit_fractions(image):
    pixels = [Fraction(float(pixel)) for pixel in np.ravel(image)]
    total = sum(pixels)
    return [pixel / total for pixel in pixels]


def exact_costs(shape, cost, spacing):
    def one(start, end):
        steps = zip(start, end, spacing, strict=True)
        gaps = [abs(i - j) * Fraction(float(length)) for i, j, length in steps]
        squared = sum(gap * gap for gap in gaps)
        root = Fraction(isqrt(int(squared * 4**_BITS)), 2**_BITS)
        named = {"cityblock": sum(gaps), "chebyshev": max(gaps), "sqeuclidean": squared}
        return named.get(cost, root)

    return [[one(start, end) for end in np.ndindex(shape)] for start in np.ndindex(shape)]


def optimum(a, b, costs):
    """By successive shortest paths."""
    supply, demand = unit_fractions(a), unit_fractions(b)
    costs = [[Fraction(cost) for cost in row] for row in costs]
    flow = {(i, j): 0 for i in range(len(supply)) for j in range(len(demand))}
    while any(supply):
        path = _shortest_path(supply, demand, costs, flow)
        forward, backward = path[::2], path[1::2]
        amount = min(supply[path[0][0]], demand[path[-1][1]], *(flow[arc] for arc in backward))
        supply[path[0][0]] -= amount
        demand[path[-1][1]] -= amount
        for arcs, change in (forward, amount), (backward, -amount):
            for arc in arcs:
                flow[arc] += change
    return sum(amount * costs[i][j] for (i, j), amount in flow.items())


def _shortest_path(supply, demand, costs, flow):
    """Its arcs, which run forward and backward in turn."""
    sources, targets = {i: (0, []) for i, left in enumerate(supply) if left}, {}
    changed = True
    while changed:
        changed = False
        for (i, j), amount in flow.items():
            steps = [(sources, i, targets, j, 1)] + [(targets, j, sources, i, -1)] * (amount > 0)
            for starts, start, ends, end, sign in steps:
                if start in starts:
                    length = starts[start][0] + sign * costs[i][j]
                    if end not in ends or length < ends[end][0]:
                        ends[end], changed = (length, [*starts[start][1], (i, j)]), True
    return min(targets[j] for j, left in enumerate(demand) if left)[1]
