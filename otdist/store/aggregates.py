"""Where a summary is kept: named arrays and JSON attributes, saved all or not at all."""

import dataclasses
import json
from typing import NamedTuple

import numpy as np

from otdist.store import layout
from otdist.store.arrays import StoredArray
from otdist.store.faults import Superseded
from otdist.store.metadata import commit
from otdist.store.spec import TEXT, Json
from otdist.store.store import Store


class Aggregates(NamedTuple):
    attributes: Json
    arrays: dict[str, np.ndarray]


def save_aggregates(store: Store, aggregates: Aggregates) -> None:
    """Where the store holds these very aggregates, no file is touched."""
    attributes, arrays = aggregates
    described = {
        name: {"shape": list(array.shape), "dtype": _dtype_name(array.dtype)}
        for name, array in arrays.items()
    }
    summary = {"attributes": json.loads(json.dumps(attributes)), "arrays": described}
    stored = [StoredArray(store.files, spec) for spec in layout.summary_arrays(summary)]
    pairs = list(zip(stored, arrays.values(), strict=True))
    unchanged = store.current_manifest().summary == summary
    if not (unchanged and all(array.holds((), values) for array, values in pairs)):
        drop_aggregates(store)
        for array, values in pairs:
            array.write((), values)
    commit(store.files, dataclasses.replace(store.current_manifest(), summary=summary))


def load_aggregates(store: Store) -> Aggregates | None:
    """None before aggregation, and after an append or a repair until the next one."""
    try:
        summary = store.current_manifest().summary
    except Superseded:
        return None
    if summary is None:
        return None
    arrays = [StoredArray(store.files, spec).read() for spec in layout.summary_arrays(summary)]
    return Aggregates(summary["attributes"], dict(zip(summary["arrays"], arrays, strict=True)))


def drop_aggregates(store: Store) -> None:
    manifest = store.current_manifest()
    if manifest.summary is not None:
        commit(store.files, dataclasses.replace(manifest, summary=None))
    store.files.remove_folder(layout.SUMMARY)


def _dtype_name(dtype: np.dtype) -> str:
    return TEXT if dtype.kind in "OTU" else dtype.name
