"""What the page says about the matrix as a whole. All of it is plain text."""

import math
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from otdist.products.matrix.summary import Summary
from otdist.progress import counted
from otdist.results.caveats import missing_text, unconverged_text
from otdist.results.report.gallery import Gallery, shortened
from otdist.store.status import Status
from otdist.store.store import Store
from otdist.version import __version__

_MOST_SKIPPED_NAMED = 5
_DUPLICATE_SHARE = 0.1  # of the median distance to a nearest neighbour


class Notice(NamedTuple):
    level: str  # a CSS class
    heading: str
    text: str


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= value < 1e7 else f"{value:.{digits}g}"


def lead(store: Store) -> str:
    settings = store.manifest.settings
    images = counted(store.shape[0], "image")
    if not store.same_images:
        images += f" against {store.shape[1]:,}"
    cost = "a cost matrix" if settings["cost_sha256"] else f"the {settings['cost']} cost"
    return (
        f"Optimal-transport distances of {images}, {_times(settings['shape'])} pixels each, "
        f"under {cost}, from the {settings['solver']} solver."
    )


def notices(store: Store, status: Status, gallery: Gallery) -> list[Notice]:
    found = []
    if not status.complete:
        text = (
            f"{missing_text(status)}. The missing pairs are grey in the heat map, and all else "
            "rests on the solved pairs alone. Run the same job again to finish it."
        )
        found.append(Notice("warning", "Unfinished.", text))
    if status.unconverged:
        text = (
            f"{unconverged_text(status)}. They are pink in the heat map. Their values are not "
            "accurate, and all else on this page includes them. Solve again with a higher max_iter."
        )
        found.append(Notice("warning", "Unconverged.", text))
    if store.skipped:
        named = [shortened(f"{name} ({why})") for name, why in store.skipped[:_MOST_SKIPPED_NAMED]]
        more = "; …" if len(store.skipped) > len(named) else "."
        text = f"{counted(len(store.skipped), 'bad image')} of the input: {'; '.join(named)}{more}"
        found.append(Notice("warning", "Left out.", text))
    if (len(gallery.rows), len(gallery.columns)) != store.shape:
        found.append(Notice("", "Sampled.", _sampling(store, gallery)))
    return found


def _sampling(store: Store, gallery: Gallery) -> str:
    rows, columns = store.shape
    sample = f"{len(gallery.rows):,} of the {rows:,} images"
    if not store.same_images:
        sample += f" against {len(gallery.columns):,} of the {columns:,}"
    text = (
        f"The map and the heat map show a random sample: {sample}. "
        "Neighbours and all figures come from the whole matrix."
    )
    if len(gallery.searchable) < rows:
        text += f" Neighbours are listed for {counted(len(gallery.searchable), 'image')}."
    return text


def figures(summary: Summary) -> list[tuple[str, str]]:
    if not summary.pairs:
        return []
    found = [
        ("Pairs", f"{summary.pairs:,}"),
        ("Mean distance", number(summary.mean)),
        ("Range", f"{number(summary.minimum, 3)} to {number(summary.maximum, 3)}"),
    ]
    if summary.mean_within_class is not None and summary.mean_between_classes is not None:
        means = summary.mean_within_class, summary.mean_between_classes
        found.append(("Within / between classes", " / ".join(number(mean, 3) for mean in means)))
        found.append(("Nearest-neighbour accuracy", f"{summary.accuracy:.2%}"))
    return found


def duplicates(summary: Summary) -> str:
    nearest = summary.neighbor_distance[:, :1]
    nearest = nearest[~np.isnan(nearest)]
    if not nearest.size:
        return ""
    typical = float(np.median(nearest))
    close = int(np.count_nonzero(nearest <= _DUPLICATE_SHARE * typical))
    who = {0: "No image has", 1: "One image has"}.get(close, f"{close:,} images have")
    return (
        f"The closest pairs. A typical image is {number(typical)} from its nearest neighbour. "
        f"{who} a neighbour at {_DUPLICATE_SHARE:.0%} of that distance or less."
    )


def settings(store: Store, status: Status) -> list[tuple[str, str]]:
    manifest = store.manifest
    saved = manifest.settings
    chosen = {
        "input": _last_part(manifest.rows.source),
        "against": manifest.columns and _last_part(manifest.columns.source),
        "cost": saved["cost"],
        "cost SHA-256": saved["cost_sha256"],
        "spacing": ", ".join(f"{length:g}" for length in saved["spacing"]),
        "root": saved["root"] or None,
        "solver": saved["solver"],
        **saved["options"],
        "image shape": _times(saved["shape"]),
        **{name: value for name, value in manifest.reading.items() if value},
        "matrix": f"{_times(store.shape)}, {manifest.dtype}, in tiles of {manifest.tile}",
        "solved pairs": f"{status.pairs_done:,} of {status.pairs_total:,}"
        + (", with each image against itself" if store.same_images else ""),
        "missing pairs": f"{status.pairs_total - status.pairs_done:,}",
        "unconverged pairs": f"{status.unconverged:,}",
        "otdist": f"solved with {manifest.otdist_version}, reported with {__version__}",
    }
    return [(name, _plain(value)) for name, value in chosen.items() if value not in (None, "")]


def _last_part(source: str) -> str:
    """A page gets passed around, so it does not say where the files lie."""
    return PurePath(source).name


def _plain(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return _times(value) if isinstance(value, list) else shortened(str(value))


def _times(lengths: list[int] | tuple[int, ...]) -> str:
    return "×".join(map(str, lengths))
