"""Rewriting a store for images that were replaced, renamed or deleted, all or not at all.

The new chunks are written beside the old ones, in the same arrays, under Zarr's other way to name
a chunk. The commit switches between the two, so any reader sees the old store or the new one.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from otdist.store.carrying import Renumber, carry_cells
from otdist.store.manifest import AXES, UNSEEN_COLUMNS, Kept
from otdist.store.marks import all_marks
from otdist.store.metadata import commit
from otdist.store.renumbering import Renumbering
from otdist.store.spec import OTHER_KEYS, USUAL_KEYS
from otdist.store.staging import Contents, commit_contents, remove_unlisted, write_input
from otdist.store.store import Store
from otdist.store.tiles import unseen_columns
from otdist.util.progress import Progress


def plan_sync(old: Store, contents: Contents, origins: Mapping[str, np.ndarray]) -> Contents:
    """`contents`, as a new generation of `old`."""
    manifest = contents.manifest
    kept = {name: array for name, array in contents.kept.items() if name != UNSEEN_COLUMNS}
    if manifest.bands is not None and manifest.bands.over_columns:
        columns = _renumberings(old, origins)[1]
        unseen = (columns.origins < 0) | columns.moved
        marks = list(all_marks(old.files, old.manifest))
        unseen |= np.isin(columns.origins, unseen_columns(old, marks))
        if unseen.any():
            kept[UNSEEN_COLUMNS] = np.flatnonzero(unseen)
    manifest = dataclasses.replace(
        manifest,
        id=manifest.next_id(),
        chunk_keys=OTHER_KEYS if old.manifest.chunk_keys == USUAL_KEYS else USUAL_KEYS,
        rows=dataclasses.replace(manifest.rows, count_before=0),
        columns=manifest.columns and dataclasses.replace(manifest.columns, count_before=0),
        kept={name: Kept.of(array) for name, array in kept.items()},
    )
    return dataclasses.replace(contents, manifest=manifest, kept=kept, origins=origins)


def pairs_carried(old: Store | None, contents: Contents) -> int:
    """About so many: the old store's share of the pairs among the images that stay."""
    if old is None or contents.origins is None:
        return 0
    rows, columns = (int(np.sum(it.origins >= 0)) for it in _renumberings(old, contents.origins))
    pairs, status = contents.manifest.tiling.pairs_by_tile((rows, columns)).sum(), old.status()
    return int(pairs) * status.pairs_done // status.pairs_total


def sync(old: Store, contents: Contents, renumber: Renumber, progress: Progress) -> Store:
    """The pairs of new and replaced images are left to the tiles' tasks."""
    assert contents.origins is not None
    files = old.files
    # A killed sync may have left chunks where the new store is to have none.
    commit(files, old.manifest)
    remove_unlisted(files, old.manifest)
    write_input(files, contents, None, progress)
    new = Store(files, contents.manifest)
    carry_cells(old, new, *_renumberings(old, contents.origins), renumber, progress)
    return commit_contents(files, contents)


def _renumberings(old: Store, origins: Mapping[str, np.ndarray]) -> tuple[Renumbering, Renumbering]:
    rows, columns = (
        Renumbering(origins[old.manifest.staged_axis(axis)], old.manifest.side(axis).count)
        for axis in AXES
    )
    return rows, columns
