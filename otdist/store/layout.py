"""Every array's place and shape, as a function of the manifest. See docs/reference/store.md."""

import dataclasses
import math

import numpy as np

from otdist.distance.images import THUMBNAIL_SHAPE
from otdist.store.manifest import AXES, Manifest
from otdist.store.spec import TEXT, ArraySpec, Json, Part

INTERNAL = "internal"
SUMMARY = "summary"
# An array without cells. Zarr warns of foreign files in a group's folder, but not in an array's.
LEDGER = f"{INTERNAL}/ledger"
LOCK = f"{LEDGER}/lock"
MARKS = f"{LEDGER}/marks"
TRIALS = f"{LEDGER}/check"  # `otdist check` has a folder here while it runs
SPARE_MANIFEST = f"{LEDGER}/manifest.json"
SKIPPED = f"{LEDGER}/skipped.json"
READING = f"{LEDGER}/reading.json"
INPUTS = f"{LEDGER}/inputs.json"
PARTS = f"{LEDGER}/parts"  # of an unfinished aggregation

# What is otdist's at the root of any store, beside the fields that its manifest names.
PUBLIC_FOLDERS = ("distance", "converged", "lower", *AXES, "row_label", "column_label", SUMMARY)

_ENTRIES_PER_CHUNK = 16_384
_NUMBERS_PER_CHUNK = 2**18
_PACKED_NUMBERS_PER_CHUNK = 2**16
_THUMBNAILS_PER_CHUNK = 64


def label_path(axis: str) -> str:
    return f"{axis}_label"


def pixels_path(manifest: Manifest, axis: str) -> str:
    # Named by form and dtype, so that an append that needs another can stage beside the old array.
    side = manifest.side(axis)
    form = "pixels" if side.packed is None else "values"
    return f"{INTERNAL}/{manifest.staged_axis(axis)}_{form}_{side.dtype}"


def supports_path(manifest: Manifest, axis: str) -> str:
    return f"{INTERNAL}/{manifest.staged_axis(axis)}_supports"


def extents_path(manifest: Manifest, axis: str) -> str:
    return f"{INTERNAL}/{manifest.staged_axis(axis)}_extents"


def thumbnail_path(manifest: Manifest, axis: str) -> str:
    return f"{INTERNAL}/{manifest.staged_axis(axis)}_thumbnails"


def digest_path(manifest: Manifest, axis: str) -> str:
    return f"{INTERNAL}/{manifest.staged_axis(axis)}_digest"


def position_path(manifest: Manifest, axis: str) -> str:
    # An append may move every entry, so each revision has an array of its own.
    return f"{INTERNAL}/{manifest.staged_axis(axis)}_position_{manifest.revision}"


def kept_path(name: str) -> str:
    return f"{INTERNAL}/{name}"


def marks_folder(manifest: Manifest) -> str:
    # Named by id, so that no mark from before an overwrite can count.
    return f"{MARKS}/{manifest.id}"


def all_arrays(manifest: Manifest) -> dict[str, ArraySpec]:
    specs = [
        *field_arrays(manifest),
        *input_arrays(manifest),
        *summary_arrays(manifest.summary),
        ArraySpec(LEDGER, (0,), "uint8", (1,), Part.INPUT),
    ]
    return {spec.path: spec for spec in specs}


def field_arrays(manifest: Manifest) -> list[ArraySpec]:
    tiling = manifest.tiling
    shape, chunks = tiling.array_shape, tiling.cells_in(tiling.steps)
    dimensions = AXES if manifest.bands is None else ("row", manifest.bands.dimension)
    labelled = [axis for axis in AXES if axis in dimensions and manifest.side(axis).labelled]
    attributes = {"coordinates": " ".join(map(label_path, labelled))} if labelled else {}
    specs = [
        ArraySpec(
            each.name, shape, each.dtype, chunks, Part.CELLS, dimensions, each.unsolved, attributes
        )
        for each in manifest.fields
    ]
    return _with_keys_of(manifest, specs)


def input_arrays(manifest: Manifest) -> list[ArraySpec]:
    """What init stages: names, labels, images and the kept arrays."""
    specs = []
    for axis in AXES:
        side = manifest.side(axis)
        for path in [axis, label_path(axis)] if side.labelled else [axis]:
            specs.append(_one_per_image(path, side.count, TEXT, (axis,)))
        if manifest.staged_axis(axis) == axis:
            specs += _image_arrays(manifest, axis)
    for name, kept in manifest.kept.items():
        specs.append(_in_bands(kept_path(name), tuple(kept.shape), kept.dtype, Part.INPUT))
    return _with_keys_of(manifest, specs)


def summary_arrays(summary: Json | None) -> list[ArraySpec]:
    described = {} if summary is None else summary["arrays"]
    return [
        _in_bands(f"{SUMMARY}/{name}", tuple(array["shape"]), array["dtype"], Part.SUMMARY)
        for name, array in described.items()
    ]


def stored_bytes(manifest: Manifest) -> int:
    """The finished store's size before compression, with each file in whole blocks of 4 kB."""
    total = 0
    for spec in (*field_arrays(manifest), *input_arrays(manifest)):
        item = 32 if spec.dtype == TEXT else np.dtype(spec.dtype).itemsize
        total += math.prod(spec.shape) * item + 4096 * spec.chunk_count
    return total


def file_count(manifest: Manifest) -> int:
    """Chunks and marks of the finished store."""
    chunks = sum(spec.chunk_count for spec in (*field_arrays(manifest), *input_arrays(manifest)))
    return chunks + manifest.tiling.tile_count


def _with_keys_of(manifest: Manifest, specs: list[ArraySpec]) -> list[ArraySpec]:
    return [dataclasses.replace(spec, chunk_keys=manifest.chunk_keys) for spec in specs]


def _image_arrays(manifest: Manifest, axis: str) -> list[ArraySpec]:
    side = manifest.side(axis)
    if side.packed is None:
        shape, chunks = (side.count, *side.shape), (side.images_per_chunk, *side.shape)
        images = [ArraySpec(pixels_path(manifest, axis), shape, side.dtype, chunks, Part.INPUT)]
    else:
        table = (side.count, 4), "int64", (_ENTRIES_PER_CHUNK // 4, 4)
        images = [
            _flat(pixels_path(manifest, axis), side.packed.values, side.dtype),
            _flat(supports_path(manifest, axis), side.packed.records, "float64"),
            ArraySpec(extents_path(manifest, axis), *table, Part.INPUT),
        ]
    if manifest.has_thumbnails:
        shape, chunks = (side.count, *THUMBNAIL_SHAPE), (_THUMBNAILS_PER_CHUNK, *THUMBNAIL_SHAPE)
        images.append(ArraySpec(thumbnail_path(manifest, axis), shape, "uint8", chunks, Part.INPUT))
    return [
        *images,
        _one_per_image(digest_path(manifest, axis), side.count, "uint64"),
        _one_per_image(position_path(manifest, axis), side.count, "int64"),
    ]


def _one_per_image(
    path: str, count: int, dtype: str, dimensions: tuple[str, ...] = ()
) -> ArraySpec:
    return ArraySpec(path, (count,), dtype, (_ENTRIES_PER_CHUNK,), Part.INPUT, dimensions)


def _flat(path: str, length: int, dtype: str) -> ArraySpec:
    return ArraySpec(path, (length,), dtype, (_PACKED_NUMBERS_PER_CHUNK,), Part.INPUT)


def _in_bands(path: str, shape: tuple[int, ...], dtype: str, part: Part) -> ArraySpec:
    chunks = [max(size, 1) for size in shape]
    if chunks:
        chunks[0] = min(chunks[0], max(_NUMBERS_PER_CHUNK // math.prod(chunks[1:]), 1))
    return ArraySpec(path, shape, dtype, tuple(chunks), part)
