"""Zarr arrays and groups of format 2 or 3, in a folder or a .zarr.zip file."""

import math
import posixpath
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import LocalStore

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray, Slices
from otdist.images.arrays.named_axes import named_axes
from otdist.images.formats import cf, conventions
from otdist.images.frame import DeclaredAxis
from otdist.images.input_file import InputFile
from otdist.images.problems import Unreadable


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with file.zarr_store() as store:
        yield _arrays_in(store)


def _arrays_in(store: Store) -> dict[str, LazyArray]:
    with warnings.catch_warnings(action="ignore"):  # of stray files, and of types without a spec
        root = zarr.open(store, mode="r")
        if isinstance(root, zarr.Array):
            return {"": array_of(root)}
        conventions.check_file(root.attrs)
        nodes = dict(sorted([("", root), *root.members(max_depth=None)]))
        stored = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
        arrays = cf.described({name: _variable(node) for name, node in stored.items()})
        for name in nodes.keys() - stored.keys():
            _describe_levels(name, nodes[name].attrs, arrays)
    return arrays


def array_of(array: zarr.Array) -> LazyArray:
    """With the coordinates that lie beside it in its group."""
    variables = {"": _variable(array)}
    store, group = array.store, posixpath.dirname(array.path)
    if isinstance(store, LocalStore) and not array.path:
        store = LocalStore(store.root.absolute().parent, read_only=True)
    named = " ".join(map(variables[""].text, ("coordinates", "grid_mapping", "cell_measures")))
    for name in filter(str.isidentifier, [*variables[""].dimensions, *named.split()]):
        with suppress(FileNotFoundError, ValueError):
            beside = zarr.open_array(store, path=posixpath.join(group, name), mode="r")
            variables[name] = _variable(beside)
    return cf.described(variables)[""]


def _variable(array: zarr.Array) -> cf.Variable:
    def read(index: Slices) -> np.ndarray:
        if "pickle" in repr([array.filters, array.serializer, array.compressors]).lower():
            raise Unreadable("is pickled, and otdist never unpickles because that can run code")
        limits.check_unpacked(math.prod(array.chunks) * array.dtype.itemsize)
        try:
            return np.asarray(array[index])
        except ExceptionGroup as failures:
            # Zarr reads the parts of a shard side by side. An outage must not pass for damage.
            raise failures.exceptions[0] from None

    attributes, fill = dict(array.attrs), array.fill_value
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    dimensions = list(map(str, names)) if isinstance(names, list | tuple) else []
    dimensions *= len(dimensions) == array.ndim
    # In format 2, xarray keeps _FillValue here. Others leave a 0, which means just that.
    if "_ARRAY_DIMENSIONS" in attributes and (fill or "add_offset" in attributes):
        attributes.setdefault("_FillValue", np.asarray(fill).item())
    stored = LazyArray(array.shape, read, array.chunks, named_axes(dimensions))
    return cf.Variable(stored, attributes, dimensions, unwritten=cf.marks_gaps(fill))


def _describe_levels(group: str, attributes: Mapping, arrays: dict[str, LazyArray]) -> None:
    """OME-Zarr names its axes, and keeps smaller copies and masks beside the image."""
    images = attributes.get("ome", attributes).get("multiscales")
    for image in images if isinstance(images, list) else ():
        names = [
            axis["name"] if isinstance(axis, dict) else axis for axis in image.get("axes", "tczyx")
        ]
        for level, entry in enumerate(image.get("datasets", ())):
            array = arrays.get(posixpath.join(group, entry["path"]))
            if array is None or len(array.shape) != len(names):
                continue
            sizes = entry.get("coordinateTransformations", [{}])[0].get("scale", [0] * len(names))
            array.is_auxiliary = level > 0 or "labels" in group.split("/")
            array.axes = tuple(
                replace(DeclaredAxis.of_size(str(axis.kind), length, size), name=axis.name)
                if axis.kind in ("x", "y", "z")
                else axis
                for axis, length, size in zip(named_axes(names), array.shape, sizes, strict=True)
            )
