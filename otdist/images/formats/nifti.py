"""NIfTI-1 and NIfTI-2 files. nibabel reads the header; the voxels are read a volume at a time."""

from collections.abc import Iterator

import nibabel
import numpy as np

from otdist.images.files import InputFile
from otdist.images.formats.lazy import LazyArray, Slices, bare_array
from otdist.images.formats.volumes import voxel_notes, wants_volumes
from otdist.images.options import ReadOptions
from otdist.images.slicing import Axes, stack_of
from otdist.images.stack import Role, Stack


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    version = nibabel.Nifti2Header if file.head(7)[4:] == b"n+2" else nibabel.Nifti1Header
    header = version(file.head(version.sizeof_hdr), check=False)
    lengths = tuple(map(int, header.get_data_shape()))
    lengths += (1,) * (3 - len(lengths))
    rank = 3 if lengths[2] > 1 and wants_volumes(lengths[:3], lengths[:2], options) else 2
    offset = max(header.get_data_offset(), version.single_vox_offset)
    slope, intercept = header.get_slope_inter()

    def scaled(index: Slices) -> np.ndarray:
        if slope is None or (slope, intercept) == (1, 0):
            return voxels.read(index)
        return voxels.read(index) * np.float64(slope) + np.float64(intercept)

    with file.on_disk() as path, path.open("rb") as stream:
        voxels = bare_array(stream, offset, lengths, header.get_data_dtype(), "F")
        counting = tuple(reversed(range(rank, len(lengths))))
        stack = stack_of(LazyArray(lengths, scaled), Axes(counting, lengths[:rank]))
        stack.numbered = stack.count > 1
        stack.notes = voxel_notes(header.get_zooms()[:rank], options)
        if header["sform_code"] or header["qform_code"]:
            codes = nibabel.aff2axcodes(header.get_best_affine())
            stack.orientation = "".join(code or "?" for code in codes)
        yield stack
