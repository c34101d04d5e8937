"""DICOM, by pydicom: each slice or frame as an image, or a series of them as a volume."""

from collections.abc import Iterator, Sequence

import numpy as np

from otdist.images import limits
from otdist.images.formats.dicom_slices import Slice, normal_of, series_of, slices_in
from otdist.images.formats.dicom_values import values_of
from otdist.images.formats.space import BODY, axes_in_space, axes_of_sizes, even_offsets
from otdist.images.frame import DeclaredAxis
from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, Unreadable
from otdist.images.stack import Role, Stack, check_channel, in_sequence, volume_of

__all__ = ["read", "series_of", "volume_of_series"]

# Positions are saved as text with a few decimals, so they may be off by this share of a step.
_ROUNDING = 0.01
_WIDE_GAP = 1.5  # In steps between slices. A missing slice leaves a gap of two.


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    slices = slices_in(file)
    if slices[0].dataset.get("Modality") == "SEG":
        return _segmentation(slices, options)
    if options.volumes and len(slices) > 1:
        return iter([_volume(slices)])
    return in_sequence(map(_image, slices), len(slices))


def volume_of_series(files: Sequence[InputFile]) -> Stack:
    slices = [each for file in files for each in slices_in(file)]
    stack = _volume(slices)  # This also sorts them.
    _check_none_is_missing(slices)
    return stack


def _check_none_is_missing(slices: list[Slice]) -> None:
    """Slices may be spaced unevenly, but not so that their numbers skip at a wider gap."""
    numbers = np.array([int(piece.dataset.get("InstanceNumber") or 0) for piece in slices])
    skips = abs(np.diff(numbers))
    if len(slices) < 3:
        return
    is_missing = skips > skips.min() if skips.all() else np.zeros(len(skips), bool)
    if all(piece.position is not None for piece in slices):
        positions = np.array([piece.position for piece in slices])
        gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        if skips.all():
            is_missing &= gaps > _WIDE_GAP * gaps.min()
        else:  # Without numbers, only a gap that is wider than both of its neighbours tells.
            beside = np.pad(gaps, 1)
            is_missing = gaps > _WIDE_GAP * np.maximum(beside[:-2], beside[2:])
    if is_missing.any():
        raise Unreadable(
            f"lacks a slice of its series, after the first {is_missing.argmax() + 1} of the "
            f"{len(slices)} that are there. Add the missing file. If the gap is meant, save the "
            "volume as a NIfTI file with empty slices in it"
        )


def _image(piece: Slice) -> Stack:
    stack, steps = values_of(piece), _steps(piece)
    if steps is None:
        stack.axes = _unplaced_axes(piece, stack.shape)
        return stack
    stack.axes = axes_in_space(BODY, steps, even_offsets(stack.shape, steps), piece.position, "mm")
    stack.world = _world(piece)
    return stack


def _steps(piece: Slice) -> np.ndarray | None:
    """The vectors from one row to the next, and from one column to the next."""
    directions, spacing = piece.directions(), piece.spacing()
    return None if directions is None or spacing is None else directions * spacing[:, None]


def _world(piece: Slice) -> str | None:
    name = piece.dataset.get("FrameOfReferenceUID")
    return str(name) if name and piece.position is not None else None


def _unplaced_axes(piece: Slice, shape: Shape) -> tuple[DeclaredAxis, ...]:
    if (spacing := piece.spacing()) is not None:
        return axes_of_sizes("yx", shape, list(spacing), "mm")
    height, width = piece.dataset.get("PixelAspectRatio") or (1, 1)
    is_oblong = height and width and height != width
    return axes_of_sizes("yx", shape, [height / width, 1] if is_oblong else [0, 0], None)


def _segmentation(slices: list[Slice], options: ReadOptions) -> Iterator[Stack]:
    """Each segment is a channel, and its slices are the frames that name it."""
    numbers = sorted({piece.segment() or 0 for piece in slices})
    segments = [[it for it in slices if (it.segment() or 0) == number] for number in numbers]
    if options.channel is not None:
        check_channel(options.channel, len(segments))
        segments = [segments[options.channel]]
    if options.volumes:
        stacks, count = (_volume(_with_empty_slices(own)) for own in segments), len(segments)
    else:
        stacks, count = (_image(it) for own in segments for it in own), sum(map(len, segments))
    for stack in in_sequence(stacks, count):
        stack.is_one_channel = options.channel is not None
        if len(segments) > 1:
            stack.mark_channels_as_images()
        yield stack


def _with_empty_slices(slices: list[Slice]) -> list[Slice]:
    """Put back the slices that a segmentation leaves out, so that all voxels have one size."""
    first, directions, step = slices[0], slices[0].directions(), slices[0].slice_spacing()
    if directions is None or not step or any(piece.position is None for piece in slices):
        return slices
    positions = np.array([piece.position for piece in slices])
    depths = positions @ normal_of(directions)
    places = (depths - depths.min()) / step
    if abs(places - places.round()).max() > _ROUNDING:
        return slices
    count, shape = round(places.max()) + 1, (first.dataset.Rows, first.dataset.Columns)
    limits.check_pixels((count, *shape))
    even = np.linspace(positions[depths.argmin()], positions[depths.argmax()], count)
    empty = first._replace(stored=lambda: np.zeros(shape, np.uint8))
    left_out = np.setdiff1d(range(count), places.round())
    return slices + [empty._replace(position=even[place]) for place in left_out]


def _volume(slices: list[Slice]) -> Stack:
    """In the order of their positions or, without those, of their numbers."""
    _check_alike(slices)
    first, steps = slices[0], _steps(slices[0])
    if steps is None or any(piece.position is None for piece in slices):
        slices.sort(key=lambda piece: int(piece.dataset.get("InstanceNumber") or 0))
        stack = _joined(slices)
        depth = axes_of_sizes("z", stack.shape[:1], [first.slice_spacing()], "mm")
        stack.axes = (*depth, *_unplaced_axes(first, stack.shape[1:]))
        return stack
    normal = normal_of(steps) / np.linalg.norm(normal_of(steps))
    slices.sort(key=lambda piece: piece.position @ normal)
    positions = np.array([piece.position for piece in slices])
    if (np.diff(positions @ normal) < 1e-4).any():
        raise AmbiguousInput(
            "has several slices of a series at one place, as for several times or echoes. Give the "
            "files of one, or leave out --volumes"
        )
    stack, through = _joined(slices), _evened(positions - positions[0])
    # Under a tilted gantry, the slices do not follow one another along their normal.
    course = through[-1] / (len(slices) - 1) if len(slices) > 1 else normal
    offsets = [through, *even_offsets(stack.shape[1:], steps)]
    stack.axes = axes_in_space(BODY, np.array([course, *steps]), offsets, positions[0], "mm")
    stack.world = _world(first)
    return stack


def _check_alike(slices: list[Slice]) -> None:
    for describe, complaint in [
        (Slice.directions, "are not parallel"),
        (Slice.spacing, "differ in the size of their pixels"),
    ]:
        first, *others = (0 if (it := describe(piece)) is None else it for piece in slices)
        if not all(
            np.allclose(it, first, rtol=0, atol=1e-3 * np.max(np.abs(first))) for it in others
        ):
            raise Unreadable(f"is no volume: the slices of its series {complaint}")


def _joined(slices: list[Slice]) -> Stack:
    stack = volume_of(map(values_of, slices), len(slices), lambda _: DeclaredAxis())
    stack.choose("a series as a volume")
    return stack


def _evened(offsets: np.ndarray) -> np.ndarray:
    """Space the slices evenly, as the fast solvers need, if only rounding keeps them from it."""
    even = np.linspace(0, offsets[-1], len(offsets))
    step = np.linalg.norm(offsets[-1]) / max(len(offsets) - 1, 1)
    return even if np.allclose(offsets, even, rtol=0, atol=_ROUNDING * step) else offsets
