"""What a store should hold for a job. Every refusal happens here, before anything is written."""

import dataclasses
import uuid
from contextlib import suppress

import numpy as np

from otdist.execution.stopping import StopSignal
from otdist.images.dataset import ImageSet
from otdist.pipeline import limits, matching, timing
from otdist.pipeline.job import Inputs, Job
from otdist.pipeline.tile_size import choose_tile
from otdist.store import layout
from otdist.store.faults import Damaged
from otdist.store.files import Files
from otdist.store.manifest import Manifest, read_manifest
from otdist.store.occupancy import Occupancy, occupancy
from otdist.store.staging import Contents, Staged
from otdist.store.store import Store, explain_no_store
from otdist.version import __version__

_TIMING_SECONDS = 0.1


def holds_store(files: Files) -> bool:
    """Whether otdist has written to this address, so that there is a lock to take."""
    return occupancy(files) in (Occupancy.OURS, Occupancy.DAMAGED)


def store_to_continue(files: Files, job: Job) -> Store | None:
    """None where the job starts afresh. Refuses an address that is not ours to write to."""
    manifest = _sound_manifest(files) if job.overwrite else read_manifest(files)
    if manifest is not None:
        return None if job.overwrite else Store(files, manifest)
    found = occupancy(files)
    if found is Occupancy.FOREIGN or (found is Occupancy.DAMAGED and not job.overwrite):
        raise explain_no_store(files)
    return None


def plan(
    job: Job, inputs: Inputs, before: Store | None, workers: int, stop: StopSignal
) -> Contents:
    for images in inputs.images.values():
        limits.check_image_count(images.source, len(images))
    if before is None:
        return _plan_new(job, inputs, workers, stop)
    return _plan_continuation(job, inputs, before)


def _plan_new(job: Job, inputs: Inputs, workers: int, stop: StopSignal) -> Contents:
    settings = inputs.settings
    limits.check_dtype(job.dtype_name, settings)
    staged = {
        axis: _staged(images, np.arange(len(images)), images.labels)
        for axis, images in inputs.images.items()
    }
    symmetric = job.against is None and settings.geometry.symmetric
    seconds = timing.time_pairs(settings, sample_of(inputs), _TIMING_SECONDS, stop).pair_seconds
    shape = len(inputs.rows), len(inputs.columns)
    wanted = {
        "distance": True,
        "converged": not settings.method.exact,
        "lower": settings.method.has_lower,
    }
    manifest = Manifest(
        id=uuid.uuid4().hex,
        revision=0,
        otdist_version=__version__,
        settings=settings.to_json(),
        reading=matching.preparation(job),
        dtype=job.dtype_name,
        tile=int(job.tile or choose_tile(shape, symmetric, seconds, workers)),
        symmetric=symmetric,
        fields=[field for field in layout.FIELDS if wanted[field]],
        pair_seconds=float(f"{seconds:.3g}"),
        rows=staged["row"].describe(),
        columns=staged["column"].describe() if "column" in staged else None,
    )
    limits.check_file_count(manifest, appending=False)
    return Contents(manifest, staged, settings.arrays.get("cost"), _skipped(inputs))


def _plan_continuation(job: Job, inputs: Inputs, store: Store) -> Contents:
    """The manifest stays the store's own, unless there are new images or labels."""
    matching.require_same_settings(job, inputs, store)
    staged, relabelled = {}, False
    for axis, images in inputs.images.items():
        positions = matching.match_images(images, store, axis, append=job.append)
        labels, changed = matching.match_labels(images, positions, store, axis, append=job.append)
        staged[axis] = _staged(images, positions, labels)
        relabelled |= changed
    manifest = store.manifest
    if relabelled or (len(inputs.rows), len(inputs.columns)) != store.shape:
        manifest = dataclasses.replace(
            manifest,
            revision=manifest.revision + 1,
            rows=staged["row"].describe(manifest.rows),
            columns=staged["column"].describe(manifest.columns) if "column" in staged else None,
            summary=None,
        )
        limits.check_file_count(manifest, appending=True)
    return Contents(
        manifest, staged, inputs.settings.arrays.get("cost"), _skipped(inputs), relabelled
    )


def require_room(files: Files, manifest: Manifest) -> None:
    """Refuse a new or a grown store that its disk cannot hold."""
    now = _sound_manifest(files)
    if now is None:
        limits.check_room(files, manifest, 0, 0)
    elif (now.id, now.revision) != (manifest.id, manifest.revision):
        status = Store(files, now).status()
        written = status.pairs_done / status.pairs_total
        size, count = written * layout.stored_bytes(now), written * layout.file_count(now)
        limits.check_room(files, manifest, int(size), int(count))


def sample_of(inputs: Inputs) -> timing.Sample:
    size = timing.sample_size(inputs.settings)
    rows, columns = inputs.rows, inputs.columns
    return timing.Sample(
        timing.draw(len(rows), size, rows.take, half=0),
        timing.draw(len(columns), size, columns.take, half=1),
    )


def _sound_manifest(files: Files) -> Manifest | None:
    with suppress(Damaged):
        return read_manifest(files)
    return None


def _staged(images: ImageSet, positions: np.ndarray, labels: list[str] | None) -> Staged:
    names = images.names
    return Staged(
        source=images.source,
        names=[names[position] for position in positions.tolist()],
        labels=labels,
        digests=images.digests[positions],
        positions=positions,
        shape=images.shape,
        dtype=images.dtype,
        pixels=lambda band: images.take(positions[band]),
    )


def _skipped(inputs: Inputs) -> list[tuple[str, str]]:
    return [entry for images in inputs.images.values() for entry in images.skipped]
