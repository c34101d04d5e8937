"""Checking a whole store, and solving its damaged tiles again."""

import functools
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from otdist.execution.compute import Compute
from otdist.execution.stopping import StopSignal
from otdist.images.pixels import digests_of
from otdist.pipeline.aggregation import aggregation_seconds, map_bands
from otdist.pipeline.opening import open_store
from otdist.pipeline.stages import finish, locked
from otdist.pipeline.tile_task import check_row
from otdist.pipeline.working import Pending, describe_tile, executor_for, solve_pending
from otdist.store import inspection, layout
from otdist.store.address import open_files
from otdist.store.faults import Damaged
from otdist.store.metadata import commit, restore_root
from otdist.store.staging import fingerprint
from otdist.store.store import Store
from otdist.store.tiles import remove_leftovers, reopen_tiles
from otdist.store.tiling import Tile
from otdist.util.progress import Progress, counted

_SAMPLE_SECONDS = 5.0
_SAMPLE_RANGE = (8, 10_000)  # pairs, or the rows of bands
_LISTED = 20


@dataclass
class Verification:
    """What `verify` has checked in a store, and the faults that it found."""

    store: Store
    in_input: list[str]  # faults in the staged input, which only the input itself can restore
    derived: list[str]  # faults in the metadata and the summary
    tiles: dict[Tile, str] = field(default_factory=dict)
    tiles_read: int = 0
    recomputed: int = 0  # pairs, or the rows of bands
    unconverged: int = 0  # pairs

    @property
    def sound(self) -> bool:
        return not (self.in_input or self.derived or self.tiles)

    def text(self) -> str:
        tiles = [
            f"{describe_tile(self.store, at)}: {why}" for at, why in sorted(self.tiles.items())
        ]
        faults = [*self.in_input, *self.derived, *tiles]
        unit = "pair" if self.store.manifest.bands is None else "row"
        read, solved = counted(self.tiles_read, "tile"), counted(self.recomputed, unit)
        checked = f"Read {read} and recomputed {solved}"
        lines = [f"{checked}: " + (f"{counted(len(faults), 'fault')}." if faults else "no damage.")]
        lines += [f"  {fault}" for fault in faults[:_LISTED]]
        if len(faults) > _LISTED:
            lines.append(f"  and {len(faults) - _LISTED:,} more")
        if self.unconverged:
            lines.append("Pairs that did not converge have no right value, and are not recomputed.")
        return "\n".join(lines)


def verify(address: str, compute: Compute, progress: Progress, sample: int | None) -> Verification:
    """Read everything, and solve about `sample` pairs again. Nothing is written."""
    with StopSignal() as stop:
        return _examine(open_store(address), compute, progress, stop, sample)


def repair(address: str, compute: Compute, progress: Progress, sample: int | None) -> Verification:
    """Like `verify`, and then mend what was found, unless the staged input is damaged."""
    with StopSignal() as stop, ExitStack() as held:
        restored = _restore_root(address)
        store = held.enter_context(locked(address))
        findings = _examine(store, compute, progress, stop, sample)
        if not findings.sound and not findings.in_input:
            _mend(findings, compute, progress, stop)
        remove_leftovers(store)
        findings.derived[:0] = restored
        return findings


def _restore_root(address: str) -> list[str]:
    """Restore a damaged root from its spare copy. Return the fault, if there was one."""
    try:
        Store.open(address)
    except Damaged:
        files = open_files(address)
        with files.lock(layout.LOCK):
            if not restore_root(files):
                raise Damaged(
                    f"{files.address}/zarr.json and its spare copy are both damaged. Restore them "
                    "from a backup, or start afresh with --overwrite."
                ) from None
        return ["zarr.json is missing, damaged or edited"]
    return []


def _examine(
    store: Store, compute: Compute, progress: Progress, stop: StopSignal, sample: int | None
) -> Verification:
    findings = Verification(
        store, list(_input_faults(store)), list(inspection.derived_faults(store))
    )
    status = store.status()
    findings.unconverged = status.unconverged
    pairs = store.tiling.least_work
    each_seconds, solved = store.manifest.pair_seconds * pairs, status.pairs_done // pairs
    if sample is None:
        sample = int(np.clip(_SAMPLE_SECONDS / each_seconds, *_SAMPLE_RANGE))
    sample = 0 if findings.in_input else min(sample, solved)
    seconds = aggregation_seconds(store) + sample * each_seconds
    nothing = Pending(store, among=np.zeros(store.tiling.grid, bool))
    with executor_for(nothing, compute, progress, stop, seconds) as executor:
        share = None if findings.in_input else sample / max(solved, 1)
        task = functools.partial(check_row, store.handle, share)
        rows = range(store.tiling.grid[0])
        for _, check in map_bands(store, task, executor, progress, "Verifying", rows):
            findings.tiles |= check.faults
            findings.tiles_read += check.tiles
            findings.recomputed += check.recomputed
    store.current_manifest()
    return findings


def _input_faults(store: Store) -> Iterator[str]:
    if broken := list(inspection.input_faults(store)):
        yield from broken
        return
    try:
        _ = store.skipped, [store.kept(name) for name in store.manifest.kept]
    except Damaged as damage:
        yield str(damage)
    for axis in ["row"] if store.same_images else ["row", "column"]:
        side = store.manifest.side(axis)
        step = side.images_per_chunk
        starts = range(0, side.count, step)
        pieces = (store.images(axis, start, start + step) for start in starts)
        digests = np.concatenate([digests_of(piece, side.packed is not None) for piece in pieces])
        if fingerprint(store.names(axis), digests) != side.fingerprint:
            yield f"the staged images or names of the {axis}s are not those of the input"


def _mend(findings: Verification, compute: Compute, progress: Progress, stop: StopSignal) -> None:
    store = findings.store
    commit(store.files, store.manifest)
    reopen_tiles(store, findings.tiles)
    damaged = np.zeros(store.tiling.grid, bool)
    for tile in findings.tiles:
        damaged[tile] = True
    pending = Pending(store, among=damaged)
    if pending.pairs == Pending(store).pairs:
        finish(pending, compute, progress, stop)
    elif pending.pairs:
        with executor_for(pending, compute, progress, stop) as executor:
            solve_pending(pending, executor, progress, stop)
