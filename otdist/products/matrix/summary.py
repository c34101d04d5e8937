"""What aggregation finds, how it is kept, and the few lines that `run` prints of it."""

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np

from otdist.products.findings import Findings, accuracy_of, findings_of
from otdist.store.aggregates import Aggregates, load_aggregates
from otdist.store.spec import Json
from otdist.store.store import Store
from otdist.util.progress import counted

_LISTS = ("row_classes", "column_classes")


@dataclass(frozen=True, eq=False)
class Summary(Findings):
    """Figures over the pairs of two different images. A mean over no pair is NaN."""

    pairs: int  # under symmetry, a pair and its mirror image count once
    unconverged: int  # as `status` counts them; their values take part in every figure
    minimum: float
    maximum: float
    mean: float
    medoid: int  # the row with the least mean distance

    histogram_counts: np.ndarray = field(repr=False)
    histogram_edges: np.ndarray = field(repr=False)  # bin i is [edges[i], edges[i + 1])
    mean_distance: np.ndarray = field(repr=False)  # of each row
    neighbor_index: np.ndarray = field(repr=False)  # (rows, up to 10): nearest first, ties by index
    neighbor_distance: np.ndarray = field(repr=False)

    # The rest is None unless both the rows and the columns have labels.
    accuracy: float | None = None  # the share of rows whose nearest neighbour has their label
    mean_within_class: float | None = None
    mean_between_classes: float | None = None
    row_classes: list[str] | None = field(default=None, repr=False)  # the largest, sorted
    column_classes: list[str] | None = field(default=None, repr=False)
    class_mean: np.ndarray | None = field(default=None, repr=False)  # row by column class
    class_medoids: np.ndarray | None = field(default=None, repr=False)  # by row class

    set_distance: float | None = None  # where the aggregation of an `against` matrix found it


def with_findings(store: Store, summary: Summary) -> Summary:
    index = summary.neighbor_index
    # Release 0.1.0 stored an accuracy of 0 where there is none.
    accuracy = accuracy_of(store, index)
    return dataclasses.replace(summary, accuracy=accuracy, **vars(findings_of(store, index)))


def to_aggregates(summary: Summary) -> Aggregates:
    attributes: Json = {}
    arrays: dict[str, np.ndarray] = {}
    for name in Summary.__annotations__:  # its own fields, without the findings
        value = getattr(summary, name)
        if isinstance(value, list):
            arrays[name] = np.array(value, object)
        elif isinstance(value, np.ndarray):
            arrays[name] = value
        elif value is not None:
            # JSON has no NaN and no infinity, so they are spelled out.
            attributes[name] = value if math.isfinite(value) else str(value)
    return Aggregates(attributes, arrays)


def load_summary(store: Store) -> Summary | None:
    """None before aggregation, and after an append or a repair until the next one."""
    saved = load_aggregates(store)
    return None if saved is None else from_aggregates(saved)


def from_aggregates(saved: Aggregates) -> Summary:
    attributes, arrays = saved
    found: Json = {
        name: float(value) if isinstance(value, str) else value
        for name, value in attributes.items()
    }
    found |= {name: array.tolist() if name in _LISTS else array for name, array in arrays.items()}
    known = {each.name for each in dataclasses.fields(Summary)}
    return Summary(**{name: value for name, value in found.items() if name in known})


def summary_text(store: Store, summary: Summary) -> str:
    rows, columns = store.shape
    lines = {"Matrix": f"{rows:,} x {columns:,} in {store.address}"}
    if summary.pairs:
        # Between two sets the mean misleads: it is lower for blurred copies than for real images.
        mean = f"mean {summary.mean:.4g}, " if store.same_images else ""
        lines["Distances"] = (
            f"{summary.minimum:.4g} to {summary.maximum:.4g}, {mean}"
            f"over {counted(summary.pairs, 'pair')} of different images"
        )
        if not store.same_images:
            lines["Set distance"] = (
                "not solved; call otdist.open(STORE).set_distance()"
                if summary.set_distance is None
                else f"{summary.set_distance:.6g}"
            )
        lines["Medoid"] = _describe_row(store, summary.medoid)
    if summary.pairs and summary.accuracy is not None:
        means = {
            "within a class": summary.mean_within_class,
            "between classes": summary.mean_between_classes,
        }
        lines["Mean distance"] = ", ".join(
            f"{mean:.4g} {where}"
            for where, mean in means.items()
            if mean is not None and not math.isnan(mean)
        )
        if not math.isnan(summary.accuracy):
            lines["Nearest-neighbour accuracy"] = f"{summary.accuracy:.2%}"
    if summary.unconverged:
        lines["Not converged"] = f"{counted(summary.unconverged, 'pair')}, marked in the store"
    return "\n".join(f"{name}: {text}" for name, text in lines.items())


def _describe_row(store: Store, row: int) -> str:
    label = "" if store.row_labels is None else f" (label {store.row_labels[row]})"
    return f"image {store.row_names[row]}{label}".replace("\n", r"\n")
