"""Zarr arrays and groups of format 2 or 3, in a folder or a .zarr.zip file."""

import math
import posixpath
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import LocalStore

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray, Slices
from otdist.images.arrays.named_axes import named_axes
from otdist.images.formats import cf, conventions, ome_zarr
from otdist.images.input_file import InputFile
from otdist.images.problems import Unreadable


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with file.zarr_store() as store:
        yield _arrays_in(store, file)


def _arrays_in(store: Store, file: InputFile) -> dict[str, LazyArray]:
    with warnings.catch_warnings(action="ignore"):  # of stray files, and of types without a spec
        root = zarr.open(store, mode="r")
        if isinstance(root, zarr.Array):
            if group := file.remote_group():  # It may hold the array's coordinates or pixel size.
                with group.zarr_store() as around:
                    root = zarr.open_array(around, path=posixpath.basename(file.address), mode="r")
            return {"": array_of(root)}
        conventions.check_file(root.attrs)
        nodes = dict(sorted([("", root), *root.members(max_depth=None)]))
        stored = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
        arrays = cf.described({name: _variable(node) for name, node in stored.items()})
        for name in nodes.keys() - stored.keys():
            ome_zarr.describe_levels(name, nodes[name].attrs, arrays)
    return arrays


def array_of(array: zarr.Array) -> LazyArray:
    """With the coordinates that lie beside it in its group."""
    variables = {"": _variable(array)}
    store, (group, own_name) = array.store, posixpath.split(array.path)
    if isinstance(store, LocalStore) and not array.path:
        own_name = store.root.absolute().name
        store = LocalStore(store.root.absolute().parent, read_only=True)
    named = " ".join(map(variables[""].text, ("coordinates", "grid_mapping", "cell_measures")))
    for name in filter(str.isidentifier, [*variables[""].dimensions, *named.split()]):
        with suppress(FileNotFoundError, ValueError):
            beside = zarr.open_array(store, path=posixpath.join(group, name), mode="r")
            variables[name] = _variable(beside)
    described, around = cf.described(variables)[""], {}
    with suppress(FileNotFoundError, ValueError):
        around = dict(zarr.open_group(store, path=group, mode="r").attrs)
    ome_zarr.describe_levels("", around, {own_name: described}, is_whole=False)
    return described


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
