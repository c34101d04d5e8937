"""Which images the page carries, and what it knows of each."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from otdist.products.classes import in_label_order
from otdist.products.matrix.summary import Summary
from otdist.results.report.findings import Findings
from otdist.results.report.pictures import thumbnail_pixels
from otdist.store.manifest import AXES
from otdist.store.store import Store

MOST_SAMPLED = 2000  # along a side of the heat map, and on the map

_MOST_IMAGES = 12_000
_MOST_PIXELS = 12_000_000  # in all thumbnails, beyond which they would have to shrink
_MOST_TEXT_BYTES = 4_000_000
_LONGEST_TEXT = 400


class Gallery:
    """An image's id is its place among those on the page: the rows' first, then the columns'."""

    def __init__(
        self, store: Store, summary: Summary, findings: Findings, sampled: int, *, everyone: bool
    ) -> None:
        self._store = store
        self._column_offset = 0 if store.same_images else store.shape[0]
        self.rows, self.columns = (_sample(count, sampled) for count in store.shape)
        # The rows whose neighbours the page can show.
        self.searchable = (
            np.arange(store.shape[0])
            if everyone
            else np.union1d(self.rows, np.array(findings.rows, int))
        )
        neighbors = summary.neighbor_index[self.searchable]
        columns = [self.columns, np.array(findings.columns, int), neighbors[neighbors >= 0]]
        self._keys = np.union1d(self.searchable, np.concatenate(columns) + self._column_offset)
        names, labels = zip(*map(self._name_and_label, self._keys.tolist()), strict=True)
        ordered = in_label_order(label for label in labels if label is not None)
        places = {label: place for place, label in enumerate(ordered)}
        self.labels = list(map(shortened, ordered))
        self.images: list[dict[str, Any]] = [
            {"name": shortened(name), "label": places.get(label)}
            for name, label in zip(names, labels, strict=True)
        ]
        for row, index in zip(self.searchable, neighbors, strict=True):
            distances = summary.neighbor_distance[row][index >= 0]
            self.images[self.row_ids(row)] |= {
                "neighbors": self.column_ids(index[index >= 0]),
                "distances": [float(f"{distance:.4g}") for distance in distances.tolist()],
            }

    @classmethod
    def fitting(cls, store: Store, summary: Summary, findings: Findings) -> "Gallery":
        """As many images as the page has room for."""
        count = store.shape[0] if store.same_images else sum(store.shape)
        pixels = count * thumbnail_pixels(tuple(store.manifest.rows.shape))
        everyone, sampled = count <= _MOST_IMAGES and pixels <= _MOST_PIXELS, MOST_SAMPLED
        while True:
            gallery = cls(store, summary, findings, sampled, everyone=everyone)
            if sampled == 1 or gallery.text_bytes() <= _MOST_TEXT_BYTES:
                return gallery
            everyone, sampled = False, sampled if everyone else sampled // 2

    def row_ids(self, rows: Any) -> Any:
        return np.searchsorted(self._keys, rows).tolist()

    def column_ids(self, columns: Any) -> Any:
        return self.row_ids(columns + self._column_offset)

    def text_bytes(self) -> int:
        text = json.dumps([self.images, self.labels])
        # Within a page, each of these becomes an escape of six bytes.
        return len(text) + 5 * sum(map(text.count, "<>&'"))

    def pixels(self) -> Iterator[np.ndarray]:
        """Each image, in the order of the ids. Each staged chunk is read once."""
        height = self._store.shape[0]
        sides = self._keys[self._keys < height], self._keys[self._keys >= height] - height
        for axis, indices in zip(AXES, sides, strict=True):
            step = self._store.manifest.side(axis).images_per_chunk
            chunks, starts = np.unique(indices // step, return_index=True)
            for chunk, part in zip(chunks.tolist(), np.split(indices, starts[1:]), strict=False):
                yield from self._store.images(axis, chunk * step, (chunk + 1) * step)[part % step]

    def _name_and_label(self, key: int) -> tuple[str, str | None]:
        store = self._store
        names, labels = store.row_names, store.row_labels
        if key >= store.shape[0]:
            names, labels, key = store.column_names, store.column_labels, key - store.shape[0]
        return names[key], None if labels is None else labels[key]


def shortened(text: str) -> str:
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[:half]}…{text[-half:]}"


def _sample(count: int, most: int) -> np.ndarray:
    """Sorted, and the same on every call."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))
