"""What turns images into vectors, once a method has its basis."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from otdist.distance.distance import Distance

_BLOCK_IMAGES, _BLOCK_PIXELS = 64, 2**18


class Embedder(ABC):
    """Serves one thread."""

    @abstractmethod
    def vectors(self, masses: np.ndarray) -> np.ndarray:
        """(count, length). An image's vector depends on no other image, to the bit."""

    def invariants(self, vectors: np.ndarray) -> np.ndarray:
        """The components that all right vectors of an image share, along unit directions."""
        return vectors


def blocks(distance: Distance, count: int) -> Iterator[slice]:
    """Of so many images, in bounded memory."""
    size = max(min(_BLOCK_IMAGES, _BLOCK_PIXELS // distance.geometry.sizes[0]), 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
