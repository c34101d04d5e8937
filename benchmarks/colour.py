"""Histograms of colours: how many bins they need, and the time beside OpenCV's `EMD`."""

import itertools

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist
from skimage import data
from sklearn.datasets import load_sample_images

import otdist
from benchmarks.harness import Table, cpu_time, duration, figure, ratio, require_close
from otdist.images.histograms.binning import of_colours
from otdist.images.options import COLOUR_BINS

SHIPPED = "astronaut chelsea coffee rocket hubble_deep_field immunohistochemistry retina"
FINE_BINS, SAMPLED_PAIRS = 32, 100


def labelled_crops(count):
    """So many of the 16 equal parts of each photo, in random order. The label is the photo."""
    photos = [getattr(data, name)() for name in SHIPPED.split()]
    photos += [data.stereo_motorcycle()[0], *load_sample_images().images]
    random, crops = np.random.default_rng(0), []
    for photo in photos:
        parts = [it for row in np.array_split(photo, 4) for it in np.array_split(row, 4, axis=1)]
        crops += [parts[at] for at in random.permutation(16)[:count]]
    order = random.permutation(len(crops))
    return [crops[at] for at in order], order // count


def as_points(crops, bins):
    return [otdist.Points(*of_colours(crop.reshape(-1, 3), None, bins, 255)) for crop in crops]


def mean_size(sets):
    return figure(np.mean([len(each.weights) for each in sets]))


def accuracy(matrix, labels):
    others = matrix + np.diag(np.full(len(matrix), np.inf))
    return f"{np.mean(labels[others.argmin(axis=1)] == labels):.0%}"


def timed_matrix(sets):
    """The time for one pair, and the matrix."""
    otdist.pairwise(sets[:4], workers=1)
    seconds, matrix = cpu_time(lambda: otdist.pairwise(sets, workers=1))
    return seconds / (len(sets) * (len(sets) - 1) / 2), matrix


def choice_of_bins(crops, labels):
    fine = as_points(crops[: SAMPLED_PAIRS + 1], FINE_BINS)
    reference = otdist.paired(fine[:-1], fine[1:], workers=1)
    rows = []
    for bins in 4, 6, 8, 12, 16:
        sets = as_points(crops, bins)
        seconds, matrix = timed_matrix(sets)
        errors = abs(matrix.diagonal(1)[: len(reference)] / reference - 1)
        typical, worst = f"{np.median(errors):.1%}", f"{errors.max():.1%}"
        rows.append(
            [bins, mean_size(sets), accuracy(matrix, labels), typical, worst, duration(seconds)]
        )
    brightness = otdist.pairwise(crops, color=True, resize=(8, 8), workers=1)
    return Table(
        "The number of bins",
        f"Ten photos that scikit-image and scikit-learn ship are cut into {len(crops)} crops that "
        "do not overlap. The accuracy is the share of crops whose nearest neighbour is from the "
        f"same photo. The default distance on the crops' brightness at 8×8 reaches "
        f"{accuracy(brightness, labels)}. The errors are those of {len(reference)} distances, "
        f"relative to their values with {FINE_BINS} bins. The default is {COLOUR_BINS} bins.",
        ["`bins`", "Points", "Accuracy", "Median error", "Largest error", "Time per pair"],
        rows,
    )


def beside_opencv(crops):
    cv2 = pytest.importorskip("cv2")
    rows = []
    for bins in 8, 12, 16:
        sets = as_points(crops, bins)
        signatures = [np.column_stack([it.weights, it.positions]).astype("f4") for it in sets]
        pairs = list(itertools.combinations(signatures, 2))
        ours, matrix = timed_matrix(sets)
        seconds, values = cpu_time(lambda it=pairs: [cv2.EMD(*each, cv2.DIST_L2)[0] for each in it])
        exact = matrix[np.triu_indices(len(sets), 1)]
        errors = abs(values / exact - 1)
        # OpenCV is not exact, so POT decides for the pair on which it differs most from otdist.
        a, b = list(itertools.combinations(sets, 2))[errors.argmax()]
        by_pot = ot.emd2(a.weights, b.weights, cdist(a.positions, b.positions))
        require_close(exact[errors.argmax()], by_pot, 1e-9)
        theirs = seconds / len(pairs)
        times = duration(ours), duration(theirs), ratio(theirs / ours)
        rows.append([bins, mean_size(sets), *times, f"{errors.max():.1%}"])
    return Table(
        "Colour histograms beside OpenCV",
        f"The time per pair for all pairs of {len(crops)} of those crops, through `pairwise` and "
        "through a loop over OpenCV's `EMD`. Both get the same points, which are made beforehand.",
        ["`bins`", "Points", "otdist", "OpenCV", "Speed-up", "OpenCV's largest error"],
        rows,
    )


def run(quick):
    crops, labels = labelled_crops(1 if quick else 16)
    return [choice_of_bins(crops, labels), beside_opencv(crops[:50])]
