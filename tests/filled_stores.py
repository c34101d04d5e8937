"""Real stores that hold a matrix of the test's choosing, so that no solver has to run."""

import time
import uuid

import numpy as np
from scipy.spatial.distance import cdist

from otdist.distance.distance import make_distance
from otdist.distance.images import Images
from otdist.images.pixels import digest_each
from otdist.products.matrix.cells import to_cells
from otdist.solvers.result import PairValues
from otdist.store.address import open_files
from otdist.store.manifest import Manifest, matrix_field
from otdist.store.staging import Contents, Staged, stage
from otdist.store.tiles import write_tile
from otdist.util.progress import SILENT

HOSTILE = [
    '=HYPERLINK("x")',
    "+1",
    "-2+3",
    "@SUM(A1)",
    " =1+1",
    "</script><script>window.broken=1</script>",
    "<img src=x onerror='window.broken=1'>",
    '"><b>bold</b><!--',
    "{{ 7 * 7 }} ${7*7} &amp;",
    'comma, "quote"\nand line',
    "__proto__",
    "猫 🐈 \u2028\u202egnp.exe",
    "w" * 300,
]


def random_distances(count, seed=0):
    points = np.random.default_rng(seed).random((count, 3))
    return cdist(points, points)


def filled_store(
    path,
    matrix,
    tile=4,
    *,
    names=None,
    labels=None,
    column_labels=None,
    images=None,
    against=False,
    converged=None,
    lower=None,
    dtype="float64",
    leave_out=(),
):
    """The tiles in `leave_out` stay unsolved. With `against`, the columns are other images."""
    staged = {"row": _staged(len(matrix), names, labels, images)}
    if against:
        others = np.random.default_rng(1).random((matrix.shape[1], *staged["row"].shape))
        staged["column"] = _staged(len(others), None, column_labels, others)
    shape = staged["row"].shape
    arrays = {"distance": matrix, "converged": converged, "lower": lower}
    manifest = Manifest(
        id=uuid.uuid4().hex,
        revision=0,
        otdist_version="0",
        settings=make_distance(shape, shape).to_json(),
        reading={},
        dtype=dtype,
        tile=tile,
        symmetric=not against and np.array_equal(matrix, matrix.T),
        fields=[matrix_field(name, dtype) for name, cells in arrays.items() if cells is not None],
        pair_seconds=1e-5,
        rows=staged["row"].describe(),
        columns=staged["column"].describe() if against else None,
    )
    store = stage(open_files(str(path)), Contents(manifest, staged, {}, []), None, SILENT)
    fill(store, matrix, converged, lower, leave_out)
    return store


def fill(store, matrix, converged=None, lower=None, leave_out=()):
    converged = np.broadcast_to(True, matrix.shape) if converged is None else converged
    for tile in set(store.tiling.tiles()) - set(leave_out):
        where = store.tiling.rows(tile), store.tiling.columns(tile)
        block = PairValues(matrix[where], converged[where], None if lower is None else lower[where])
        write_tile(store, tile, to_cells(store, block), store.tiling.pairs(tile), time.time())


def _staged(count, names, labels, images):
    images = np.random.default_rng(0).random((count, 5, 6)) if images is None else images
    return Staged(
        source="X",
        positions=np.arange(count),
        names=list(map(str, range(count))) if names is None else names,
        labels=None if labels is None else list(map(str, labels)),
        digests=digest_each(images),
        shape=images.shape[1:],
        dtype=images.dtype,
        read=Images.of_pixels(images).__getitem__,
    )
