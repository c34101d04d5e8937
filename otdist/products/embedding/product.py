"""The embedding as a product. Its basis is kept at init, so appended images share it."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import InitVar, dataclass

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.saved import digest
from otdist.images.dataset import ImageSet
from otdist.products.embedding.embedder import Embedder
from otdist.products.embedding.methods import EmbeddingMethod, basis_of, make_method
from otdist.products.product import Layout, Product, Recheck, TileSolver
from otdist.solvers.block_loop import runs_used_once
from otdist.store.aggregates import Aggregates
from otdist.store.checked_reads import read_chunk
from otdist.store.faults import require_sound
from otdist.store.manifest import Bands, Field
from otdist.store.marks import Cells
from otdist.store.store import Store
from otdist.store.tiling import Tile
from otdist.util.cached import cached_property
from otdist.util.errors import InputError, naming_images

FIELD = "embedding"

_SECONDS_AN_IMAGE = 5e-6  # to read an image and write its vector
_TOLERANCE = 1e-6  # as a share of a vector's length, which is the precision of float32


@dataclass(frozen=True)
class EmbeddingProduct(Product[list[Tile]]):
    name = "embedding"

    method: str
    points: int | None = None
    directions: int | None = None
    quantiles: int | None = None
    reference: str | None = None  # the digest of one that the user gave
    chosen: InitVar[EmbeddingMethod | None] = None  # with that image, which only `layout` needs

    def __post_init__(self, chosen: EmbeddingMethod | None) -> None:
        vars(self)["_chosen"] = chosen

    @classmethod
    def of(cls, method: EmbeddingMethod) -> "EmbeddingProduct":
        options = method.options()
        if (given := options.get("reference")) is not None:
            options["reference"] = digest(basis_of(given))[:16]
        return cls(method.name, **options, chosen=method)

    def layout(
        self, distance: Distance, rows: ImageSet, against: ImageSet | None, dtype: str
    ) -> Layout:
        if not distance.method.exact:
            raise InputError("An embedding needs the exact solver, without rtol.")
        method = self._method()
        basis = method.fit(distance, rows)
        return Layout(
            [Field(FIELD, dtype, "NaN")],
            Bands("feature", method.length(distance, basis), over_columns=False),
            kept={method.basis_name: basis},
            solves_per_pair=method.solves,
            other_seconds=_SECONDS_AN_IMAGE + method.other_seconds(distance, basis),
        )

    def solver(self, store: Store) -> "BandEmbedder":
        return BandEmbedder(store, self._method())

    def reduce_band(self, store: Store, index: int) -> list[Tile]:
        """The band's tile if it lacks a vector, and otherwise nothing."""
        tile = Tile(index, 0)
        return [] if np.isfinite(read_chunk(store, tile)[FIELD]).all() else [tile]

    def summarize(self, store: Store, parts: Iterable[list[Tile]]) -> Aggregates:
        require_sound(store.address, [tile for part in parts for tile in part])
        return Aggregates({}, {})

    def summary_text(self, store: Store, saved: Aggregates) -> str:
        count, length = store.tiling.array_shape
        return f"Embedding: {count:,} x {length:,}, {self.method}, in {store.address}"

    def _method(self) -> EmbeddingMethod:
        return vars(self)["_chosen"] or make_method(
            **dataclasses.asdict(self) | {"reference": None}
        )


class BandEmbedder(TileSolver):
    def __init__(self, store: Store, method: EmbeddingMethod) -> None:
        self._store, self._method = store, method

    @cached_property
    def _embedder(self) -> Embedder:
        """Built on first use, so that a machine too small for it can still check the chunks."""
        return self._method.bind(self._store.settings, self._store.kept(self._method.basis_name))

    def complete(self, tile: Tile, cells: Cells, unseen: np.ndarray) -> None:
        missing = np.flatnonzero(np.isnan(cells[FIELD]).any(axis=1))
        cells[FIELD][missing] = self._vectors(tile, missing)

    def recheck(self, tile: Tile, count: int, random: np.random.Generator) -> Recheck:
        stored = read_chunk(self._store, tile)[FIELD]
        solved = np.flatnonzero(~np.isnan(stored).any(axis=1))
        if not (count := min(count, len(solved))):
            return Recheck(0)
        rows = np.sort(random.choice(solved, count, replace=False))
        again = self._vectors(tile, rows)
        gaps = np.linalg.norm(self._embedder.invariants(stored[rows] - again), axis=1)
        scale, distance = np.linalg.norm(again, axis=1), self._store.settings
        if not distance.has_own_supports:  # which have no largest cost
            scale += math.sqrt(distance.geometry.maximum)
        if not len(wrong := rows[~(gaps <= _TOLERANCE * scale)]):
            return Recheck(count)
        first = self._store.tiling.rows(tile).start + wrong[0]
        return Recheck(count, f"row {first} is not the vector of its image")

    def _vectors(self, tile: Tile, rows: np.ndarray) -> np.ndarray:
        """The vectors of these rows of a tile. The rows must be in rising order."""
        store, band = self._store, self._store.tiling.rows(tile)
        numbers, vectors = band.start + rows, np.empty((len(rows), store.tiling.array_shape[1]))
        # A chunk of pixels at a time, so that none is decoded twice.
        step = store.manifest.rows.images_per_chunk
        for chunk in np.unique(numbers // step).tolist():
            places = np.flatnonzero(numbers // step == chunk)
            images = store.images("row", chunk * step, (chunk + 1) * step)
            for block in runs_used_once(len(places), images.largest_size):
                chosen = numbers[places[block]]
                with naming_images(str, lambda at, chosen=chosen: store.row_names[chosen[at]]):  # type: ignore[misc]
                    vectors[places[block]] = self._embedder.vectors(images[chosen - chunk * step])
        return vectors
