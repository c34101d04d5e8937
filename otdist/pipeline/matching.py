"""Holding a job against the store that it should continue, and naming any difference."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NoReturn

import numpy as np

from otdist.distance.saved import Difference
from otdist.errors import InputError
from otdist.images.dataset import ImageSet
from otdist.pipeline.job import Inputs, Job
from otdist.store.faults import Damaged
from otdist.store.staging import fingerprint
from otdist.store.store import Store

_START_AFRESH = "give another store, or replace this one with --overwrite"
_NAMED = 3  # how many images a message names


def require_same_settings(job: Job, inputs: Inputs, store: Store) -> None:
    manifest, product = store.manifest, job.product
    theirs = {**manifest.product_options, **manifest.reading, "dtype": manifest.dtype}
    theirs |= {"tile": manifest.tile, "against": not store.same_images}
    ours = {**dataclasses.asdict(product), **job.read.preparation(), "dtype": job.dtype_name}
    ours |= {"tile": job.tile or manifest.tile, "against": job.against is not None}
    if not store.same_images and job.against is not None:
        theirs["shape of against"] = manifest.side("column").shape
        ours["shape of against"] = list(inputs.columns.shape)
    compared = inputs.distance.differences(manifest.settings)
    compared += [Difference(name, theirs.get(name), ours.get(name)) for name in theirs | ours]
    if product.name != manifest.product:  # one product's options are no news beside another's
        compared = [Difference("product", manifest.product, product.name)]
    differences = [
        f"{name} is {_show(there)} there and {_show(here)} here"
        for name, there, here in compared
        if there != here
    ]
    if differences:
        raise InputError(
            f"{store.address} was made with other settings: {'; '.join(differences)}. "
            f"Use the store's settings, {_START_AFRESH}."
        )


def match_images(images: ImageSet, store: Store, axis: str, *, append: bool) -> np.ndarray:
    """For each of the store's images, and then each new one, its position in the input."""
    side = store.manifest.side(axis)
    if fingerprint(images.names, images.digests) == side.fingerprint:
        return np.arange(len(images))  # which needs no staged array, so they can all be restored
    names = store.names(axis)
    places = {key: position for position, key in enumerate(_numbered(images.names))}
    old = np.array([places.pop(key, -1) for key in _numbered(names)], np.int64)
    new = np.fromiter(places.values(), np.int64)

    def refuse(what: str, way_out: str) -> NoReturn:
        raise InputError(
            f"{images.source} is not the input that {store.address} was made from: {what}. "
            f"{way_out}, {_START_AFRESH}."
        )

    if (gone := old < 0).any():
        refuse(f"it lacks {_some(names, np.flatnonzero(gone))}", "Give all of the store's images")
    if fingerprint(names, images.digests[old]) != side.fingerprint:
        changed = np.flatnonzero(images.digests[old] != store.digests(axis))
        refuse(f"the pixels differ in {_some(names, changed)}", "Give the same images")
    if len(new) and not append:
        refuse(f"it adds {_some(images.names, new)}", "Add --append to extend it")
    with suppress(Damaged):
        if not append and not np.array_equal(old, store.positions(axis)):
            refuse("its images come in another order", "Add --append to keep the store's order")
    return np.concatenate([old, new])


def match_labels(
    images: ImageSet, positions: np.ndarray, store: Store, axis: str, *, append: bool
) -> tuple[list[str] | None, bool]:
    """The labels in the store's order, and whether any old image's has changed."""
    side = store.manifest.side(axis)
    if images.labels is None:
        if side.labelled and len(images) > side.count:
            flag = "--labels" if axis == "row" else "--against-labels"
            raise InputError(
                f"The images in {store.address} have labels, and the new ones in {images.source} "
                f"have none. Give {flag} for all of them."
            )
        return store.labels(axis), False
    labels = [images.labels[position] for position in positions]
    try:
        saved = store.labels(axis)
    except Damaged:
        saved = None
    if saved is None:
        return labels, True
    changed = [index for index, label in enumerate(saved) if label != labels[index]]
    if changed and not append:
        raise InputError(
            f"{store.address} holds other labels for {_some(store.names(axis), changed)}. "
            "Add --append to take the new labels and keep the distances."
        )
    return labels, bool(changed)


def _show(value: object) -> str:
    if value is None or value is False:
        return "not set"
    if isinstance(value, list) and value:
        return ("x" if isinstance(value[0], int) else ",").join(map(str, value))
    return "set" if value is True else str(value)


def _numbered(names: Iterable[str]) -> Iterator[tuple[str, int]]:
    """Keys that differ even where a list of files names one twice."""
    seen: collections.Counter[str] = collections.Counter()
    for name in names:
        yield name, seen[name]
        seen[name] += 1


def _some(names: Sequence[str], indices: Sequence[int] | np.ndarray) -> str:
    listed = ", ".join(f"'{names[index]}'" for index in indices[:_NAMED])
    if len(indices) == 1:
        return f"the image {listed}"
    return f"{len(indices):,} images ({listed}{', ...' if len(indices) > _NAMED else ''})"
