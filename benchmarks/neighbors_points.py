"""A query for neighbours among sets of points, beside brute force."""

import functools

import numpy as np
from skimage import data
from sklearn.datasets import load_sample_images

import otdist
from benchmarks.harness import Table, cpu_time, duration, ratio
from otdist.images.histograms.binning import of_colours
from otdist.images.options import COLOUR_BINS

K, POINTS = 10, 50
OPTIONS = {"workers": 1, "progress": False}


def clustered(random, dimensions=2):
    """Points around three centres, which differ from set to set."""
    count, centres = random.integers(POINTS - 10, POINTS + 11), random.random((3, dimensions))
    noise = 0.08 * random.normal(size=(count, dimensions))
    return otdist.Points(centres[random.integers(3, size=count)] + noise)


def jet(random):
    """Up to three narrow prongs of hard particles, among soft ones that spread widely."""
    count, prongs = random.integers(POINTS - 20, POINTS + 21), random.integers(1, 4)
    momenta = random.dirichlet(np.full(count, 0.4)) * random.uniform(500, 550)
    spread = 0.02 + 0.15 / (1 + momenta[:, None])
    places = random.normal(0, 0.1, (prongs, 2))[random.integers(prongs, size=count)]
    places += spread * random.normal(size=(count, 2))
    return otdist.Points(places - np.average(places, axis=0, weights=momenta), momenta)


def uniform(random):
    """All sets are samples of one distribution, so all distances are much alike."""
    return otdist.Points(random.random((POINTS, 2)))


@functools.cache
def shipped_photos():
    names = "astronaut chelsea coffee rocket hubble_deep_field immunohistochemistry retina"
    return [*(getattr(data, name)() for name in names.split()), *load_sample_images().images]


def colours(random):
    """The Lab histogram of a random part of a photo, under a light of a random colour."""
    photo = shipped_photos()[random.integers(len(shipped_photos()))]
    rows, columns = (
        np.linspace(*random.uniform([0, 0.6], [0.4, 1]) * side, 40).astype(int)
        for side in photo.shape[:2]
    )
    pixels = photo[np.ix_(rows, columns)].reshape(-1, 3) * random.uniform(0.7, 1, 3)
    return otdist.Points(*of_colours(pixels.astype(np.uint8), None, COLOUR_BINS, 255))


CASES = {
    "Clusters in 2-D": (clustered, {}),
    "Jets, `penalty=0.4`": (jet, {"penalty": 0.4}),
    "Clusters in 2-D, `penalty=0.2`": (clustered, {"penalty": 0.2}),
    "Clusters in 2-D, `fraction=0.8`": (clustered, {"fraction": 0.8}),
    "Clusters in 20-D": (lambda random: clustered(random, 20), {}),
    "Uniform in 2-D": (uniform, {}),
    "Colours of photos": (colours, {}),
}


def run(quick):
    count, queries = (300, 20) if quick else (10_000, 300)
    rows = []
    for name, (make, keywords) in CASES.items():
        random = np.random.default_rng(0)
        sets = [make(random) for _ in range(count + queries)]
        rows.append([name, *compared(sets[:queries], sets[queries:], keywords)])
    return [
        Table(
            "Neighbours among sets of points",
            f"A query finds its {K} neighbours among {count:,} sets of about {POINTS} points, "
            "or among as many colour histograms of tinted parts of nine photos. "
            f"Times are process time on one core. That of `neighbors` is the mean over {queries} "
            "queries, and includes reading and indexing the candidates. Brute force is `pairwise` "
            "of all queries with every 100th candidate, scaled up to all candidates. One query is "
            "checked against its whole row.",
            ["Sets", "Brute force, per query", "`neighbors`, per query", "Faster by"],
            rows,
        )
    ]


def compared(queries, candidates, keywords):
    otdist.neighbors(queries[:2], K, candidates[:50], **keywords, **OPTIONS)  # which compiles
    row, sample = otdist.pairwise(queries[:1], candidates, **keywords)[0], candidates[::100]
    whole = cpu_time(lambda: otdist.pairwise(queries, sample, **keywords))[0]
    whole *= len(candidates) / len(sample)
    searched, (index, distance) = cpu_time(
        lambda: otdist.neighbors(queries, K, candidates, **keywords, **OPTIONS)
    )
    np.testing.assert_array_equal(index[0], row.argsort(kind="stable")[:K])
    np.testing.assert_array_equal(distance[0], row[index[0]])
    each = (duration(seconds / len(queries)) for seconds in (whole, searched))
    return [*each, ratio(whole / searched)]
