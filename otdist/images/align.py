"""Where images lie, by the names and coordinates of their axes.

`align` turns a stack so that its axes run as those of the earlier images do, and refuses it if the
grids cannot be compared. `support_of` then says where the cells of its prepared images lie.
"""

from dataclasses import replace

import numpy as np

from otdist.distance.support import RectilinearGrid, Support, pixel_grid
from otdist.images.frame import DeclaredAxis, Frame, evened
from otdist.images.needs import Lengths
from otdist.images.options import DEFAULTS, ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, listed, naming, size_text
from otdist.images.stack import Stack, single_image

# Coordinates are often rounded or saved as float32, so they may differ by this share of a cell.
_TOLERANCE = 0.01
_PARALLEL = np.cos(np.radians(2))  # Axes within two degrees of each other count as parallel.


def align(stack: Stack, name: str, frame: Frame, options: ReadOptions) -> Frame:
    """Turn `stack` in place to lie as `frame` does, or refuse it.

    Returns the frame, completed by any axes, positions or unit that only `stack` declares.
    """
    units = frame.units or stack.units
    target = f"the axes of {frame.owner}"
    if not frame.axes and (whole := _unwrapped_axes(stack, options)):
        frame, target = Frame(whole, units, name), "join the region across longitude 0"
    if len(stack.axes) != len(frame.axes):  # One has none, or the shapes will be refused later.
        return Frame(frame.axes or stack.axes, units, frame.owner if frame.axes else name)
    order = _axis_order(stack.axes, frame.axes)
    own = [stack.axes[place] for place in order]
    picks = [_pixel_order(axis, wanted) for axis, wanted in zip(own, frame.axes, strict=True)]
    if options.align:  # Each grid keeps its own cells, so an axis is at most reversed.
        picks = [pick if _is_reversal(pick) else None for pick in picks]
    stack.axes = tuple(map(_reordered, own, picks))
    for place, axis in enumerate(stack.axes):
        _compare(stack, axis, place, frame, options)
    if order != sorted(order) or any(pick is not None for pick in picks):
        _rearrange(stack, order, picks)
        stack.turned_to = target
        stack.choose(f"turned to {target}")
    axes = [
        axis if wanted.positions is None and axis.positions is not None else wanted
        for axis, wanted in zip(own, frame.axes, strict=True)
    ]
    return Frame(tuple(axes), units, frame.owner or name)


def _unwrapped_axes(stack: Stack, options: ReadOptions) -> tuple[DeclaredAxis, ...]:
    """The axes that join a region which its file splits at longitude 0, or none if it stays.

    Where the distance counts pixels, their order is left as the user gave it.
    """
    axes = tuple(axis.unwrap_longitude() for axis in stack.axes)
    for old, new in zip(stack.axes, axes, strict=True):
        if new is not old and options.needs.lengths is Lengths.DECLARED:
            stack.note(
                f"The images are rolled to {new.text()}. An array or a mask without named axes "
                "must lie that way too."
            )
            return axes
        if new is not old and options.needs.lengths is Lengths.UNSTATED:
            stack.note(f"The region is torn in two along {old.name}. --coords auto joins it.")
    return ()


def with_mask_turned(options: ReadOptions, frame: Frame) -> ReadOptions:
    """The options, with a mask that declares its axes turned to lie over the prepared images."""
    needs = options.needs
    if needs.unturned_mask is None or not frame.axes:
        return options
    stack = single_image(needs.unturned_mask.values)
    stack.axes = needs.unturned_mask.axes
    axes = [
        replace(it, positions=prepared_positions(it, n, options)) for n, it in enumerate(frame.axes)
    ]
    with naming("The mask"):
        align(stack, "", frame._replace(axes=tuple(axes)), DEFAULTS)
    rule = replace(needs.pixel_rule, left_out=stack.read(0, 1)[0])
    return replace(options, needs=replace(needs, pixel_rule=rule, unturned_mask=None))


def _axis_order(own: tuple[DeclaredAxis, ...], wanted: tuple[DeclaredAxis, ...]) -> list[int]:
    """The transposition that puts shared axes in their wanted places, and the rest in order."""
    keys, wanted_keys = [axis.key for axis in own], [axis.key for axis in wanted]
    shared = {key for key in keys if key and keys.count(key) == wanted_keys.count(key) == 1}
    others = (place for place, key in enumerate(keys) if key not in shared)
    return [keys.index(key) if key in shared else next(others) for key in wanted_keys]


def _pixel_order(axis: DeclaredAxis, wanted: DeclaredAxis) -> np.ndarray | None:
    """The indices that make `axis` run as `wanted` does, or None if it needs no change."""
    own, target = axis.positions, wanted.positions
    if axis.track and wanted.track and (own is None or target is None):
        courses = (np.diff(np.array(each.track), axis=0) for each in (axis, wanted))
        first, second = (steps[len(steps) // 2] + steps[~(len(steps) // 2)] for steps in courses)
        return np.arange(len(axis.track))[::-1] if first @ second < 0 else None
    if axis.headings and wanted.headings and sorted(axis.headings) == sorted(wanted.headings):
        own, target = np.array(axis.headings), np.array(wanted.headings)
    if own is None or target is None or not _count_alike(axis, wanted):
        return None
    if axis.kind == wanted.kind == "lon" and not (axis.is_relative or wanted.is_relative):
        west = target.min() - _narrowest_cell(target) / 2  # 350 degrees east is 10 degrees west.
        own = west + (own - west) % 360
    pick = own.argsort(stable=True)
    if len(own) == len(target):
        pick = pick[target.argsort(stable=True).argsort()]
    elif target[0] > target[-1]:
        pick = pick[::-1]
    return None if (np.diff(pick) == 1).all() else pick


def _count_alike(axis: DeclaredAxis, wanted: DeclaredAxis) -> bool:
    """Whether rising positions mean the same direction on both axes.

    They need not: the y of a picture runs down, and that of a map runs up.
    """
    if not (axis.is_relative or wanted.is_relative):
        return True
    own, target = (np.sort(np.ravel(each.positions)) for each in (axis, wanted))  # type: ignore[arg-type]
    if (
        own[0]
        and len(own) == len(target)
        and np.allclose(own, target, 0, _TOLERANCE * _narrowest_cell(own))
    ):
        return True  # The places are the same, as in a GeoTIFF file and an array made from it.
    has_one_sense = axis.is_relative == wanted.is_relative or axis.kind not in ("x", "y", "z")
    return axis.kind == wanted.kind and has_one_sense


def _is_reversal(pick: np.ndarray | None) -> bool:
    return pick is not None and bool((np.diff(pick) == -1).all())


def _reordered(axis: DeclaredAxis, pick: np.ndarray | None) -> DeclaredAxis:
    if pick is None:
        return axis
    headings = axis.headings and [axis.headings[index] for index in pick]
    positions = None if axis.positions is None else axis.positions[pick]
    track = axis.track and [axis.track[index] for index in pick]
    return replace(axis, positions=positions, headings=headings, track=track)


def _compare(
    stack: Stack, axis: DeclaredAxis, place: int, frame: Frame, options: ReadOptions
) -> None:
    """Refuse, or warn, if a turned axis still differs from the one at `place` in the frame."""
    wanted = frame.axes[place]
    is_centred = options.pad is not None and not options.needs.on_globe
    is_relative = axis.is_relative or wanted.is_relative or is_centred

    def refusal(way_out: str) -> AmbiguousInput:
        return AmbiguousInput(
            f"has {axis.text()}, where {frame.owner} has {wanted.text()}. {way_out}"
        )

    if axis.key and wanted.key and axis.key != wanted.key:
        if axis.kind and wanted.kind and not is_relative:
            raise refusal("Give both the same axes")
        stack.note(f"The axis {axis.name} is laid on {wanted.name} of {frame.owner}.")
    if axis.headings and wanted.headings and axis.headings != wanted.headings:
        stack.note(f"Some pixels have other names than in {frame.owner}, and are taken in order.")
    directions = axis.direction, wanted.direction
    if axis.key == wanted.key and all(directions) and abs(np.dot(*directions)) < _PARALLEL:  # type: ignore[arg-type]
        stack.note(f"Some images are tilted against those of {frame.owner}, and are not rotated.")
    if axis.track and wanted.track and not (is_centred or _run_together(axis, wanted, options)):
        raise AmbiguousInput(
            f"has a curvilinear grid with other latitudes and longitudes than {frame.owner}. "
            f"Bring both to one grid. For cut-outs, give --pad {size_text(stack.shape)}"
        )
    is_placed = options.align and options.needs.lengths is not Lengths.GIVEN
    if is_placed and axis.unit and wanted.unit and axis.unit != wanted.unit:
        raise AmbiguousInput(
            f"measures {axis.name or 'an axis'} in {axis.unit!r}, where {frame.owner} uses "
            f"{wanted.unit!r}. Convert the coordinates to one unit"
        )
    own, target = (
        prepared_positions(axis, place, options),
        prepared_positions(wanted, place, options),
    )
    if options.align or own is None or target is None or (axis.only_counts and wanted.only_counts):
        return
    if not is_relative and not _coincide(own, target, wanted.kind == "lon", options):
        pad = f". For cut-outs of different places, give --pad {size_text(stack.shape)}"
        way_out = "Bring both to one grid, as xarray's interp_like does"
        raise refusal(way_out if options.needs.on_globe else way_out + pad)
    length = min(len(own), len(target))
    steps = abs(np.diff(own[:length])), abs(np.diff(target[:length]))
    if is_relative and not np.allclose(*steps, rtol=_TOLERANCE, atol=0):
        if options.needs.lengths is Lengths.DECLARED:
            raise refusal("Resample one, or give --spacing in place of their coordinates")
        stack.note(f"Some pixels have another size than those of {frame.owner}.")


def _coincide(own: np.ndarray, target: np.ndarray, is_circle: bool, options: ReadOptions) -> bool:
    if len(own) != len(target):
        return False
    gaps = (own - target + 180) % 360 - 180 if is_circle else own - target
    # Grids of two resolutions rarely share an edge, so resized ones may be half a cell apart.
    cells = 0.5 if options.resize else _TOLERANCE
    return bool((abs(gaps) <= cells * _narrowest_cell(target) + 1e-7 * abs(target)).all())


def _run_together(axis: DeclaredAxis, wanted: DeclaredAxis, options: ReadOptions) -> bool:
    """Whether the axes of two curvilinear grids follow the same course over the globe."""
    own, target = np.array(axis.track), np.array(wanted.track)
    cell = max(np.linalg.norm(np.diff(each, axis=0), axis=1).max() for each in (own, target))
    if len(own) != len(target):
        return np.linalg.norm(own[[0, -1]] - target[[0, -1]], axis=1).max() <= cell
    return np.linalg.norm(own - target, axis=1).max() <= (0.5 if options.resize else 0.1) * cell


def _narrowest_cell(positions: np.ndarray) -> float:
    return float(abs(np.diff(positions)).min()) if len(positions) > 1 else 0.0


def _rearrange(stack: Stack, order: list[int], picks: list[np.ndarray | None]) -> None:
    read = stack.read

    def read_rearranged(start: int, stop: int) -> np.ndarray:
        images = np.moveaxis(read(start, stop), np.add(order, 1), range(1, len(order) + 1))
        for place, pick in enumerate(picks, 1):
            images = images if pick is None else images.take(pick, place)
        return images

    stack.read, stack.shape = read_rearranged, tuple(stack.shape[place] for place in order)


# Placing: where the cells of the prepared images lie.


def support_of(stack: Stack, shape: Shape, options: ReadOptions) -> Support:
    """Where the cells of the stack's images lie once they are prepared and have `shape`.

    Without the option `align` all images share a grid of pixels, which the distance places.
    """
    if options.align is None:
        return pixel_grid(shape)
    coordinates = _declared_coordinates(stack, options)
    if options.align == "middle":
        centred = coordinates and tuple(map(_around_the_middle, coordinates))
        return RectilinearGrid(shape, centred) if centred else pixel_grid(shape)
    if not coordinates or any(axis.is_relative for axis in stack.axes):
        raise AmbiguousInput(
            "does not say where it lies, so --align world cannot place it. Use --align middle"
        )
    return RectilinearGrid(shape, coordinates)


def _declared_coordinates(stack: Stack, options: ReadOptions) -> tuple[np.ndarray, ...]:
    """The positions along each prepared axis, or none if the distance is to count pixels."""
    if options.needs.lengths is Lengths.GIVEN:
        return ()
    if any(axis.track for axis in stack.axes):
        raise AmbiguousInput("has a curvilinear grid, which --align cannot place. Regrid it")
    if options.needs.on_globe and [axis.kind for axis in stack.axes] != ["lat", "lon"]:
        raise AmbiguousInput("declares no latitudes and longitudes as the two axes of its images")
    found = [prepared_positions(axis, place, options) for place, axis in enumerate(stack.axes)]
    coordinates = tuple(each for each in found if each is not None)
    if 0 < len(coordinates) < len(found):
        lacking = listed(axis.text() for axis in stack.axes if axis.positions is None)
        raise AmbiguousInput(f"declares no coordinates for {lacking}. Give --spacing")
    return coordinates


def _around_the_middle(positions: np.ndarray) -> np.ndarray:
    """The positions with 0 midway between the outer edges.

    They are made to rise, because all images have already been turned to one direction.
    """
    if len(positions) == 1:
        return np.zeros(1)
    rising = np.abs(positions - positions[0])
    first_edge, last_edge = -rising[1] / 2, rising[-1] + (rising[-1] - rising[-2]) / 2
    return rising - (first_edge + last_edge) / 2


def coordinates_of(frame: Frame, options: ReadOptions) -> list[np.ndarray]:
    """The positions along each axis of the prepared images. Refuses if an axis declares none."""
    found = [prepared_positions(axis, place, options) for place, axis in enumerate(frame.axes)]
    positions = [each for each in found if each is not None]
    if options.needs.on_globe and any(axis.track for axis in frame.axes):
        raise AmbiguousInput(
            "has a curvilinear grid, and haversine needs one of latitudes by longitudes. "
            "Regrid it, or use a flat cost"
        )
    is_map = [axis.kind for axis in frame.axes] == ["lat", "lon"] and len(positions) == 2
    if options.needs.on_globe and not is_map:
        raise AmbiguousInput(
            "declares no latitudes and longitudes as the two axes of its images. Give them in "
            "degrees, as in coords=(lat, lon) or --coords lat.npy,lon.npy"
        )
    if not positions or len(positions) < len(found):
        lacking = listed(axis.text() for axis in frame.axes if axis.positions is None)
        raise AmbiguousInput(
            f"declares no coordinates{' for ' * bool(lacking)}{lacking}, so coords cannot be "
            "auto. Give them, or the pixels' size as spacing"
        )
    return positions


def prepared_positions(axis: DeclaredAxis, place: int, options: ReadOptions) -> np.ndarray | None:
    """The positions along `axis`, which is number `place` of an image, after `pad` and `resize`."""
    if axis.positions is None:
        return None
    old = np.unwrap(axis.positions, period=360) if axis.kind == "lon" else axis.positions
    padded = dict(enumerate(options.pad or ())).get(place, len(old))
    new = dict(enumerate(options.resize or ())).get(place, padded)
    if new == padded == len(old) or len(old) < 2:
        return old
    # Each new centre is found as a fractional index into the old ones, and then interpolated.
    index = (np.arange(new) + 0.5) * padded / new - 0.5 - (padded - len(old)) // 2
    left = np.clip(np.floor(index).astype(int), 0, len(old) - 2)
    return evened(old[left] + (index - left) * (old[left + 1] - old[left]))
