"""Finding the images of an array by the names of its axes, and failing that by its shape."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otdist.images import limits
from otdist.images.arrays import on_maps
from otdist.images.arrays.by_shape import (
    axes_in_file,
    axes_in_memory,
    channel_axis,
    refuse_possible_points,
)
from otdist.images.arrays.lazy import LazyArray
from otdist.images.arrays.slicing import ArrayLayout, stack_of
from otdist.images.channels import WAYS_OUT, split_channels
from otdist.images.frame import DeclaredAxis
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, size_text
from otdist.images.stack import Role, Stack, check_channel

_NAMES = {
    "time": "time times t date dates day month year valid_time time_counter frame frames",
    "count": "sample samples image images n index batch member realization ensemble number id",
    "channel": "channel channels c ch band bands",
    "x": "x nx xc xdim col cols column columns width west_east easting",
    "y": "y ny yc ydim row rows south_north northing",
    "z": "z nz lev level levels plev depth height altitude",
    "lat": "lat lats latitude rlat nlat xlat nav_lat lat_0",
    "lon": "lon lons long longitude rlon nlon xlong nav_lon lon_0",
}
_KINDS = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_PLANE, _COUNTING = ("x", "y"), ("time", "count")
_DATE = re.compile(r"-?\d{4,}-\d\d-\d\d")


def named_axes(names: Sequence[object]) -> tuple[DeclaredAxis, ...]:
    """The axes with these names. A name that xarray or HDF5 has made up counts as no name."""
    words = [re.sub(r"^(None|(phony_)?dim_\d+)$", "", str(name)) for name in names]
    kinds = _KINDS | ({"height": "y"} if "width" in words else {})
    return tuple(DeclaredAxis(word or None, kinds.get(word.lower())) for word in words)


def stack_of_array(
    array: LazyArray,
    options: ReadOptions,
    role: Role,
    *,
    in_memory: bool = False,
    matlab: bool = False,
) -> Stack:
    if options.each_channel and not options.color and (found := _channels(array, options, role)):
        return _each_channel(array, found[0], options, role, in_memory=in_memory, matlab=matlab)
    needs = options.needs
    if array.step and not needs.pixel_rule.negative:  # Packing may round a 0 to just below it.
        least = -0.51 * array.step
        array = array.mapped(lambda part: np.where((least < part) & (part < 0), 0, part))
    channels_first = False
    if options.channel is not None:
        channels_first = any(it < len(array.shape) - 1 for it in _channels(array, options, role))
        array = _one_channel(array, options.channel, options, role)
        options = replace(options, color=False)
    on_maps.check_placed(array, options)
    on_maps.check_spare_axes(array, options, role)
    lying = [axis.key for axis in array.axes if axis.key in _PLANE]
    if _has_plane(array) and not options.color:
        # On the globe, an image is the plane.
        is_on_globe = needs.on_globe or (needs.applies_coordinates and on_maps.is_field(array))
        in_memory = in_memory and not (is_on_globe or array.cells)
        array = _counting_first(array, options, role) if in_memory else _plane_last(array, options)
    elif role is Role.DATA_SET and _is_counted_last(array) and not options.volumes:
        array = array.transposed([2, 0, 1])
    if of_list := on_maps.layout_of_list(array, options):
        axes = of_list
    elif in_memory:
        axes = axes_in_memory(array.shape, options, role)
    else:
        declared = _declared(array, options, role)
        axes = declared or axes_in_file(array.shape, options, role, matlab=matlab)
    stack = stack_of(array, axes)
    stack.is_one_channel = options.channel is not None
    stack.had_channels_first = channels_first
    has_bare_mask = isinstance(needs.pixel_rule.left_out, np.ndarray) and not needs.unturned_mask
    if needs.on_globe and lying == ["x", "y"] and has_bare_mask and len(set(stack.shape)) == 1:
        raise AmbiguousInput(
            "has longitude before latitude, and a square mask without named axes could lie either "
            "way. Give the mask with named axes, as a NetCDF file or an xarray object"
        )
    if array.axes:
        _describe(stack, array, axes, options)
    if not any(axis.name for axis in stack.axes):
        refuse_possible_points(stack.shape, options)
    on_maps.place(stack, array, options)
    return stack


def _places(array: LazyArray, keys: Sequence[str]) -> list[int]:
    return [place for place, axis in enumerate(array.axes) if axis.key in keys]


def _has_plane(array: LazyArray) -> bool:
    return len(_places(array, _PLANE)) == 2


def _is_counted_last(array: LazyArray) -> bool:
    """Whether the last axis counts the images, as in (lat, level, time)."""
    is_last_of_three = len(array.shape) == 3 and _places(array, _COUNTING) == [2]
    return is_last_of_three and array.axes[0].key in (*_PLANE, "z")


def _channels(array: LazyArray, options: ReadOptions, role: Role) -> list[int]:
    """The place of the axis that has the channels, if there is one."""
    if places := _places(array, ["channel"]):
        return places
    if _has_plane(array):
        return [place for place, axis in enumerate(array.axes) if axis.kind is None][-1:]
    return channel_axis(array.shape, options, role)


def _each_channel(
    array: LazyArray, place: int, options: ReadOptions, role: Role, *, in_memory: bool, matlab: bool
) -> Stack:
    options = replace(options, each_channel=False)
    if _has_plane(array):  # The axis counts images as any other does, and may name them.
        axes = list(array.axes)
        axes[place] = replace(axes[place], kind="count")
        stack = stack_of_array(replace(array, axes=tuple(axes)), options, role)
        stack.mark_channels_as_images()
        return stack
    stacks = [
        stack_of_array(array.at(place, channel), options, role, in_memory=in_memory, matlab=matlab)
        for channel in range(array.shape[place])
    ]
    return split_channels(
        stacks[0], lambda start, stop: np.stack([it.read(start, stop) for it in stacks], -1)
    )


def _one_channel(array: LazyArray, channel: int, options: ReadOptions, role: Role) -> LazyArray:
    places = _channels(array, options, role)
    check_channel(channel, array.shape[places[0]] if places else 1)
    return array.at(places[0], channel) if places else array


def _counting_first(array: LazyArray, options: ReadOptions, role: Role) -> LazyArray:
    """In Python, one axis of a data set counts its images, and all the others are pixels."""
    if role is not Role.DATA_SET or (options.volumes and len(array.shape) == 3):
        return array
    places, plane = range(len(array.shape)), _places(array, _PLANE)
    first = [*_places(array, _COUNTING), *(place for place in places if place not in plane), 0][0]
    return array.transposed([first, *(place for place in places if place != first)])


def _plane_last(array: LazyArray, options: ReadOptions) -> LazyArray:
    """Move the axes of the image or the volume to the end, and drop other axes of length 1."""
    kept = (*_PLANE, *_COUNTING, *["z", None] * options.volumes)
    for place, axis in reversed(list(enumerate(array.axes))):
        if array.shape[place] == 1 and axis.key not in kept:
            array = array.at(place, 0)
    places, last = range(len(array.shape)), _places(array, _PLANE)
    if options.needs.on_globe:
        last.sort(key=lambda place: array.axes[place].key != "y")
    if options.volumes:
        outer = _places(array, (*_COUNTING, "channel"))
        last = [place for place in places if place not in outer or len(places) == 3]
    return array.transposed([*(place for place in places if place not in last), *last])


def _declared(array: LazyArray, options: ReadOptions, role: Role) -> ArrayLayout | None:
    """The reading of a file whose axes leave no doubt."""
    if not array.axes or options.color or options.volumes or options.shape is not None:
        return None
    rank = len(array.shape)
    is_table = rank == 2 and str(array.axes[0].name).startswith("row")
    if _has_plane(array) and not is_table:
        is_plain = rank == 2 + len(_places(array, _COUNTING)) or (rank, role) == (3, Role.DATA_SET)
        return ArrayLayout(tuple(range(rank - 2)), array.shape[-2:]) if is_plain else None
    has_rows = rank == 2 and (role is Role.DATA_SET or array.axes[0].kind == "count")
    if has_rows and 0 not in array.shape and not array.axes[1].of_pixels().only_counts:
        return ArrayLayout((0,), array.shape[1:])  # These are histograms with placed bins.
    return None


def _describe(stack: Stack, array: LazyArray, axes: ArrayLayout, options: ReadOptions) -> None:
    pixels = [n for n in range(len(array.shape)) if n not in (*axes.counting, axes.channel)]
    if len(pixels) > len(axes.shape):
        pixels = [place for place in pixels if array.shape[place] > 1]
    if tuple(array.shape[place] for place in pixels) == axes.shape:
        stack.axes = tuple(array.axes[place].of_pixels() for place in pixels)
    counting = {place: array.axes[place] for place in axes.counting}
    if along := " and ".join(axis.name for axis in counting.values() if axis.name):
        stack.choose(f"one for each {along}")
    if options.shape is None and not (options.volumes and not counting):
        among_pixels = [array.axes[place] for place in pixels if array.shape[place] > 1]
        _check_axes_of_pixels(among_pixels, list(counting.values()), axes)
    if any(axis.kind == "channel" and array.shape[n] > 1 for n, axis in counting.items()):
        stack.mark_channels_as_images()
    has_positions = any(axis.positions is not None for axis in counting.values())
    is_named = has_positions or array.date is not None
    if is_named and stack.count <= limits.MAX_IMAGES:
        _name(stack, array, counting)


def _check_axes_of_pixels(
    pixels: list[DeclaredAxis], counting: list[DeclaredAxis], layout: ArrayLayout
) -> None:
    """Refuse to move mass along an axis whose name says that it holds channels or images."""
    as_pixels = f"To move mass along it, say --shape {size_text(layout.shape)}"
    for axis in pixels:
        if axis.kind == "channel" and len(pixels) > 1:  # On their own, bands are a spectrum.
            raise AmbiguousInput(f"has channels along {axis.name}. {WAYS_OUT}. {as_pixels}")
        if axis.kind in _COUNTING and counting and all(it.kind not in _COUNTING for it in counting):
            # A row along time is a series, and may well be meant as a histogram.
            is_series = len(pixels) == 1 and axis.kind == "time"
            if not is_series or any(it.key in _PLANE for it in counting):
                raise AmbiguousInput(
                    f"has the axis {axis.name} among those of an image. If it counts the images, "
                    f"put it first. {as_pixels}"
                )


def _name(stack: Stack, array: LazyArray, counting: dict[int, DeclaredAxis]) -> None:
    """Name the images by the coordinates of the axes that count them, unless two would be equal."""
    parts = [
        texts(np.arange(array.shape[place]) if axis.positions is None else axis.positions)
        for place, axis in counting.items()
    ]
    if array.date is not None and not any(axis.kind == "time" for axis in counting.values()):
        parts.insert(0, texts(array.date))
    names = list(map(" ".join, itertools.product(*parts)))
    if len(set(names)) == len(names):
        stack.names, stack.numbered = names, True
        stack.is_dated = any(_DATE.match(text) for part in parts for text in part[:1])


def texts(values: np.ndarray) -> list[str]:
    """Values as names. Each date is written without regard to the others, so appends keep it."""
    if values.dtype.kind == "M":  # Dates saved as floats are a little off, so round them.
        values = np.datetime_as_string(values + np.timedelta64(500, "us"), "ms")
    names = []
    for value in values if values.dtype.kind in "mf" else values.tolist():
        text = value.isoformat() if hasattr(value, "isoformat") else value
        text = text.decode(errors="backslashreplace") if isinstance(text, bytes) else str(text)
        if re.fullmatch(_DATE.pattern + r"T[\d:.]+", text):
            text = re.sub(r"(T00:00)?:00$", "", re.sub(r"\.0+$", "", text))
        names.append(text)
    return names
