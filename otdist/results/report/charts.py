"""The page's charts, as plain data: the map, the heat map, the histogram and the class table."""

import math
from typing import Any

import numpy as np

from otdist.distance.geometry.registry import GEOMETRIES
from otdist.products.matrix.cells import to_values
from otdist.products.matrix.summary import Summary
from otdist.results.report.arrangement import Geometry
from otdist.results.report.findings import shown_classes
from otdist.results.report.gallery import Gallery, shortened
from otdist.results.report.pictures import heat_levels
from otdist.store.checked_reads import read_block
from otdist.store.store import Store

_MOST_TICKS = 7


def map_and_heat(store: Store, gallery: Gallery) -> dict[str, Any]:
    """What map.js and heat.js draw, from the block of the sampled images."""
    block = to_values(read_block(store, gallery.rows, gallery.columns))
    distance = block.value.astype(np.float64)
    heat = heat_levels(distance, block.converged, store.same_images)
    settings = store.manifest.settings
    kind = GEOMETRIES.get(settings["cost"])
    if kind and kind.squared and not settings["root"]:
        distance = np.sqrt(distance)  # the layouts expect lengths, not their squares
    if store.same_images:
        down = across = Geometry.within(distance)
    else:
        down, across = Geometry.of_rows(distance), Geometry.of_rows(distance.T)
    ids = {"rows": gallery.row_ids(gallery.rows), "columns": gallery.column_ids(gallery.columns)}
    clustered = {"rows": down.clustered_order(), "columns": across.clustered_order()}
    return {
        "map": {
            "images": gallery.row_ids(gallery.rows[down.places]),
            "layouts": [
                {"name": name, "points": points.astype(np.float64).round(4).tolist()}
                for name, points in down.layouts().items()
            ],
        },
        "heat": heat | ids | {"orders": _orders(gallery, ids, clustered)},
    }


def _orders(
    gallery: Gallery, ids: dict[str, list[int]], clustered: dict[str, np.ndarray]
) -> list[dict[str, Any]]:
    """Within a label, images keep their clustered order, so that its subgroups show."""
    orders: list[dict[str, Any]] = [
        {"name": "Clustered", **{side: order.tolist() for side, order in clustered.items()}},
        {"name": "As given", **{side: list(range(len(each))) for side, each in ids.items()}},
    ]
    if not gallery.labels:
        return orders
    by_label: dict[str, Any] = {"name": "By label"}
    for side, order in clustered.items():
        labels = np.array([gallery.images[image]["label"] or 0 for image in ids[side]])
        by_label[side] = order[np.argsort(labels[order], kind="stable")].tolist()
    return [by_label, *orders]


def histogram(summary: Summary) -> dict[str, Any] | None:
    """None where there is no spread to show."""
    if not summary.minimum < summary.maximum:
        return None
    counts, edges = summary.histogram_counts.tolist(), summary.histogram_edges.tolist()
    bars = [
        {"low": low, "high": high, "pairs": pairs, "percent": round(100 * pairs / max(counts), 2)}
        for low, high, pairs in zip(edges, edges[1:], counts, strict=False)
    ]
    first, span = edges[0], edges[-1] - edges[0]
    ticks = [(tick, round(100 * (tick - first) / span, 2)) for tick in _ticks(first, edges[-1])]
    return {"bars": bars, "ticks": ticks}


def _ticks(low: float, high: float) -> list[float]:
    least_step = (high - low) / _MOST_TICKS
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(power * digit for digit in (1, 2, 5, 10, 20) if power * digit >= least_step)
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def class_table(store: Store, summary: Summary) -> dict[str, Any] | None:
    """Each cell is a mean, and how near that is among all the means, from 0 to 100."""
    if summary.class_mean is None or not summary.pairs:
        return None
    assert store.row_labels and store.column_labels
    assert summary.row_classes and summary.column_classes
    down = shown_classes(store.row_labels, summary.row_classes)
    across = shown_classes(store.column_labels, summary.column_classes)
    means = summary.class_mean[np.ix_(down, across)]
    known = means[np.isfinite(means)]
    high, span = (known.max(), np.ptp(known) or 1) if known.size else (0, 1)
    nearness = np.rint(100 * np.nan_to_num((high - means) / span, neginf=0)).astype(int)
    classes = max(len(set(store.row_labels)), len(set(store.column_labels)))
    return {
        "classes": classes,
        "shown": max(means.shape),
        "columns": [shortened(summary.column_classes[place]) for place in across],
        "rows": [
            (shortened(summary.row_classes[place]), list(zip(row, shades, strict=True)))
            for place, row, shades in zip(down, means.tolist(), nearness.tolist(), strict=True)
        ],
    }
