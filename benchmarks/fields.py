"""The distances for fields: penalties, periodic axes, the globe and uneven bins."""

import numpy as np
import ot
from scipy.ndimage import gaussian_filter

from benchmarks import peers
from benchmarks.datasets import dotmark, dotmark_classes, mnist
from benchmarks.exact import time_ours, time_peer
from benchmarks.exact_large import measure_in_a_new_process, pair
from benchmarks.harness import Table, duration, megabytes, ratio, require_close
from tests.distance.cases import flat_costs, great_circles, posed

PENALTIES = {"cityblock": 4, "sqeuclidean": 32}  # under either, mass moves up to 8 pixels


def variants(cost):
    return {
        f"penalty {PENALTIES[cost]}": {"penalty": PENALTIES[cost]},
        "both axes periodic": {"periodic": (0, 1)},
    }


def by_pot(a, b, cost, penalty=None, periodic=None):
    costs = flat_costs(cost, [*map(np.arange, a.shape)], np.array(a.shape) if periodic else np.inf)
    a, b = posed(a, b, {"penalty": penalty} if penalty else {})
    if penalty:
        costs = np.pad(costs, (0, 1), constant_values=penalty)
        costs[-1, -1], a, b = 0, np.append(a, b.sum()), np.append(b, a.sum())
    return ot.emd2(a, b, costs, numItermax=10**9)


def beside_the_plain_distance(quick):
    size, classes = (32, 1) if quick else (64, None)
    pictures = [np.split(dotmark(each, size, 2) + 1, 2) for each in dotmark_classes()[:classes]]
    data = {"MNIST": [np.split(mnist(10 if quick else 40), 2)], f"DOTmark {size}×{size}": pictures}
    rows = []
    for cost in PENALTIES:
        for name, groups in data.items():
            plain, _ = time_ours(cost, groups, repeats=3)
            for variant, keywords in variants(cost).items():
                seconds, values = time_ours(cost, groups, repeats=3, **keywords)
                if name == "MNIST":
                    a, b = (side[0].astype(float) for side in groups[0])
                    require_close(values[0], by_pot(a, b, cost, **keywords), 1e-9)
                times = duration(plain), duration(seconds), ratio(seconds / plain)
                rows.append([cost, variant, name, *times])
    return Table(
        "Penalties and periodic axes",
        "Times are process time per pair. The plain time is for the same cost without the "
        "option, on a flat grid and with images scaled to mass 1. The DOTmark rows use one pair "
        "of each class. The value of the first pair of digits is checked against POT.",
        ["Cost", "Option", "Data", "Plain time", "Time with the option", "Ratio to the plain time"],
        rows,
    )


def weather(count, step):
    """Smooth positive fields with cells of `step` degrees, and their coordinates."""
    coords = np.arange(-90 + step / 2, 90, step), np.arange(0, 360, step)
    noise = np.random.default_rng(0).standard_normal((count, *map(len, coords)))
    smooth = gaussian_filter(noise, 10 / step, mode=("reflect", "wrap"), axes=(1, 2))
    return np.exp(smooth / smooth.std()), coords


def on_the_globe(quick):
    fields, coords = weather(4 if quick else 6, 10 if quick else 5)
    seconds, values = time_ours("haversine", [np.split(fields, 2)], repeats=3, coords=coords)
    masses = fields * np.cos(np.radians(coords[0]))[:, None]
    theirs = time_peer(
        lambda: peers.pot_pruned_on(great_circles(coords), metric=True),
        [np.split(masses, 2)],
        values,
    )
    grid = "×".join(map(str, fields.shape[1:]))
    return Table(
        "Great circles",
        "Times are process time per pair of smooth log-normal fields. POT's cost matrix is built "
        "outside the timing, and the mass that both images share is removed for it.",
        ["Grid", "otdist", "POT, pruned", "Speed-up"],
        [[grid, duration(seconds), duration(theirs), ratio(theirs / seconds)]],
    )


def large_pairs(quick):
    (fields, coords), pictures = (
        weather(2, 10 if quick else 1),
        pair("ClassicImages", 32 if quick else 128),
    )
    cases = [
        ("haversine", "", fields, {"coords": coords}),
        ("haversine", "rtol 0.01", fields, {"coords": coords, "rtol": 0.01}),
    ]
    if not quick:
        for step, penalty in (0.5, {"penalty": 500}), (0.25, {}):
            fine, fine_coords = weather(2, step)
            name = "penalty 500, rtol 0.01" if penalty else "rtol 0.01"
            cases.append(
                ("haversine", name, fine, {"coords": fine_coords, "rtol": 0.01, **penalty})
            )
    for cost in PENALTIES:
        cases += [(cost, name, pictures, keywords) for name, keywords in variants(cost).items()]
    rows = []
    for cost, name, images, keywords in cases[1:3] if quick else cases:
        seconds, peak, gap = measure_in_a_new_process(*images, cost, **keywords)
        size = "×".join(map(str, images.shape[1:]))
        rows.append([cost, name, size, duration(seconds), megabytes(peak), f"{gap:.0e}"])
    return Table(
        "Memory for one large pair of fields",
        "Each row is one call of `otdist.solve` in a new process. The peak memory is that of the "
        "whole process. The rows other than `haversine` use DOTmark's first two ClassicImages.",
        ["Cost", "With", "Size", "Time", "Peak memory", "(upper − lower) / value"],
        rows,
    )


def bins_row(count):
    random = np.random.default_rng(0)
    bins, histograms = random.lognormal(size=count).cumsum(), random.random((6, count))
    groups = [np.split(histograms, 2)]
    row = [f"{count:,}"]
    for cost in PENALTIES:
        seconds, values = time_ours(cost, groups, repeats=3, coords=bins, shape=count)

        def pot_on_a_line(cost=cost):
            return lambda a, b: ot.emd2_1d(bins, bins, a, b, metric=cost)

        theirs = time_peer(pot_on_a_line, groups, values, rtol=1e-7)
        row += [duration(seconds), ratio(theirs / seconds)]
    return row


def uneven_bins(quick):
    return Table(
        "Uneven bins",
        "Times are process time per pair of random histograms, in a 3×3 matrix. The speed-ups "
        "are over POT's `emd2_1d`, and one below 1 means that otdist is slower.",
        [
            "Bins",
            "cityblock time",
            "cityblock speed-up",
            "sqeuclidean time",
            "sqeuclidean speed-up",
        ],
        [bins_row(10**power) for power in ((2, 3) if quick else (3, 4, 5, 6))],
    )


def run(quick):
    tables = beside_the_plain_distance, on_the_globe, large_pairs, uneven_bins
    return [table(quick) for table in tables]
