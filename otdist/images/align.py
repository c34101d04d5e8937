"""Bringing a stack to the frame of the earlier images, or refusing it.

Its axes are turned to run as the frame's do, and its lengths are converted to the frame's unit. If
it then lies on the frame's grid but for rounding, it takes that very grid.
"""

from dataclasses import replace

import numpy as np

from otdist.images.frame import DeclaredAxis, Frame, narrowest_cell, tolerance
from otdist.images.lengths import in_unit, require_one_unit, units_of
from otdist.images.needs import DistanceNeeds, Lengths
from otdist.images.options import ReadOptions
from otdist.images.origins import shared_origins
from otdist.images.placing import is_centred, offsets_of, prepared_positions
from otdist.images.problems import AmbiguousInput, naming
from otdist.images.stack import Stack, single_image
from otdist.images.turning import Turning, straightening, turning_onto, turning_to

# Where pixels are counted, coordinates that differ by this share of a cell name the same pixels.
_SAME_PIXEL = 0.01


def align(stack: Stack, name: str, frame: Frame, options: ReadOptions) -> Frame:
    """Bring `stack` to `frame` in place, or refuse it.

    Returns the frame, completed by any axes, positions or unit that `stack` is first to declare.
    """
    needs, frame = options.needs, frame._replace(units=frame.units or stack.units)
    if needs.store_of_pixels and stack.grid.has_lengths:
        raise AmbiguousInput(
            f"declares coordinates, which apply by default, but {needs.store_of_pixels} counts "
            "pixels. Add --spacing 1 to continue that store, or give another store"
        )
    _keep_what_applies(stack, needs)
    _convert_lengths(stack, frame)
    was_straightened = needs.applies_coordinates and _straighten(stack, options)
    declared = _turn_to(stack, frame, options)
    if not frame.is_placed and (stack.grid.is_placed or not frame.axes):
        return stack.grid._replace(
            units=frame.units, owner=name, is_turned=was_straightened, target=frame.target
        )
    if not (stack.grid.is_placed and frame.is_placed):
        return frame
    if not needs.applies_coordinates:
        _require_same_pixels(stack, frame, options)
        return frame
    return _join(stack, declared, frame, options)


def with_mask_turned(options: ReadOptions, frame: Frame) -> ReadOptions:
    """The options, with a mask that declares its axes turned to lie over the prepared images."""
    needs, mask = options.needs, options.needs.unturned_mask
    if mask is None or not (frame.axes or frame.is_placed):
        return options
    stack = single_image(mask.values)
    stack.axes, stack.cells_on_globe = mask.axes, mask.cells_on_globe
    axes = [
        replace(it, positions=prepared_positions(it, n, options)) for n, it in enumerate(frame.axes)
    ]
    counting = ReadOptions(needs=DistanceNeeds(lengths=Lengths.GIVEN, is_mask=True))
    with naming("The mask"):
        align(stack, "", frame._replace(axes=tuple(axes)), counting)
    rule = replace(needs.pixel_rule, left_out=stack.read(0, 1)[0])
    return replace(options, needs=replace(needs, pixel_rule=rule, unturned_mask=None))


def _keep_what_applies(stack: Stack, needs: DistanceNeeds) -> None:
    if needs.lengths is Lengths.DECLARED and not needs.on_globe:
        stack.cells_on_globe = None  # A flat cost takes the x and y of a projected map.
    elif stack.axes and all(map(_has_placeholder_size, stack.axes)):
        stack.axes = tuple(replace(it, positions=None, offsets=None) for it in stack.axes)


def _has_placeholder_size(axis: DeclaredAxis) -> bool:
    """Some formats write a pixel size of 1, without a unit, where they know of none."""
    has_unit_steps = axis.positions is None or (np.diff(axis.positions) == 1).all()
    return bool(axis.is_relative and not axis.unit and has_unit_steps)


def _convert_lengths(stack: Stack, frame: Frame) -> None:
    unit = next(filter(None, [*units_of(frame.axes), *units_of(stack.axes)]), None)
    stack.axes = tuple(in_unit(axis, unit) for axis in stack.axes)


def _straighten(stack: Stack, options: ReadOptions) -> bool:
    """Make the stack's coordinates fit to apply. Returns whether that needed a turning."""
    grid = stack.grid
    if grid.cells_on_globe is not None and (
        options.pad or options.resize not in (None, stack.shape)
    ):
        raise AmbiguousInput(
            "has a latitude and a longitude for each cell, which --pad and --resize cannot keep. "
            "Use --regrid, or give --spacing 1 to count cells"
        )
    if not grid.is_placed or grid.cells_on_globe is not None:
        return False
    if grid.on_globe and options.align == "middle":
        raise AmbiguousInput(
            "lies on the globe, where --align middle has no meaning. Leave it out, or add "
            "--spacing 1 to count pixels"
        )
    if options.align == "world" and any(axis.is_relative for axis in stack.axes):
        raise AmbiguousInput(
            "does not say where it lies, so --align world cannot place it. Use --align middle"
        )
    if options.needs.lengths is Lengths.UNSTATED and not grid.has_longitudes:
        require_one_unit(stack.axes)
    turning = straightening(stack.axes, on_globe=options.needs.measures_on_globe(grid))
    if not turning.changes_anything:
        return False
    _turn(stack, turning, "the order of its coordinates")
    stack.axes = tuple(axis.unwrapped() for axis in stack.axes)
    return True


def _turn_to(stack: Stack, frame: Frame, options: ReadOptions) -> Frame:
    """Turn the stack. Returns its grid with the axes in their new order, but not yet flipped."""
    declared, target = stack.grid, f"the axes of {frame.owner}"
    if stack.cells_on_globe is not None and frame.cells_on_globe is not None:
        if turning := turning_onto(stack.cells_on_globe, frame.cells_on_globe):
            _turn(stack, turning, target)
            if _have_same_areas(stack.cells_on_globe.areas, frame.cells_on_globe.areas):
                stack.cells_on_globe = frame.cells_on_globe
    elif stack.axes and len(stack.axes) == len(frame.axes):
        turning = turning_to(stack.axes, frame.axes)
        declared = declared._replace(axes=tuple(stack.axes[place] for place in turning.order))
        _turn(stack, turning, target)
        if not (declared.on_globe and frame.on_globe):
            _require_same_axes(stack, frame)
        _require_one_seam(turning, frame, options.needs)
        _require_one_middle(stack, turning, frame, options)
    return declared


def _require_one_seam(turning: Turning, frame: Frame, needs: DistanceNeeds) -> None:
    """A flat cost cuts the globe open, and the order of the images must not decide where."""
    is_flat = needs.lengths in (Lengths.GIVEN, Lengths.DECLARED) and not needs.on_globe
    if not is_flat or needs.is_mask or needs.seam_is_settled:
        return
    for axis, pick in zip(frame.axes, turning.picks, strict=True):
        is_rolled = pick is not None and (abs(np.diff(pick)) != 1).any()
        if is_rolled and axis.is_geographic and axis.kind == "lon":
            raise AmbiguousInput(
                f"starts at another longitude than {frame.owner}, so it is unclear where a flat "
                "cost should cut the globe open. Use the haversine cost, let the longitudes wrap "
                "around with --periodic, or give both one range"
            )


def _require_one_middle(stack: Stack, turning: Turning, frame: Frame, options: ReadOptions) -> None:
    """The spare pixel of an odd margin goes last, which is unclear if axes run opposite ways.

    That does not matter where all margins are odd, or where the cells keep their true places.
    """
    keeps_places = options.needs.applies_coordinates and not is_centred(stack.grid, options)
    if options.pad is None or keeps_places:
        return
    for length, pick, axis in zip(stack.shape, turning.picks, frame.axes, strict=True):
        if pick is not None and axis.positions is not None and (length - len(axis.positions)) % 2:
            raise AmbiguousInput(
                f"runs the other way than {frame.owner} along an axis whose lengths differ by an "
                "odd number, so --pad cannot lay their middles on each other. Give --align middle "
                "in place of --pad"
            )


def _have_same_areas(own: np.ndarray | None, wanted: np.ndarray | None) -> bool:
    return own is wanted if own is None or wanted is None else np.allclose(own, wanted, 1e-5, 0)


def _turn(stack: Stack, turning: Turning, target: str) -> None:
    if not turning.changes_anything:
        return
    read = stack.read
    stack.read = lambda start, stop: turning.of_images(read(start, stop))
    stack.shape = tuple(stack.shape[place] for place in turning.order)
    stack.axes = turning.of_axes(stack.axes)
    stack.cells_on_globe = stack.cells_on_globe and turning.of_cells(stack.cells_on_globe)
    stack.turnings, stack.turned_to = (*stack.turnings, turning), target
    stack.choose(f"turned to {target}")


def _require_same_axes(stack: Stack, frame: Frame) -> None:
    for axis, wanted in zip(stack.axes, frame.axes, strict=True):
        is_fixed = not any(it.is_relative or it.offsets is not None for it in (axis, wanted))
        if axis.kind and wanted.kind and axis.key != wanted.key and is_fixed:
            raise _differing(axis, wanted, frame, "Give both the same axes")
        if axis.headings and wanted.headings and axis.headings != wanted.headings:
            raise AmbiguousInput(
                f"has other names for its pixels than {frame.owner}. Give both the same names, or "
                "give bare arrays to compare the pixels in their order"
            )


def _differing(
    axis: DeclaredAxis, wanted: DeclaredAxis, frame: Frame, way_out: str
) -> AmbiguousInput:
    return AmbiguousInput(f"has {axis.text()}, where {frame.owner} has {wanted.text()}. {way_out}")


def _require_same_pixels(stack: Stack, frame: Frame, options: ReadOptions) -> None:
    """Pixels are matched by their indices, so refuse fields whose coordinates contradict that."""
    is_mask = options.needs.is_mask
    if options.align or (options.pad and not options.needs.on_globe):
        return
    way_out = (
        "Give a mask on the grid of the images"
        if is_mask
        else "Leave out --spacing and --coords to apply these coordinates, or add --align middle"
    )
    has_world = any(each.world and not each.sky for each in (stack.grid, frame))
    if stack.cells_on_globe is not None and frame.cells_on_globe is not None:
        if turning_onto(stack.cells_on_globe, frame.cells_on_globe) is None:
            raise AmbiguousInput(
                f"has other latitudes and longitudes than {frame.owner}. {way_out}"
            )
    elif len(stack.axes) == len(frame.axes) and (is_mask or not has_world):
        for place, (axis, wanted) in enumerate(zip(stack.axes, frame.axes, strict=True)):
            if not _are_same_pixels(axis, wanted, place, options):
                raise _differing(axis, wanted, frame, way_out)


def _are_same_pixels(
    axis: DeclaredAxis, wanted: DeclaredAxis, place: int, options: ReadOptions
) -> bool:
    own, target = (prepared_positions(each, place, options) for each in (axis, wanted))
    is_free = any(each.is_relative or each.offsets is not None for each in (axis, wanted))
    if own is None or target is None or is_free or (axis.only_counts and wanted.only_counts):
        return True
    if len(own) != len(target):
        return False
    gaps = (own - target + 180) % 360 - 180 if wanted.kind == "lon" else own - target
    # Grids of two resolutions rarely share an edge, so resized ones may be half a cell apart.
    cells = 0.5 if options.resize else _SAME_PIXEL
    return bool((abs(gaps) <= cells * narrowest_cell(target) + 1e-7 * abs(target)).all())


def _join(stack: Stack, declared: Frame, frame: Frame, options: ReadOptions) -> Frame:
    """Let a stack whose coordinates apply join the earlier ones, on their grid or on its own."""
    grid = stack.grid
    if grid.on_globe != frame.on_globe:
        raise AmbiguousInput(
            f"{'has' if grid.on_globe else 'has no'} latitudes and longitudes, unlike "
            f"{frame.owner}. Give both the same kind of coordinates, or --spacing 1 to count pixels"
        )
    if grid.cells_on_globe is not None or frame.cells_on_globe is not None:
        return frame
    if len(grid.axes) != len(frame.axes) or any(it.positions is None for it in grid.axes):
        return frame  # It is refused later, for its shape or for the positions that it lacks.
    is_same_grid = _is_same_grid(grid, frame, options)
    if not options.needs.measures_on_globe(frame):
        _require_comparable(grid, frame, options, is_same_grid=is_same_grid)
    if not frame.on_globe and options.align is None:
        origins = shared_origins(declared, frame, options, is_same_grid=is_same_grid)
        frame = frame._replace(origins=origins)
    if is_same_grid:
        stack.axes = frame.axes
    return frame


def _require_comparable(
    grid: Frame, frame: Frame, options: ReadOptions, *, is_same_grid: bool
) -> None:
    own, wanted = units_of(grid.axes), units_of(frame.axes)
    is_unit_assumed = is_same_grid and [None] in (own, wanted)
    if own and wanted and own != wanted and not is_unit_assumed:
        raise AmbiguousInput(
            f"measures its axes in {own[0] or 'no named unit'}, where {frame.owner} uses "
            f"{wanted[0] or 'none'}. Give them one unit, or --spacing 1 to count pixels"
        )
    if grid.has_longitudes and not is_same_grid and _mix_conventions(grid, frame):
        raise AmbiguousInput(
            f"counts its longitudes in another range than {frame.owner}, and a flat cost takes "
            "them as they are. Give both one range, or use the haversine cost"
        )
    if grid.sky and frame.sky and grid.sky != frame.sky:
        raise AmbiguousInput(
            f"is in another celestial frame ({grid.sky}) than {frame.owner} ({frame.sky}), so "
            "their norths differ. Reproject one of them, or give --spacing 1 to count pixels"
        )
    are_two_worlds = grid.world and frame.world and grid.world != frame.world
    if are_two_worlds and not (frame.in_body or is_centred(grid, options)):
        raise AmbiguousInput(
            f"is a map in another projection than {frame.owner}. Reproject one of them, or give "
            "--align middle to lay their middles on each other"
        )


def _mix_conventions(*grids: Frame) -> bool:
    """Whether some longitudes run from -180 to 180, and others from 0 to 360."""
    axes = [axis for grid in grids for axis in grid.axes if axis.is_geographic]
    longitudes = np.concatenate([np.asarray(it.positions) for it in axes if it.kind == "lon"])
    return bool(longitudes.min() < 0 and longitudes.max() > 180)


def _is_same_grid(grid: Frame, frame: Frame, options: ReadOptions) -> bool:
    """Whether each cell lies on that of the frame, but for the rounding of its coordinates."""
    pairs = list(zip(grid.axes, frame.axes, strict=True))
    if any(
        np.asarray(axis.positions).shape != np.asarray(wanted.positions).shape
        for axis, wanted in pairs
    ):
        return False
    if all(axis.kind is None and axis.only_counts for axis in (*grid.axes, *frame.axes)):
        return True  # Two tables may number the same columns from 0 and from 1.
    is_free = is_centred(grid, options) or is_centred(frame, options)
    if grid.has_offsets and frame.has_offsets:
        own, wanted = offsets_of(grid, options), offsets_of(frame, options)
        if own[0].shape != wanted[0].shape:
            return False
        gaps = [np.subtract(*each) for each in zip(own, wanted, strict=True)]
        shift = 0 if is_free else abs(np.sum([each[0] for each in gaps], axis=0)).max()
        worst = max(shift, *(abs(each - each[0]).max() for each in gaps))
        return bool(worst <= max(tolerance(np.asarray(axis.positions)) for axis in frame.axes))
    if grid.has_offsets != frame.has_offsets and not is_free:
        return False
    return all(_coincide(axis, wanted, is_free=is_free) for axis, wanted in pairs)


def _coincide(axis: DeclaredAxis, wanted: DeclaredAxis, *, is_free: bool) -> bool:
    own, target = np.asarray(axis.positions), np.asarray(wanted.positions)
    gaps = abs(own - own[0]) - abs(target - target[0]) if is_free else own - target
    if wanted.kind == "lon" and wanted.is_geographic:
        gaps = (gaps + 180) % 360 - 180
    return bool(abs(gaps).max() <= max(tolerance(own), tolerance(target)))
