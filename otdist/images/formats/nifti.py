"""NIfTI-1 and NIfTI-2 files. nibabel reads the header; the voxels are read a volume at a time."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from otdist.extras import require
from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.formats.raw import open_raw
from otdist.images.formats.volumes import voxel_notes, wants_volumes
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable
from otdist.images.stack import Role, Stack


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    nibabel = require("nibabel", extra="volumes", purpose=f"Reading {file.path.name}")
    with file.open() as contents:
        start = contents.stream.read(nibabel.Nifti2Header.sizeof_hdr)
        version = nibabel.Nifti2Header if start[4:7] == b"n+2" else nibabel.Nifti1Header
        header = version.from_fileobj(io.BytesIO(start[: version.sizeof_hdr]), check=False)
        lengths, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
        if min(lengths, default=0) < 1:
            raise Unreadable(f"is damaged: its header gives the shape {lengths}")
        volume = (*lengths, 1, 1)[:3]
        as_volumes = volume[2] > 1 and wants_volumes(volume, volume[:2], options)
        shape = volume if as_volumes else volume[:2]
        count = math.prod(lengths) // math.prod(shape)
        offset = max(header.get_data_offset(), version.single_vox_offset)
        limits.check_claim(offset, contents.size)
        contents.stream.seek(offset)
        # The first axis runs fastest in the file.
        with open_raw(contents, (count, *shape[::-1]), dtype) as array:

            def read_range(start: int, stop: int) -> np.ndarray:
                voxels = array[(slice(start, stop),)].swapaxes(1, len(shape))
                return _rescaled(voxels, header)

            yield Stack(
                count,
                shape,
                read_range,
                numbered=count > 1,
                rereadable=array.rereadable,
                notes=voxel_notes(header.get_zooms()[: len(shape)], options),
                orientation=_orientation(nibabel, header),
            )


def _rescaled(voxels: np.ndarray, header: Any) -> np.ndarray:
    slope, intercept = header.get_slope_inter()
    if slope is None or (slope, intercept) == (1, 0):
        return voxels
    return voxels * np.float64(slope) + np.float64(intercept)


def _orientation(nibabel: Any, header: Any) -> str | None:
    if not (header["sform_code"] or header["qform_code"]):
        return None
    return "".join(code or "?" for code in nibabel.aff2axcodes(header.get_best_affine()))
