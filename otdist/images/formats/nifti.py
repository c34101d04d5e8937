"""NIfTI-1 and NIfTI-2 files. nibabel reads the header; the voxels are read a volume at a time."""

from collections.abc import Iterator

import nibabel
import numpy as np

from otdist.images.arrays.by_shape import wants_volumes
from otdist.images.arrays.lazy import LazyArray, Slices, bare_array
from otdist.images.arrays.slicing import ArrayLayout, stack_of
from otdist.images.frame import DeclaredAxis
from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions, Shape
from otdist.images.stack import Role, Stack

_MILLIMETRES = {1: 1000.0, 3: 0.001}  # in a metre and a micrometre, by their codes


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    version = nibabel.Nifti2Header if file.head(7)[4:] == b"n+2" else nibabel.Nifti1Header
    header = version(file.head(version.sizeof_hdr), check=False)
    lengths = tuple(map(int, header.get_data_shape()))
    lengths += (1,) * (3 - len(lengths))
    rank = 3 if lengths[2] > 1 and wants_volumes(lengths[:3], lengths[:2], options) else 2
    offset = max(header.get_data_offset(), version.single_vox_offset)
    slope, intercept = header.get_slope_inter()

    is_scaled = slope is not None and (slope, intercept) != (1, 0)

    def scaled(index: Slices) -> np.ndarray:
        if not is_scaled:
            return voxels.read(index)
        return voxels.read(index) * np.float64(slope) + np.float64(intercept)

    with file.on_disk() as path, path.open("rb") as stream:
        voxels = bare_array(stream, offset, lengths, header.get_data_dtype(), "F")
        counting = tuple(reversed(range(rank, len(lengths))))
        stack = stack_of(LazyArray(lengths, scaled), ArrayLayout(counting, lengths[:rank]))
        stack.numbered = stack.count > 1
        stack.axes, stack.choices = _axes(header, lengths[:rank]), ["rescaled"] * is_scaled
        yield stack


def _axes(header: nibabel.Nifti1Header, shape: Shape) -> tuple[DeclaredAxis, ...]:
    """In millimetres, and by their directions in the body if the header gives those."""
    unit = _MILLIMETRES.get(int(header["xyzt_units"]) % 8, 1.0)
    # Sizes are saved as float32, and 1.2 should stay 1.2.
    sizes = [float(f"{abs(size) * unit:.6g}") for size in header["pixdim"][1:4]]
    if header["sform_code"] or header["qform_code"]:
        affine = header.get_best_affine()
        sizes = [float(f"{size * unit:.6g}") for size in nibabel.affines.voxel_sizes(affine)]
        if not np.isnan(nearest := nibabel.io_orientation(affine)).any():
            directions = [np.eye(3)[int(axis)] * sign for axis, sign in nearest]
            lines = (np.arange(length) * size for length, size in zip(shape, sizes, strict=False))
            return tuple(
                map(
                    DeclaredAxis.along,
                    map(DeclaredAxis.in_body, directions, lines),
                    affine.T[:3, :3],
                )
            )
    return tuple(map(DeclaredAxis.of_size, "xyz", shape, sizes))
