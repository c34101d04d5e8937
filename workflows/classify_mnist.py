"""Classify MNIST digits by their nearest neighbours: by transport, and by plain pixel distance.

python workflows/classify_mnist.py t10k-images-idx3-ubyte.gz t10k-labels-idx1-ubyte.gz
"""

import argparse
import gzip
from pathlib import Path

import numpy as np
from sklearn.neighbors import NearestNeighbors

import otdist

VOTERS = (1, 3, 5)


def read_idx(path: Path) -> np.ndarray:
    """The pixel distance needs the arrays too, so this script reads them itself."""
    raw = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    axes = raw[3]
    shape = np.frombuffer(raw, ">u4", axes, offset=4)
    return np.frombuffer(raw, np.uint8, offset=4 + 4 * axes).reshape(shape)


def vote(labels: np.ndarray) -> np.ndarray:
    """The commonest label in each row; of equally common ones, the first."""
    support = (labels[:, :, None] == labels[:, None, :]).sum(axis=2)
    return labels[np.arange(len(labels)), support.argmax(axis=1)]


def nearest_by_pixels(queries: np.ndarray, known: np.ndarray, k: int) -> np.ndarray:
    search = NearestNeighbors(n_neighbors=k).fit(known.reshape(len(known), -1).astype(float))
    return search.kneighbors(queries.reshape(len(queries), -1), return_distance=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="an IDX file, gzipped or not")
    parser.add_argument("labels", type=Path, help="its labels")
    parser.add_argument("--train", type=int, default=9000, help="the first digits, with labels")
    parser.add_argument("--test", type=int, default=1000, help="the next ones, to classify")
    parser.add_argument("--cost", default="cityblock")
    arguments = parser.parse_args()

    images, labels = read_idx(arguments.images), read_idx(arguments.labels)
    train, test = slice(arguments.train), slice(arguments.train, arguments.train + arguments.test)
    k = max(VOTERS)
    try:
        by_transport, _ = otdist.neighbors(images[test], k, images[train], cost=arguments.cost)
    except otdist.InputError as error:
        raise SystemExit(error) from None
    by_pixels = nearest_by_pixels(images[test], images[train], k)

    print(f"Accuracy on {len(labels[test]):,} digits, from {len(labels[train]):,} known ones")
    print(f"{'neighbours':<12}", *(f"{voters:>7}" for voters in VOTERS))
    for name, index in ("transport", by_transport), ("pixels", by_pixels):
        right = (vote(labels[train][index[:, :voters]]) == labels[test] for voters in VOTERS)
        print(f"{name:<12}", *(f"{each.mean():7.1%}" for each in right))


if __name__ == "__main__":
    main()
