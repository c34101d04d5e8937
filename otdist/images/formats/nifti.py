"""NIfTI, Analyze, MGH and MINC files, and nibabel's images, read by nibabel a volume at a time."""

import io
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import nibabel
import numpy as np
from nibabel.fileholders import FileHolder
from numpy.lib.recfunctions import structured_to_unstructured

from otdist.images import limits
from otdist.images.arrays.by_shape import wants_volumes
from otdist.images.arrays.lazy import LazyArray, Slices, bare_array
from otdist.images.arrays.slicing import ArrayLayout, stack_of
from otdist.images.formats.space import BODY, as_typed, axes_in_space, axes_of_sizes, even_offsets
from otdist.images.frame import DeclaredAxis
from otdist.images.input_file import InputFile, suffix_of
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import NotAnImage, Unreadable
from otdist.images.stack import Role, Stack, check_channel

_MILLIMETRES = {1: 1000.0, 3: 0.001}  # In a metre and in a micrometre, by NIfTI's codes for those.
_CIFTI_INTENTS = range(3000, 3100)
_PAIRS = (nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage)
_HEADER_BYTES = 1024


def read_nifti(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    kind = nibabel.Nifti2Image if file.head(7)[4:] == b"n+2" else nibabel.Nifti1Image
    return _read(kind, {"image": file}, options)


def read_mgh(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    return _read(nibabel.MGHImage, {"image": file}, options)


def read_minc(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    kind = nibabel.Minc1Image if file.head(3) == b"CDF" else nibabel.Minc2Image
    return _read(kind, {"image": file}, options)


def read_pair(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    """A .hdr and an .img file, of which `file` is either. SPM may add a .mat with the affine."""
    header = file if suffix_of(file.name) == ".hdr" else file.beside(".hdr")
    if header is None:
        raise Unreadable("has no .hdr file of the same name beside it, which would describe it")
    head, voxels = header.head(_HEADER_BYTES), file.beside(".img")
    kind = next((it for it in _PAIRS if it.header_class.may_contain_header(head)), None)
    if kind is None:
        error = NotAnImage if voxels is None else Unreadable
        raise error("has a header that is neither NIfTI's nor Analyze's. Convert it to TIFF")
    if voxels is None:
        raise Unreadable("has no .img file of the same name beside it, which would hold its voxels")
    parts = {"header": header, "image": voxels}
    if kind is nibabel.Spm2AnalyzeImage and (affine := file.beside(".mat")):
        parts["mat"] = affine
    return _read(kind, parts, options)


def _read(kind: Any, parts: dict[str, InputFile], options: ReadOptions) -> Iterator[Stack]:
    with ExitStack() as resources:
        holders = {"mat": FileHolder(fileobj=io.BytesIO())}  # SPM's affine is optional.
        for name, part in parts.items():
            path = resources.enter_context(part.on_disk())
            holders[name] = FileHolder(str(path), resources.enter_context(path.open("rb")))
        with warnings.catch_warnings(action="ignore"):
            image = kind.from_file_map(holders, mmap=False)
        yield stack_of_image(image, options, _voxels(image, holders["image"].fileobj))


def _voxels(image: Any, stream: Any) -> LazyArray | None:
    """Check that the file is as long as its header says. None leaves the reading to nibabel."""
    proxy = image.dataobj
    if isinstance(image, nibabel.MGHImage):  # Notes on the scan follow its voxels.
        size = math.prod(map(int, proxy.shape)) * proxy.dtype.itemsize
        limits.check_claim(size, os.fstat(stream.fileno()).st_size - proxy.offset)
    if not isinstance(image, nibabel.AnalyzeImage):
        return None
    # Some programs leave the offset at 0, and nibabel would then read the header as voxels.
    offset = proxy.offset
    if isinstance(image, nibabel.Nifti1Image):  # So is NIfTI-2, but a pair is not.
        offset = max(offset, image.header.single_vox_offset)
    stored = bare_array(stream, offset, tuple(map(int, proxy.shape)), proxy.dtype, "F")
    if (proxy.slope, proxy.inter) == (1, 0):
        return stored
    stored.choices = ["rescaled"]
    return stored.mapped(lambda part: part * np.float64(proxy.slope) + np.float64(proxy.inter))


def stack_of_image(image: Any, options: ReadOptions, voxels: LazyArray | None = None) -> Stack:
    """The volumes of one of nibabel's images, or their sections."""
    if isinstance(image, nibabel.Nifti1Pair) and int(image.header["intent_code"]) in _CIFTI_INTENTS:
        raise Unreadable(
            "is a CIFTI file, whose values lie on a surface of the brain that it does not hold. "
            "Give the vertices and their values as otdist.Points"
        )
    if voxels is None:
        voxels = LazyArray(tuple(map(int, image.shape)), lambda at: np.asarray(image.dataobj[at]))
    voxels = _space_first(image, voxels)
    # NIfTI's fifth axis holds the components of a vector or a tensor.
    components = voxels.shape[4] if len(voxels.shape) > 4 else 1
    if components > 1 and options.channel is not None:
        check_channel(options.channel, components)
        voxels = voxels.at(4, options.channel)
    lengths = voxels.shape
    is_deep = len(lengths) > 2 and lengths[2] > 1
    rank = 3 if is_deep and wants_volumes(lengths[:3], lengths[:2], options) else 2
    shape, counting = lengths[:rank], tuple(reversed(range(rank, len(lengths))))
    if colours := image.get_data_dtype().names:
        stack = stack_of(_with_colours(voxels, colours), ArrayLayout(counting, shape, len(lengths)))
    else:
        stack = stack_of(voxels, ArrayLayout(counting, shape))
    stack.numbered, stack.axes = stack.count > 1, _axes(image, shape)
    stack.is_one_channel = components > 1 and options.channel is not None
    if components > 1 and options.channel is None:
        stack.mark_channels_as_images()
    return stack


def _space_first(image: Any, voxels: LazyArray) -> LazyArray:
    """MINC names its axes, and mostly has time first. The other formats begin with space."""
    if not isinstance(image.dataobj, nibabel.minc1.MincImageArrayProxy):
        return voxels
    names = image.dataobj.minc_file._dim_names
    if "vector_dimension" in names:
        raise Unreadable("has a vector in each voxel. Save one of its components, or its length")
    return voxels.transposed(sorted(range(len(names)), key=lambda n: "space" not in names[n]))


def _with_colours(voxels: LazyArray, colours: tuple[str, ...]) -> LazyArray:
    def read(index: Slices) -> np.ndarray:
        return structured_to_unstructured(voxels.read(index[: len(voxels.shape)]))

    return LazyArray((*voxels.shape, len(colours)), read)


def _axes(image: Any, shape: Shape) -> tuple[DeclaredAxis, ...]:
    rank, is_nifti = len(shape), isinstance(image, nibabel.Nifti1Pair)
    scale = _MILLIMETRES.get(int(image.header["xyzt_units"]) % 8, 1.0) if is_nifti else 1.0
    if not _says_where_it_lies(image):
        sizes = as_typed(image.header.get_zooms()[:rank]) * scale
        return axes_of_sizes("xyz"[:rank], shape, list(sizes), "mm")
    affine = as_typed(image.affine)[:3] * scale
    steps = affine.T[:rank]
    # A quaternion in float32 cannot hold a right angle exactly.
    steps = np.where(abs(steps) < 1e-6 * abs(steps).max(axis=1, keepdims=True), 0, steps)
    return axes_in_space(BODY, steps, even_offsets(shape, steps), affine[:, 3], "mm")


def _says_where_it_lies(image: Any) -> bool:
    """Whether the affine is the file's own. If there is none, nibabel makes one up."""
    if image.affine is None:
        return False
    if isinstance(image, nibabel.Nifti1Pair) and (
        image.header["sform_code"] or image.header["qform_code"]
    ):
        return True
    is_analyze = isinstance(image, nibabel.AnalyzeImage)  # NIfTI is a kind of Analyze.
    return not (is_analyze and np.allclose(image.affine, image.header.get_base_affine()))
