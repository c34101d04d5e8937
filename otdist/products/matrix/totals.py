"""The driver's half of aggregation: bands, in whatever order they arrive, become a summary."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from otdist.products.classes import Classes, classes_of
from otdist.products.findings import accuracy_of
from otdist.products.matrix.band import Band, Sums, reduce_band
from otdist.products.matrix.histogram import Histogram
from otdist.products.matrix.set_distance import is_solved_unasked, set_distance
from otdist.products.matrix.summary import Summary
from otdist.store.faults import require_sound
from otdist.store.store import Store
from otdist.store.tiling import Tile
from otdist.util.progress import Progress


class Totals:
    def __init__(self, store: Store, bands: Iterable[Band]) -> None:
        self._store, self._classes = store, classes_of(store)
        self._bands: list[Band] = []  # from the top, without a gap
        self._early: dict[int, Band] = {}  # by their first row
        self._table = Sums.zeros(*(len(side.tabled) + 1 for side in self._classes or ()))
        for band in bands:
            self._add(band)

    @property
    def damaged(self) -> list[Tile]:
        return [chunk for band in self._bands for chunk in band.damaged]

    @property
    def unsolved(self) -> list[Tile]:
        return [chunk for band in self._bands for chunk in band.unsolved]

    def _add(self, band: Band) -> None:
        """Rows join the class table strictly in order, so that its rounding is always the same."""
        self._early[band.rows.start] = band
        while (top := self._bands[-1].rows.stop if self._bands else 0) in self._early:
            band = self._early.pop(top)
            if self._classes is not None:
                places = self._classes[0].places[band.rows]
                np.add.at(self._table.total, places, band.to_each_class.total)
                np.add.at(self._table.count, places, band.to_each_class.count)
            del band.to_each_class  # the one large part of a band
            self._bands.append(band)

    def summary(self) -> Summary:
        bands = self._bands
        histogram = sum((band.histogram for band in bands), Histogram())
        to_all = _stacked([band.to_all for band in bands])
        index = np.concatenate([band.neighbor_index for band in bands])
        distance = np.concatenate([band.neighbor_distance for band in bands])
        between_sets = is_solved_unasked(self._store) and not self.unsolved
        summary = Summary(
            pairs=int(histogram.counts.sum()),
            unconverged=sum(band.unconverged for band in bands),
            minimum=histogram.minimum,
            maximum=histogram.maximum,
            mean=_overall_mean(to_all),
            medoid=_least(to_all.mean),
            histogram_counts=histogram.counts,
            histogram_edges=histogram.edges,
            mean_distance=to_all.mean,
            neighbor_index=index,
            neighbor_distance=np.where(index < 0, np.nan, distance),
            set_distance=set_distance(self._store) if between_sets else None,
        )
        return summary if self._classes is None else self._with_classes(summary, *self._classes)

    def _with_classes(self, summary: Summary, rows: Classes, columns: Classes) -> Summary:
        to_own_class = _stacked([band.to_own_class for band in self._bands])
        # A row with no other image of its class among the columns is judged by all of them.
        centrality = np.where(to_own_class.count > 0, to_own_class.mean, summary.mean_distance)
        members = (np.flatnonzero(rows.places == place) for place in range(len(rows.tabled)))
        return dataclasses.replace(
            summary,
            accuracy=accuracy_of(self._store, summary.neighbor_index),
            mean_within_class=_overall_mean(to_own_class),
            mean_between_classes=_overall_mean(
                _stacked([band.to_other_classes for band in self._bands])
            ),
            row_classes=rows.tabled,
            column_classes=columns.tabled,
            class_mean=self._table.mean[:-1, :-1],
            class_medoids=np.array([each[_least(centrality[each])] for each in members]),
        )


def summarize_solved(store: Store, progress: Progress) -> Summary:
    """The summary of the pairs solved so far, made in this process. Nothing is written.

    A row with too few solved pairs has -1 and NaN in the last places of its neighbours.
    """

    def bands() -> Iterator[Band]:
        with progress.bar("Summarising", store.shape[0], "rows") as advance:
            for index in range(store.tiling.grid[0]):
                yield (band := reduce_band(store, index))
                advance(band.rows.stop - band.rows.start)

    totals = Totals(store, bands())
    require_sound(store.address, map(store.tiling.owner, totals.damaged))
    return totals.summary()


def _stacked(parts: list[Sums]) -> Sums:
    return Sums(
        np.concatenate([part.total for part in parts]),
        np.concatenate([part.count for part in parts]),
    )


def _overall_mean(sums: Sums) -> float:
    return float(Sums(sums.total.sum(), sums.count.sum()).mean)


def _least(values: np.ndarray) -> int:
    return int(np.where(np.isnan(values), np.inf, values).argmin())
