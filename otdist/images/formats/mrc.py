"""MRC and CCP4 files. mrcfile reads the header; the voxels are read a volume at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from otdist.extras import require
from otdist.images import limits
from otdist.images.files import Contents, InputFile
from otdist.images.formats.raw import open_raw
from otdist.images.formats.volumes import voxel_notes, wants_volumes
from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable
from otdist.images.stack import Role, Stack

_IMAGE_STACK = 0  # a space group


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    mrcfile = require("mrcfile", extra="volumes", purpose=f"Reading {file.path.name}")
    with file.open() as contents:
        header = _read_header(mrcfile, contents)
        stored = tuple(map(int, (1, 1, *mrcfile.utils.data_shape_from_header(header))[-4:]))
        if min(stored) < 1:
            raise Unreadable(f"is damaged: its header gives the shape {stored}")
        order = _order_of_axes(header)
        volume = tuple(stored[1 + axis] for axis in order)
        is_image_stack = header.ispg == _IMAGE_STACK or file.suffix == ".mrcs"
        if stored[1] == 1 or (is_image_stack and not options.volumes):
            as_volumes = False
        else:
            as_volumes = wants_volumes(volume, stored[2:], options)
        lengths = stored if as_volumes else (stored[0] * stored[1], *stored[2:])
        with open_raw(contents, lengths, mrcfile.utils.data_dtype_from_header(header)) as array:

            def read_range(start: int, stop: int) -> np.ndarray:
                voxels = array[(slice(start, stop),)]
                return voxels.transpose(0, *(order + 1)) if as_volumes else voxels

            yield Stack(
                lengths[0],
                volume if as_volumes else stored[2:],
                read_range,
                numbered=lengths[0] > 1,
                rereadable=array.rereadable,
                notes=voxel_notes(_voxel_size(header)[0 if as_volumes else 1 :], options),
            )


def _read_header(mrcfile: Any, contents: Contents) -> Any:
    """Leave the stream at the first voxel."""
    dtype = mrcfile.dtypes.HEADER_DTYPE
    data = contents.stream.read(dtype.itemsize)
    limits.check_claim(dtype.itemsize, len(data))
    header: Any = np.frombuffer(data, dtype).reshape(()).view(np.recarray)
    # Old programs leave the stamp of the byte order out, but a mode is always a small number.
    if not 0 <= header.mode < 2**16 or header.machst[0] == 0x11:
        header = np.frombuffer(data, dtype.newbyteorder(">")).reshape(()).view(np.recarray)
    limits.check_claim(dtype.itemsize + int(header.nsymbt), contents.size)
    contents.stream.seek(dtype.itemsize + int(header.nsymbt))
    return header


def _order_of_axes(header: Any) -> np.ndarray:
    """Which of sections, rows and columns run along Z, along Y and along X."""
    along = [int(header.maps), int(header.mapr), int(header.mapc)]
    return np.argsort(along)[::-1] if sorted(along) == [1, 2, 3] else np.arange(3)


def _voxel_size(header: Any) -> list[float]:
    return [float(header["cella"][axis]) / max(int(header[f"m{axis}"]), 1) for axis in "zyx"]
