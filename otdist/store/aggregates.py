"""What aggregation keeps in a store: the summary, and the parts of an unfinished one.

A summary is named arrays and JSON attributes, and is saved whole or not at all. A part is what one
row of tiles contributes to it, kept in a file so that a stopped aggregation can go on.
"""

import dataclasses
import io
import json
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otdist.store import layout
from otdist.store.arrays import StoredArray
from otdist.store.faults import Superseded
from otdist.store.metadata import commit
from otdist.store.spec import TEXT, Json
from otdist.store.store import Store
from otdist.version import __version__

Arrays = dict[str, np.ndarray]


class Aggregates(NamedTuple):
    attributes: Json
    arrays: dict[str, np.ndarray]


def save_aggregates(store: Store, aggregates: Aggregates) -> None:
    """Save the summary. No file is touched if the store holds this very summary already."""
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
    """The saved summary. It is None until aggregation, and again after an append or a repair."""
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


def save_part(store: Store, index: int, arrays: Arrays) -> None:
    packed = io.BytesIO()
    np.savez(packed, **arrays)  # type: ignore[arg-type]  # none is named allow_pickle
    store.files.write(f"{_parts_folder(store)}/{index}", packed.getvalue())


def saved_parts(store: Store) -> Iterator[tuple[int, Arrays]]:
    """Yield the saved parts from the top row down, skipping any that fails its checksum."""
    names = set(store.files.children(_parts_folder(store)))
    for index in (index for index in range(store.tiling.grid[0]) if str(index) in names):
        packed = io.BytesIO(store.files.read(f"{_parts_folder(store)}/{index}") or b"")
        try:
            with np.load(packed) as archive:
                arrays = dict(archive)
        except (zipfile.BadZipFile, ValueError, EOFError):
            continue
        yield index, arrays


def drop_parts(store: Store) -> None:
    store.files.remove_folder(layout.PARTS)


def _parts_folder(store: Store) -> str:
    """The folder's name ties the parts to these images and labels, and to this version."""
    return f"{layout.PARTS}/{store.manifest.id}_{store.manifest.revision}_{__version__}"
