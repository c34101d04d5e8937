"""The first lower bound: the distance between two images' profiles along each axis.

A plan between two images moves each axis's profile too, so it costs at least what the profiles
cost on a line. There the cityblock cost is an ℓ1 distance between cumulative sums, and the squared
cost an ℓ2 distance between quantile functions. Averaging either over bins only lowers it.
"""

from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import MarginalBound
from otdist.solvers.jit import jit_entry, jit_fast, jit_inline, jit_inner

_BINS = 16  # for each axis
_CHUNK = 512  # candidates whose features stay in the cache while all queries pass
# Features are float32 and at most 1, in units of the longest axis. These cover their rounding.
_RELATIVE_SLACK, _ABSOLUTE_SLACK = 1e-5, 1e-5


class Profiles(NamedTuple):
    """How a cost is bounded. Where no bound is offered there are no features."""

    shape: tuple[int, int, int]
    steps: tuple[float, float, float]  # the spacing, in units of `length`
    starts: tuple[int, int, int, int]  # where each axis's features begin
    length: float  # of the longest axis
    squared: bool  # the cost is the square of a length
    diagonal: bool  # the axes add up as the sides of a box do
    largest: bool  # only the largest axis counts


def make_profiles(bound: MarginalBound | None) -> Profiles:
    bound = bound or MarginalBound((), (), "sum")
    axes = len(bound.spacing)
    shape = (1,) * (3 - axes) + bound.shape
    spacing = np.where(np.equal(shape, 1), 0.0, (0.0,) * (3 - axes) + bound.spacing)
    length = float(np.max(spacing * shape)) or 1.0
    squared = bound.norm == "squared"
    bins = [0 if n == 1 else _BINS if squared else min(n - 1, _BINS) for n in shape]
    return Profiles(
        shape,  # type: ignore[arg-type]
        tuple((spacing / length).tolist()),
        tuple(np.cumsum([0, *bins]).tolist()),
        length,
        squared,
        bound.norm == "euclidean",
        bound.norm == "largest",
    )


def describe(profiles: Profiles, pixels: np.ndarray) -> np.ndarray:
    """The features (features, count) of flat images, whatever their totals."""
    features = np.empty((profiles.starts[3], len(pixels)), np.float32)
    if len(features):
        _describe(profiles, pixels, np.empty((3, max(profiles.shape))), features)
    return features


@jit_entry
def _describe(profiles: Profiles, pixels: np.ndarray, sums: np.ndarray, out: np.ndarray) -> None:
    for image in range(len(pixels)):
        total = _sum_profiles(pixels[image], profiles.shape, sums)
        for axis in range(3):
            profile, spacing = sums[axis, : profiles.shape[axis]], profiles.steps[axis]
            features = out[profiles.starts[axis] : profiles.starts[axis + 1], image]
            if len(features) and profiles.squared:
                _bin_quantiles(profile, total, spacing, features)
            elif len(features):
                _bin_cumulative_sums(profile, total, spacing, features)


@jit_fast
def _sum_profiles(image: np.ndarray, shape: tuple[int, int, int], sums: np.ndarray) -> float:
    for axis in range(3):
        for position in range(shape[axis]):
            sums[axis, position] = 0.0
    columns, total = sums[2], 0.0
    for plane in range(shape[0]):
        for row in range(shape[1]):
            line, line_total = image[(plane * shape[1] + row) * shape[2] :], 0.0
            for column in range(shape[2]):
                columns[column] += line[column]
                line_total += line[column]
            sums[0, plane] += line_total
            sums[1, row] += line_total
            total += line_total
    return total


@jit_inner
def _bin_cumulative_sums(
    profile: np.ndarray, total: float, spacing: float, out: np.ndarray
) -> None:
    gaps, position, cumulative = len(profile) - 1, 0, 0.0
    for index in range(len(out)):
        area = 0.0
        while position * len(out) < (index + 1) * gaps:
            cumulative += profile[position]
            area += cumulative
            position += 1
        out[index] = area * (spacing / total)


@jit_inner
def _bin_quantiles(profile: np.ndarray, total: float, spacing: float, out: np.ndarray) -> None:
    """The mean position of each equal share of the mass, weighted by the root of that share."""
    share, position, left = total / len(out), 0, profile[0]
    scale = spacing / (share * np.sqrt(len(out)))
    for index in range(len(out)):
        moment, wanted = 0.0, share
        while left < wanted and position < len(profile) - 1:
            moment, wanted = moment + left * position, wanted - left
            position += 1
            left = profile[position]
        left -= wanted
        out[index] = (moment + wanted * position) * scale


@jit_entry
def measure_gaps(
    profiles: Profiles,
    queries: np.ndarray,
    candidates: np.ndarray,
    part: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (queries, candidates) with distances between features. `part` is scratch."""
    for first in range(0, candidates.shape[1], _CHUNK):
        for query in range(queries.shape[1]):
            gaps = out[query, first : first + _CHUNK]
            for index in range(len(gaps)):
                gaps[index] = 0
            for axis in range(3):
                features = range(profiles.starts[axis], profiles.starts[axis + 1])
                for index in range(len(gaps)):
                    part[index] = 0
                for feature in features:
                    theirs = candidates[feature, first : first + _CHUNK]
                    _add_differences(queries[feature, query], theirs, profiles.squared, part)
                _take_in_axis(profiles, part, gaps)
            if profiles.squared or profiles.diagonal:
                for index in range(len(gaps)):
                    gaps[index] = np.sqrt(gaps[index])


@jit_inline
def _take_in_axis(profiles: Profiles, part: np.ndarray, gaps: np.ndarray) -> None:
    if profiles.largest:
        for index in range(len(gaps)):
            gaps[index] = max(gaps[index], part[index])
    else:
        for index in range(len(gaps)):
            gaps[index] += part[index] * part[index] if profiles.diagonal else part[index]


@jit_inline
def _add_differences(own: float, theirs: np.ndarray, squared: bool, sums: np.ndarray) -> None:
    for index in range(len(theirs)):
        difference = own - theirs[index]
        sums[index] += difference * difference if squared else abs(difference)


def new_scratch() -> np.ndarray:
    return np.empty(_CHUNK, np.float32)


@jit_inline
def least_cost(profiles: Profiles, gap: float) -> float:
    """The lower bound that a distance between features proves."""
    distance = max(gap * (1 - _RELATIVE_SLACK) - _ABSOLUTE_SLACK, 0.0) * profiles.length
    return distance * distance if profiles.squared else distance


@jit_inline
def widest_gap(profiles: Profiles, cost: float) -> float:
    """A distance between features beyond which a pair surely costs more than `cost`."""
    distance = (np.sqrt(cost) if profiles.squared else cost) / profiles.length
    return (distance + _ABSOLUTE_SLACK) * (1 + 2 * _RELATIVE_SLACK)
