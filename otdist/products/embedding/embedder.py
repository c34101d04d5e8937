"""What turns images into vectors, once a method has its basis."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from otdist.distance.images import Images
from otdist.images.dataset import ImageSet
from otdist.solvers.block_loop import for_each_block, runs_used_once
from otdist.util.errors import naming_images
from otdist.util.progress import Advance, Progress


class Embedder(ABC):
    """Turns images into vectors. An instance serves one thread."""

    @abstractmethod
    def vectors(self, images: Images) -> np.ndarray:
        """An array (count, length). An image's vector depends on no other image, to the bit."""

    def invariants(self, vectors: np.ndarray) -> np.ndarray:
        """The components that all right vectors of an image share, along unit directions."""
        return vectors


def embed_all(
    images: ImageSet,
    new_embedder: Callable[[], Embedder],
    put: Callable[[slice, np.ndarray], None],
    threads: int,
    progress: Progress,
) -> None:
    """Embed the images on threads, each of which calls `put` with some rows and their vectors."""

    def embed(embedder: Embedder, block: tuple[slice, Images], advance: Advance) -> None:
        rows, some = block
        with naming_images(str, range(rows.start, rows.stop).__getitem__):
            put(rows, embedder.vectors(some))
        advance(len(some))

    parts = runs_used_once(len(images), images.largest_size, threads)
    blocks = ((rows, images.images(rows.start, rows.stop)) for rows in parts)
    with progress.bar("Embedding", len(images), "images") as advance:
        for_each_block(blocks, new_embedder, embed, min(threads, len(parts)), advance)
