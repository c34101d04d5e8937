"""HDF5 files, by h5py."""

import math
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray, Slices
from otdist.images.arrays.named_axes import named_axes
from otdist.images.formats import cf, conventions, odim
from otdist.images.input_file import InputFile
from otdist.images.problems import Unreadable


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with file.on_disk() as path, h5py.File(path, "r") as root:
        tops = filter(None, map(root.get, root))
        conventions.check_file({*root, *root.attrs, *(name for it in tops for name in it.attrs)})
        nodes = dict(_walk(root, "", [root]))
        variables, seen = {}, set()
        for name, node in nodes.items():
            if isinstance(node, str):
                fault = f"has {name} as a link to {node}, which cannot be found"
                variables[name] = cf.Variable(LazyArray((), np.asarray, fault=fault), {})
            else:
                variables = _scales(node, name) | variables | {name: _variable(node, name)}
                variables[name].array.is_auxiliary = node in seen or node.is_scale
                seen.add(node)
        arrays = cf.described(variables)
        if odim.is_odim(root):
            arrays |= {name: array_of(it) for name, it in nodes.items() if not isinstance(it, str)}
        yield {name: arrays[name] for name in nodes}


def array_of(dataset: h5py.Dataset) -> LazyArray:
    if odim.is_odim(dataset.file):
        return odim.described(dataset, _stored(dataset))
    return cf.described({"": _variable(dataset, ""), **_scales(dataset, "")})[""]


def linked_files(path: Path) -> set[Path]:
    """The other files that hold its arrays, through links, virtual data sets or raw storage."""
    found = set()
    with h5py.File(path, "r") as root:
        for _, node in _walk(root, "", [root]):
            if isinstance(node, str):
                continue
            holder = Path(node.file.filename)
            parts = [each.file_name for each in node.virtual_sources()] if node.is_virtual else []
            parts += [name for name, *_ in node.external or ()]
            found |= {holder, *(it for part in parts for it in _places(holder.parent, part))}
    return {each for each in found if each.is_file()} - {path}


def _places(folder: Path, part: str) -> tuple[Path, ...]:
    """Where HDF5 looks for a part of a file that lies in `folder`."""
    return folder / part, Path(part), folder / Path(part).name


def _walk(
    group: h5py.Group, prefix: str, above: list[h5py.Group]
) -> Iterator[tuple[str, h5py.Dataset | str]]:
    """Through soft and external links too, unlike h5py's own. A broken one gives its target."""
    for name in group:
        node = group.get(name)
        if node is None:
            link = group.get(name, getlink=True)
            yield prefix + name, ":".join(filter(None, [getattr(link, "filename", ""), link.path]))
        elif isinstance(node, h5py.Group) and node not in above:
            yield from _walk(node, f"{prefix}{name}/", [*above, node])
        elif isinstance(node, h5py.Dataset) and node.shape is not None:
            yield prefix + name, node


def _scale_of(dataset: h5py.Dataset, axis: int) -> h5py.Dataset | None:
    return dataset.dims[axis][0] if len(dataset.dims[axis]) else None


def _scales(dataset: h5py.Dataset, name: str) -> dict[str, cf.Variable]:
    """Filed under the data set's own name, since they may lie in another file."""
    axes = range(dataset.ndim) if "DIMENSION_LIST" in dataset.attrs else ()
    scales = (_scale_of(dataset, axis) for axis in axes)
    return {
        f"{name}{scale.name}".lstrip("/"): cf.Variable(_stored(scale), scale.attrs)
        for scale in scales
        if scale and scale.id.get_storage_size()
    }


def _variable(dataset: h5py.Dataset, name: str) -> cf.Variable:
    array, paths = _stored(dataset), []
    if {"DIMENSION_LABELS", "DIMENSION_LIST"} & dataset.attrs.keys():
        scales = [getattr(_scale_of(dataset, axis), "name", "") for axis in range(dataset.ndim)]
        labels = (each.label for each in dataset.dims)
        names = [it or posixpath.basename(path) for it, path in zip(labels, scales, strict=True)]
        array.axes, paths = named_axes(names), [f"/{name}{path}" for path in scales]
    is_number = dataset.dtype.kind in "iuf"
    unwritten = cf.marks_gaps(dataset.fillvalue) if is_number else None
    return cf.Variable(array, dataset.attrs, paths, unwritten=unwritten)


def _stored(dataset: h5py.Dataset) -> LazyArray:
    def read(index: Slices) -> np.ndarray:
        if not (dataset.is_virtual or dataset.external or dataset.id.get_storage_size()):
            raise Unreadable(f"declares the array {dataset.name}, but holds no data for it")
        limits.check_unpacked(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
        return np.asarray(dataset[index])

    array, folder = (
        LazyArray(dataset.shape, read, dataset.chunks),
        Path(dataset.file.filename).parent,
    )
    # HDF5 would fill in for a part that it cannot find.
    for part in (
        {each.file_name for each in dataset.virtual_sources()} if dataset.is_virtual else ()
    ):
        if not any(place.exists() for place in _places(folder, part)):
            array.fault = f"has a part of {dataset.name} in {part}, which cannot be found"
    return array
