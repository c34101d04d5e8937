"""MRC and CCP4 files. mrcfile reads the header; the voxels are read a volume at a time."""

import warnings
from collections.abc import Iterator

import mrcfile
import numpy as np

from otdist.images.arrays.by_shape import wants_volumes
from otdist.images.arrays.lazy import bare_array
from otdist.images.formats.space import as_typed, axes_in_space, axes_of_sizes, even_offsets
from otdist.images.frame import DeclaredAxis
from otdist.images.input_file import InputFile, suffix_of
from otdist.images.options import ReadOptions, Shape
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
        yield Stack(
            stored[0],
            shape,
            lambda start, stop: array.read((slice(start, stop),)).transpose(0, *(order + 1)),
            numbered=stored[0] > 1,
            rereadable=True,
            axes=_axes(names, shape, voxel_size, header.cellb.item()),
        )


def _axes(
    names: list[str], shape: Shape, voxel_size: tuple[float, ...], angles: tuple[float, ...]
) -> tuple[DeclaredAxis, ...]:
    """In ångströms. The axes of a crystal's cell need not be at right angles."""
    own = ["xyz".index(name) for name in names]
    sizes = np.array([float(f"{voxel_size[axis]:.6g}") for axis in own])
    # Some programs leave the angles at 0 where they mean 90 degrees.
    alpha, beta, gamma = (np.sin(np.radians(90 - (angle or 90))) for angle in as_typed(angles))
    cosines = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        return axes_of_sizes(names, shape, list(sizes), "Å")
    # As in crystallography, the first of the cell's axes lies along x and the second in the x-y
    # plane. The coordinates are then listed as an array's axes are, with x last.
    rising = sorted(own)
    directions = np.linalg.cholesky(cosines[np.ix_(rising, rising)])
    steps = directions[[rising.index(axis) for axis in own], ::-1] * sizes[:, None]
    return axes_in_space(sorted(names, reverse=True), steps, even_offsets(shape, steps), None, "Å")
