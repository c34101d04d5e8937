"""MRC and CCP4 files. mrcfile reads the header; the voxels are read a volume at a time."""

import warnings
from collections.abc import Iterator

import mrcfile
import numpy as np

from otdist.images.arrays.by_shape import wants_volumes
from otdist.images.arrays.lazy import bare_array
from otdist.images.frame import DeclaredAxis
from otdist.images.input_file import InputFile, suffix_of
from otdist.images.options import ReadOptions
from otdist.images.stack import Role, Stack

_IMAGE_STACK = 0  # a space group


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    with file.on_disk() as path, path.open("rb") as stream:
        # Old programs leave out the stamps that the standard asks for.
        with warnings.catch_warnings(action="ignore"), mrcfile.open(path, "r", True, True) as mrc:
            header, voxel_size = mrc.header, mrc.voxel_size.item()
        stored = tuple(map(int, (1, 1, *mrcfile.utils.data_shape_from_header(header))[-4:]))
        # Which of sections, rows and columns run along Z, along Y and along X.
        along = [int(header.maps), int(header.mapr), int(header.mapc)]
        order = np.argsort(along)[::-1] if sorted(along) == [1, 2, 3] else np.arange(3)
        volume = tuple(stored[1 + axis] for axis in order)
        is_image_stack = header.ispg == _IMAGE_STACK or suffix_of(file.name) == ".mrcs"
        is_flat = stored[1] == 1 or (is_image_stack and not options.volumes)
        if is_flat or not wants_volumes(volume, stored[2:], options):
            stored, order = (stored[0] * stored[1], *stored[2:]), np.arange(2)
        dtype = mrcfile.utils.data_dtype_from_header(header)
        array = bare_array(stream, header.nbytes + int(header.nsymbt), stored, dtype)
        shape = tuple(stored[1 + axis] for axis in order)
        is_known = len(shape) == 2 and sorted(along) == [1, 2, 3]
        names = ["xyz"[axis - 1] for axis in along[1:]] if is_known else list("zyx"[-len(shape) :])
        sizes = [float(f"{voxel_size['xyz'.index(name)]:.6g}") for name in names]
        yield Stack(
            stored[0],
            shape,
            lambda start, stop: array.read((slice(start, stop),)).transpose(0, *(order + 1)),
            numbered=stored[0] > 1,
            rereadable=True,
            axes=tuple(map(DeclaredAxis.of_size, names, shape, sizes)),
        )
