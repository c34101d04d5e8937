"""What a store should hold for a job. Every refusal happens here, before anything is written."""

import dataclasses
import uuid

import numpy as np

from otdist.execution.stopping import StopSignal
from otdist.images.dataset import ImageSet
from otdist.pipeline import limits, matching, timing
from otdist.pipeline.job import Inputs, Job
from otdist.pipeline.opening import FORMAT_1_READING, require_known
from otdist.pipeline.tile_size import choose_tile
from otdist.products.product import Layout
from otdist.store import layout
from otdist.store.files import Files
from otdist.store.manifest import MATRIX, Kept, Manifest, read_manifest, sound_manifest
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
    manifest = sound_manifest(files) if job.overwrite else read_manifest(files)
    if manifest is not None:
        return None if job.overwrite else require_known(Store(files, manifest))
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
    settings = inputs.distance
    limits.check_dtype(job.dtype_name, settings)
    staged = {
        axis: _staged(images, np.arange(len(images)), images.labels)
        for axis, images in inputs.images.items()
    }
    made, reading = _layout(job, inputs), job.read.preparation()
    timed = timing.time_pairs(settings, sample_of(inputs), _TIMING_SECONDS, stop)
    fits_format_1 = (
        job.product.name == MATRIX and settings.fits_format_1 and reading.keys() == FORMAT_1_READING
    )
    manifest = Manifest(
        format=1 if fits_format_1 else 2,
        id=uuid.uuid4().hex,
        revision=0,
        otdist_version=__version__,
        settings=settings.to_json(),
        reading=reading,
        dtype=job.dtype_name,
        tile=int(job.tile or 1),
        symmetric=made.symmetric,
        fields=made.fields,
        pair_seconds=float(f"{timed.pair_seconds * made.solves_per_pair:.3g}"),
        rows=staged["row"].describe(),
        columns=staged["column"].describe() if "column" in staged else None,
        product=job.product.name,
        product_options=dataclasses.asdict(job.product),
        bands=made.bands,
        kept={name: Kept.of(array) for name, array in made.kept.items()},
    )
    if job.tile is None:
        tile = choose_tile(manifest.tiling, manifest.pair_seconds, workers)
        manifest = dataclasses.replace(manifest, tile=tile)
    limits.check_file_count(manifest, appending=False)
    return Contents(manifest, staged, made.kept, _skipped(inputs))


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
    return Contents(manifest, staged, _kept_again(job, inputs, store), _skipped(inputs), relabelled)


def _layout(job: Job, inputs: Inputs) -> Layout:
    """The product's, with the arrays that the distance needs among those kept."""
    made = job.product.layout(
        inputs.distance, inputs.rows, inputs.images.get("column"), job.dtype_name
    )
    return dataclasses.replace(made, kept={**made.kept, **inputs.distance.arrays})


def _kept_again(job: Job, inputs: Inputs, store: Store) -> dict[str, np.ndarray]:
    """From the input where it gives the same, and otherwise, as after an append, from the store."""
    made = _layout(job, inputs).kept
    return {
        name: made[name] if name in made and Kept.of(made[name]) == kept else store.kept(name)
        for name, kept in store.manifest.kept.items()
    }


def require_room(files: Files, manifest: Manifest) -> None:
    """Refuse a new or a grown store that its disk cannot hold."""
    now = sound_manifest(files)
    if now is None:
        limits.check_room(files, manifest, 0, 0)
    elif (now.id, now.revision) != (manifest.id, manifest.revision):
        status = Store(files, now).status()
        written = status.pairs_done / status.pairs_total
        size, count = written * layout.stored_bytes(now), written * layout.file_count(now)
        limits.check_room(files, manifest, int(size), int(count))


def sample_of(inputs: Inputs) -> timing.Sample:
    size = timing.sample_size(inputs.distance)
    rows, columns = inputs.rows, inputs.columns
    return timing.Sample(
        timing.draw(len(rows), size, rows.take, half=0),
        timing.draw(len(columns), size, columns.take, half=1),
    )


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
