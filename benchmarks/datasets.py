"""The public data sets, found as the tests find them."""

import numpy as np
from scipy import sparse

from tests.data import DATA, data_path, dotmark, dotmark_classes, faces, mnist

__all__ = ["DATA", "data_path", "dotmark", "dotmark_classes", "faces", "mnist"]


def turned_and_shifted(digits, count):
    """The digits, then sets of copies, each turned by up to 20° and moved by up to 1.5 pixels."""
    random, sets = np.random.default_rng(0), [digits]
    places = np.indices(digits.shape[1:]).reshape(2, -1)
    centre, columns = places.mean(axis=1, keepdims=True), digits.reshape(len(digits), -1).T
    while len(sets) * len(digits) < count:
        turn = np.radians(random.uniform(-20, 20))
        rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        sources = rotation @ (places - centre) + centre + random.uniform(-1.5, 1.5, (2, 1))
        bilinear = np.maximum(1 - abs(sources[:, :, None] - places[:, None]), 0).prod(axis=0)
        copies = sparse.csr_array(bilinear.astype(np.float32)) @ columns
        sets.append(np.rint(copies).astype(np.uint8).T.reshape(digits.shape))
    return np.concatenate(sets)[:count]
