import dataclasses
import pickle
import warnings

import numpy as np
import pytest
import zarr

from otdist.execution.compute import Compute
from otdist.execution.executor import open_executor
from otdist.execution.stopping import StopSignal
from otdist.images.options import ReadOptions
from otdist.pipeline import stages
from otdist.pipeline.aggregation import summarize
from otdist.products.classes import MOST_CLASSES, in_label_order
from otdist.products.matrix.band import reduce_band
from otdist.products.matrix.histogram import MOST_BINS, Histogram
from otdist.products.matrix.summary import Totals, load_summary, summarize_solved, summary_text
from otdist.store.faults import UnsoundTiles
from otdist.util.errors import RunStopped
from otdist.util.progress import SILENT
from tests.filled_stores import filled_store, random_distances
from tests.stores import ONE_PROCESS, init, run, small_images, work

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def aggregated(store, workers=1):
    with open_executor(Compute(workers=workers), SILENT, StopSignal(), seconds=0) as executor:
        summarize(store, executor, SILENT, StopSignal())
    return load_summary(store)


def assert_same_bits(first, second):
    np.testing.assert_equal(dataclasses.asdict(first), dataclasses.asdict(second))


def assert_describes(summary, matrix, labels, column_labels, *, against):
    """Against plain NumPy on the whole matrix, in which NaN stands for a missing pair."""
    cells = matrix.astype(float)
    symmetric = not against and np.array_equal(cells, cells.T, equal_nan=True)
    if not against:
        np.fill_diagonal(cells, np.nan)
    values = cells[np.triu_indices(len(cells), 1)] if symmetric else cells.ravel()
    values = values[~np.isnan(values)]
    assert (summary.pairs, summary.minimum, summary.maximum) == (
        len(values),
        values.min(),
        values.max(),
    )
    assert summary.mean == pytest.approx(values.mean(), rel=1e-12)
    counts, _ = np.histogram(values, summary.histogram_edges)
    np.testing.assert_array_equal(summary.histogram_counts, counts)
    np.testing.assert_allclose(summary.mean_distance, np.nanmean(cells, axis=1), rtol=1e-12)
    assert summary.medoid == np.nanmean(cells, axis=1).argmin()

    order = np.argsort(cells, axis=1, kind="stable")[:, : min(10, cells.shape[1] - (not against))]
    nearest = np.take_along_axis(cells, order, 1)
    np.testing.assert_array_equal(summary.neighbor_index, np.where(np.isnan(nearest), -1, order))
    np.testing.assert_array_equal(summary.neighbor_distance, nearest)

    alike = labels[:, None] == column_labels
    assert summary.accuracy == (labels == column_labels[order[:, 0]]).mean()
    assert summary.mean_within_class == pytest.approx(np.nanmean(cells[alike]), rel=1e-12)
    assert summary.mean_between_classes == pytest.approx(np.nanmean(cells[~alike]), rel=1e-12)
    assert summary.row_classes == list(map(str, np.unique(labels)))
    assert summary.column_classes == list(map(str, np.unique(column_labels)))
    table = [
        [np.nanmean(cells[labels == a][:, column_labels == b]) for b in np.unique(column_labels)]
        for a in np.unique(labels)
    ]
    np.testing.assert_allclose(summary.class_mean, table, rtol=1e-12)
    for label, medoid in zip(np.unique(labels), summary.class_medoids, strict=True):
        peers = column_labels == label if label in column_labels else slice(None)
        means = np.nanmean(cells[labels == label][:, peers], axis=1)
        assert medoid == np.flatnonzero(labels == label)[means.argmin()]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "kind", ["metric", "ties", "least diagonal", "asymmetric", "tall", "wide", "square against"]
)
def test_summary_equals_numpy(tmp_path, kind, dtype):
    rng = np.random.default_rng(1)
    matrix = {
        "metric": random_distances(37),
        "ties": np.round(3 * random_distances(37)),
        "least diagonal": random_distances(37) + 0.8,
        "asymmetric": rng.random((37, 37)),
        "tall": rng.random((37, 6)),
        "wide": rng.integers(100, size=(9, 1100)).astype(float),
        "square against": random_distances(37),
    }[kind].astype(dtype)
    against = kind in ("tall", "wide", "square against")
    labels = np.arange(len(matrix)) % 3
    column_labels = 1 + np.arange(matrix.shape[1]) % 3 if against else labels
    store = filled_store(
        tmp_path,
        matrix,
        300 if kind == "wide" else 16,
        labels=labels,
        column_labels=column_labels,
        against=against,
        dtype=dtype,
    )
    summary = aggregated(store)
    assert_describes(summary, matrix, labels, column_labels, against=against)
    assert_same_bits(summarize_solved(store, SILENT), summary)


def test_tile_size_and_order_change_no_bit(tmp_path):
    matrix, labels = random_distances(600), np.arange(600) % 7
    summaries = []
    for tile in 97, 256, 599, 1000:
        store = filled_store(tmp_path / str(tile), matrix, tile, labels=labels)
        order = np.random.default_rng(tile).permutation(store.tiling.grid[0]).tolist()
        summaries.append(Totals(store, (reduce_band(store, index) for index in order)).summary())
    assert_describes(summaries[0], matrix, labels, labels, against=False)
    for other in summaries[1:]:
        assert_same_bits(other, summaries[0])


def test_dask_workers_give_the_same_summary(tmp_path):
    store = filled_store(tmp_path, random_distances(30), 8, labels=np.arange(30) % 4)
    assert_same_bits(aggregated(store, workers=2), summarize_solved(store, SILENT))


def test_a_label_for_each_image_keeps_the_table_small(tmp_path):
    labels = [*range(400), 399]
    summary = aggregated(filled_store(tmp_path, random_distances(401), 256, labels=labels))
    assert summary.class_mean.shape == (MOST_CLASSES, MOST_CLASSES)
    assert summary.row_classes[-1] == "399"
    assert summary.mean_within_class == random_distances(401)[399, 400]
    assert list(summary.class_medoids[:3]) == [0, 1, 2]


def test_one_image_has_a_summary_that_plain_zarr_opens(tmp_path):
    store = filled_store(tmp_path, np.zeros((1, 1)), labels=["a"])
    summary = aggregated(store)
    assert (summary.pairs, summary.medoid, summary.neighbor_index.shape) == (0, 0, (1, 0))
    assert_same_bits(summarize_solved(store, SILENT), summary)
    assert "nan" not in summary_text(store, summary)
    with warnings.catch_warnings(action="error"):
        assert zarr.open_group(tmp_path, mode="r")["summary"].attrs["pairs"] == 0


def test_text_gives_the_figures_and_the_unconverged_pairs(tmp_path):
    matrix = np.array([[0.5, 1, 4], [1, 0.5, 2], [4, 2, 0.5]])
    store = filled_store(tmp_path, matrix, 2, labels="aab", converged=(matrix == 1) | (matrix == 2))
    assert summary_text(store, aggregated(store)).splitlines()[1:] == [
        "Distances: 1 to 4, mean 2.333, over 3 pairs of different images",
        "Medoid: image 1 (label a)",
        "Mean distance: 1 within a class, 3 between classes",
        "Nearest-neighbour accuracy: 66.67%",
        "Not converged: 4 pairs, marked in the store",
    ]
    assert store.status().unconverged == 4


def test_unsound_tiles_are_named_and_nothing_is_saved(tmp_path):
    matrix = random_distances(16)
    store = filled_store(tmp_path, matrix, converged=matrix < 9, leave_out=[(3, 3)])
    (tmp_path / "distance/c/1/0").unlink()
    (tmp_path / "distance/c/0/2").write_bytes(b"torn")
    (tmp_path / "converged/c/3/0").unlink()
    zarr.open_array(tmp_path / "distance", mode="r+")[9, 5] = np.nan
    with pytest.raises(UnsoundTiles, match="5 damaged or unsolved tiles") as caught:
        aggregated(store)
    assert pickle.loads(pickle.dumps(caught.value)).tiles == [
        (0, 1),
        (0, 2),
        (0, 3),
        (1, 2),
        (3, 3),
    ]
    assert load_summary(store) is None
    with pytest.raises(UnsoundTiles, match="4 damaged"):
        summarize_solved(store, SILENT)


def test_an_unfinished_store_is_summarised_over_its_solved_pairs(tmp_path):
    matrix, labels = random_distances(12), np.arange(12) % 2
    store = filled_store(tmp_path, matrix, labels=labels, leave_out=[(0, 2)])
    matrix[:4, 8:] = matrix[8:, :4] = np.nan
    assert_describes(summarize_solved(store, SILENT), matrix, labels, labels, against=False)


@pytest.mark.parametrize("scale", [0, 5e-324, 1e-200, 1, 1e200])
@pytest.mark.parametrize("offset", [0, 1e15])
def test_histograms_of_parts_add_up_to_that_of_the_whole(scale, offset):
    values = scale * (offset + np.random.default_rng(0).exponential(size=500))
    whole = Histogram.of(values)
    merged = sum(map(Histogram.of, np.split(np.sort(values), [1, 1, 30, 499])), Histogram())
    np.testing.assert_array_equal(merged.edges, whole.edges)
    np.testing.assert_array_equal(merged.counts, np.histogram(values, whole.edges)[0])
    assert merged.counts.sum() == 500 and len(merged.counts) <= MOST_BINS


def test_labels_sort_as_people_count():
    ordered = ["0", "2", "10", "9" * 5000, "a", "s02", "s2", "s2_b", "s10"]
    assert in_label_order(reversed(ordered)) == ordered


def test_aggregation_stops_at_the_time_limit_and_resumes_to_the_same_bits(tmp_path):
    images, labels, path = small_images(9), list("abcabcabc"), tmp_path / "stopped"
    init(images, path, tile=3, read=ReadOptions(labels=labels))
    work(path)

    def stop_after_one_band():
        with pytest.raises(RunStopped, match="time limit"):
            stages.aggregate(str(path), ONE_PROCESS, SILENT, time_limit=1e-6)
        return sorted(path.glob("internal/ledger/parts/*/*"))

    (first,) = stop_after_one_band()
    first.write_bytes(first.read_bytes()[:-30])
    assert len(stop_after_one_band()) == 1 and len(stop_after_one_band()) == 2
    resumed = stages.aggregate(str(path), ONE_PROCESS, SILENT, time_limit=1e-6)
    clean = run(images, tmp_path / "clean", tile=3, labels=labels)
    assert_same_bits(load_summary(resumed), load_summary(clean._store))
    assert not (path / "internal/ledger/parts").exists()
