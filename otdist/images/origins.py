"""Whether images on different grids can be laid on each other without being told how.

Files that share an origin lie where they say. Otherwise they may be views of one world, or cut-outs
whose places mean nothing, and only the user knows which.
"""

import numpy as np

from otdist.images.frame import Frame, tolerance
from otdist.images.options import ReadOptions
from otdist.images.placing import edges_of, is_centred, offsets_of, onto_plane
from otdist.images.problems import AmbiguousInput

# The reasons for which images need no `align`. One of them must hold for all images of a job, so
# that it does not matter which comes first.
_ONE_GRID, _CENTRED, _ONE_SCANNER = "one grid", "centred", "one frame of reference"
_PARALLEL = 1e-3  # In radians.


def shared_origins(
    declared: Frame, frame: Frame, options: ReadOptions, *, is_same_grid: bool
) -> tuple[str, ...]:
    """What still lets the images so far be laid on each other, once `declared` joins them.

    Its axes are in the frame's order, but run in the directions that its file gave them.
    """
    shared = [_ONE_GRID] * is_same_grid
    centred = is_centred(declared, options), is_centred(frame, options)
    if all(centred):
        shared.append(_CENTRED)
    elif not any(centred) and _share_a_space(declared, frame, options):
        own, wanted = _origins(declared, options), _origins(frame, options)
        slack = max(tolerance(np.asarray(axis.positions)) for axis in (*declared.axes, *frame.axes))
        shared += [name for name in own if abs(own[name] - wanted[name]).max() <= slack]
        shared += [_ONE_SCANNER] * bool(frame.in_body and frame.world == (declared.world or ""))
    if frame.origins is not None:
        shared = [name for name in shared if name in frame.origins]
    if not shared:
        raise AmbiguousInput(
            f"{_difference(declared, frame, options)}. Give --align middle to lay the images' "
            "middles on each other, or --align world if they lie where their files say"
        )
    return tuple(shared)


def _share_a_space(grid: Frame, frame: Frame, options: ReadOptions) -> bool:
    if grid.has_offsets != frame.has_offsets:
        return False
    own, wanted = offsets_of(grid, options), offsets_of(frame, options)
    if own[0].shape[1] != wanted[0].shape[1]:
        return False
    are_slices = own[0].shape[1] > len(own)
    return not are_slices or bool(abs(onto_plane(own) - onto_plane(wanted)).max() <= _PARALLEL)


def _origins(grid: Frame, options: ReadOptions) -> dict[str, np.ndarray]:
    """The points that one field or another calls the origin of a grid."""
    stored = offsets_of(grid, options)
    rising = [
        each if axis.positions is None or axis.positions[0] <= axis.positions[-1] else each[::-1]
        for each, axis in zip(stored, grid.axes, strict=True)
    ]
    parts = {
        "first cell": [each[0] for each in stored],
        "first corner": [edges_of(each)[0] for each in stored],
        "lowest cell": [each[0] for each in rising],
        "lowest corner": [edges_of(each)[0] for each in rising],
        "middle": [np.mean(edges_of(each), axis=0) for each in stored],
    }
    return {name: np.sum(each, axis=0) for name, each in parts.items()}


def _difference(grid: Frame, frame: Frame, options: ReadOptions) -> str:
    if is_centred(grid, options) != is_centred(frame, options):
        return f"lies on another grid than {frame.owner}, and only one of them says where it is"
    if not _share_a_space(grid, frame, options):
        return f"lies in another plane or space than {frame.owner}"
    own, wanted = (
        ", ".join(f"{number + 0:.8g}" for number in _origins(each, options)["first cell"])
        for each in (grid, frame)
    )
    if own == wanted:
        return "shares no origin with all of the images before it"
    return f"has its first cell at ({own}), where {frame.owner} has it at ({wanted})"
