"""What `otdist.open` gives for each product."""

from otdist.pipeline.opening import open_store
from otdist.results.embedding import Embedding
from otdist.results.matrix import Matrix
from otdist.results.neighbors import Neighbors
from otdist.results.stored import StoredResult

OPENED: dict[str, type[StoredResult]] = {
    "matrix": Matrix,
    "neighbors": Neighbors,
    "embedding": Embedding,
}


def opened(address: str) -> StoredResult:
    store = open_store(address)
    return OPENED[store.manifest.product](store)
