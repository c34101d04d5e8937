"""`embed`: into memory or a file on threads, or into a store on any workers."""

import dataclasses
import functools
import os
import pathlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from otdist.api import matrix as api
from otdist.api.pairs import thread_count
from otdist.api.request import (
    ComputeKeywords,
    ImageKeywords,
    Path,
    Request,
    Source,
    StoreKeywords,
    takes,
)
from otdist.distance.distance import Distance
from otdist.images.dataset import ImageSet
from otdist.images.frame import NO_FRAME, Frame
from otdist.images.options import Labels
from otdist.products.embedding.embedder import embed_all
from otdist.products.embedding.methods import EmbeddingMethod, Linear, make_method
from otdist.util.caller import with_numpy_defaults
from otdist.util.errors import InputError
from otdist.util.memory import require_memory
from otdist.util.options import among
from otdist.util.progress import Progress

if TYPE_CHECKING:
    from otdist.pipeline.job import Job

COST = "sqeuclidean"


class PlacementKeywords(TypedDict, total=False):
    """Those of a distance under which W₂ is still that of unit masses in flat space."""

    spacing: ArrayLike | None
    coords: ArrayLike | Path | None
    density: bool | None
    mask: ArrayLike | Path | None
    center: bool


class EmbedKeywords(ImageKeywords, PlacementKeywords, ComputeKeywords, StoreKeywords, total=False):
    limit: int | None
    labels: Labels | None
    names: Labels | None
    skip_bad: bool
    dtype: DTypeLike


@with_numpy_defaults
@takes(EmbedKeywords)
def embed(
    X: Source,
    method: str = "linear",
    *,
    points: int | None = None,
    reference: ArrayLike | Path | None = None,
    directions: int | None = None,
    quantiles: int | None = None,
    store: Path | None = None,
    time_limit: float | str | None = None,
    progress: bool = True,
    **keywords: Unpack[EmbedKeywords],
) -> np.ndarray:
    """A vector for each image, (count, length), such that Euclidean distances stand for W₂.

    "linear" approximates W₂, at one solve an image. Its vectors compare only with those of the
    same `reference`: by default the mean of `X`, gathered into `points` pixels; or an image, or the
    store of an earlier embedding. "sliced" never exceeds W₂, and depends on no other image. It has
    `quantiles` numbers for each of its `directions`.

    With a `store` the same call resumes, as `run` does, and rows follow the store's order.
    """
    request = Request(embed, keywords, cost=COST, reference=reference)
    chosen = choose_method(
        method, points=points, reference=reference, directions=directions, quantiles=quantiles
    )
    if store is None:
        with fitted(X, chosen, request, time_limit, Progress(progress)) as embedding:
            return embedding.to_numpy()
    from otdist.pipeline import stages
    from otdist.results.embedding import Embedding

    job = embedding_job(X, store, chosen, request)
    return Embedding(stages.run(job, request.compute, Progress(progress), time_limit)).to_numpy()


class Chosen(NamedTuple):
    method: EmbeddingMethod
    frame: Frame = NO_FRAME  # of the store that its reference is from


def choose_method(name: str, reference: object = None, **options: object) -> Chosen:
    if isinstance(reference, str | os.PathLike) and pathlib.Path(reference).is_file():
        from otdist.images.reading import read_image

        reference = read_image(reference, role="reference")
    if not isinstance(reference, str | os.PathLike):
        return Chosen(make_method(name, reference=reference, **options))
    from otdist.pipeline.opening import open_store
    from otdist.pipeline.saved_frame import frame_of
    from otdist.results.embedding import Embedding

    store = open_store(os.fspath(reference), "embedding")
    if (image := Embedding(store).reference) is None:
        raise InputError(f"{store.address} is a sliced embedding, which needs no reference.")
    method = make_method(name, reference=image, **options)
    assert isinstance(method, Linear)
    frame = frame_of(store)
    return Chosen(dataclasses.replace(method, settings=store.manifest.settings), frame)


def embedding_job(source: Source, store: Path, chosen: Chosen, request: Request) -> "Job":
    from otdist.products.embedding.product import EmbeddingProduct

    job = api.make_job(source, store, request, EmbeddingProduct.of(chosen.method))
    return dataclasses.replace(job, frame=chosen.frame)


@dataclasses.dataclass(frozen=True)
class Embeddable:
    """Checked images, and all that decides their vectors."""

    images: ImageSet
    distance: Distance
    method: EmbeddingMethod
    basis: np.ndarray
    dtype: np.dtype
    workers: int
    progress: Progress

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.images), self.method.length(self.basis)

    @property
    def size(self) -> int:
        """In bytes."""
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    def to_numpy(self) -> np.ndarray:
        purpose = "An embedding of {:,} x {:,}".format(*self.shape)
        require_memory(self.size, purpose, "Write it to a store or a file with `otdist embed`.")
        vectors = np.empty(self.shape, self.dtype)
        self._embed(vectors.__setitem__)
        return vectors

    def write(self, file: BinaryIO) -> None:
        """The rows, from the file's present position on."""
        first, row_bytes, seeking = file.tell(), self.size // self.shape[0], threading.Lock()

        def put(rows: slice, vectors: np.ndarray) -> None:
            with seeking:
                file.seek(first + rows.start * row_bytes)
                file.write(vectors.astype(self.dtype).data)

        self._embed(put)

    def _embed(self, put: Callable[[slice, np.ndarray], None]) -> None:
        new_embedder = functools.partial(self.method.bind, self.distance, self.basis)
        embed_all(self.distance, self.images, new_embedder, put, self.workers, self.progress)


@contextmanager
def fitted(
    source: Source,
    chosen: Chosen,
    request: Request,
    time_limit: float | str | None,
    progress: Progress,
) -> Iterator[Embeddable]:
    """Without a store."""
    from otdist.pipeline.job import read_inputs

    needs_store = [
        *StoreKeywords.__annotations__,
        "labels",
        "names",
        "scheduler",
        "cluster",
        "client",
    ]
    for_a_store = among(request.keywords, needs_store) | {"time_limit": time_limit}
    api.refuse_without_store(for_a_store, "vectors.zarr")
    job, workers = (
        embedding_job(source, "", chosen, request),
        thread_count(request.keywords.get("workers")),
    )
    with read_inputs(job, progress) as inputs:
        images, distance, method = inputs.rows, inputs.distance, chosen.method
        basis = method.fit(distance, images)
        yield Embeddable(images, distance, method, basis, np.dtype(job.dtype), workers, progress)
