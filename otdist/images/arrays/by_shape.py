"""Which axes of an array are the images, their pixels and their colours, judged by its shape.

Where two readings are plausible this raises an `AmbiguousInput` that names the option for each.
"""

import math
from dataclasses import replace

from otdist.images.arrays.slicing import ArrayLayout
from otdist.images.needs import Lengths
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, Unreadable, size_text
from otdist.images.stack import Role
from otdist.util.progress import counted

_LEAST_PICTURE_SIDE = 8  # A grid with a shorter side is not suspected of being a colour picture.
_MOST_CHANNELS = 5
_LEAST_POINTS = 20


def may_be_colour(shape: Shape) -> bool:
    """Whether one image of this shape could as well be a picture with channels, first or last."""
    if len(shape) != 3 or shape[1] < _LEAST_PICTURE_SIDE:
        return False
    return (shape[2] in (3, 4) and shape[0] >= _LEAST_PICTURE_SIDE) or (
        shape[0] == 3 and shape[2] >= _LEAST_PICTURE_SIDE
    )


def may_hold_channels(shape: Shape) -> bool:
    """Whether a volume of this shape has a first or last axis that is as short as channels are."""
    if len(shape) != 3 or sorted(shape)[1] < _LEAST_PICTURE_SIDE:
        return False
    return 1 < min(shape[0], shape[2]) <= _MOST_CHANNELS


def may_be_points(shape: Shape) -> bool:
    """Whether one image of this shape could as well be the coordinates of points."""
    return len(shape) == 2 and shape[0] >= _LEAST_POINTS and shape[1] in (2, 3)


def refuse_possible_points(shape: Shape, options: ReadOptions) -> None:
    """For an image whose axes have no names. A spacing or a cost matrix says that it is a grid."""
    is_grid = options.needs.lengths is Lengths.GIVEN or options.needs.shape_is_irrelevant
    if may_be_points(shape) and options.shape is None and not (is_grid or options.color):
        raise AmbiguousInput(
            f"has {shape[0]:,} rows of {shape[1]} numbers as one image, which look like the "
            "coordinates of points. If they are, say --position-columns all, or give them as "
            f"otdist.Points(positions). For a narrow image, say --shape {size_text(shape)}"
        )


def axes_in_memory(shape: Shape, options: ReadOptions, role: Role) -> ArrayLayout:
    """An array given in Python is taken as it is: one image, or (count, *image)."""
    _check_not_empty(shape)
    if options.color or options.shape is not None:
        return _stated_axes(shape, options, role)
    counting = (0,) if role is Role.DATA_SET else ()
    image = shape[len(counting) :]
    if not 1 <= len(image) <= 3:
        wanted = "an axis that counts the images, then " if counting else ""
        raise AmbiguousInput(
            f"has shape {shape}, and must have {wanted}one to three axes of pixels"
        )
    if options.volumes and len(image) != 3:
        if len(shape) == 3:
            return ArrayLayout((), shape)
        raise AmbiguousInput(f"has shape {shape}, and volumes=True needs three axes of pixels")
    if options.histogram == "lab" and len(image) == 3 and not options.volumes:
        return _stated_axes(shape, replace(options, color=True), role)
    if not options.volumes and may_be_colour(image):
        raise AmbiguousInput(
            f"has shape {shape}, which could be colour or a volume. Say which: color=True or "
            "volumes=True; or take one channel with channel=N, or each with "
            'channel="each"'
        )
    if len(image) == 3 and len(options.resize or ()) == 2:
        image = _without_unit_channel(image)
    return ArrayLayout(counting, image)


def axes_in_file(
    shape: Shape, options: ReadOptions, role: Role, *, matlab: bool = False
) -> ArrayLayout:
    """The reading of an array in a file. MATLAB users often count images along the last axis."""
    _check_not_empty(shape)
    if options.color or options.shape is not None:
        return _stated_axes(shape, options, role, matlab)
    if options.volumes:
        return _volume_axes(shape, matlab)
    if options.histogram == "lab" and len(shape) == 4:
        return _stated_axes(shape, replace(options, color=True), role, matlab)
    if len(shape) == 2 and role is Role.DATA_SET:
        return _flat_axes(shape, options, matlab)
    if len(shape) <= 2:
        if role is Role.DATA_SET:
            raise AmbiguousInput(
                f"holds a single row of {shape[0]:,} numbers, as a file of labels does. If it is "
                "an image, give its --shape"
            )
        return ArrayLayout((), shape)
    if len(shape) == 3:
        return _three_axes(shape, role, matlab)
    if len(shape) == 4 and matlab and shape[2] == 1:
        return ArrayLayout((3,), shape[:2])
    if len(shape) == 4 and 1 in (shape[1], shape[3]):
        return ArrayLayout((0,), _without_unit_channel(shape[1:]))
    raise AmbiguousInput(
        f"holds a {size_text(shape)} array, which could be colour images or volumes. Say which: "
        f"--color or --volumes; --channel N for one channel; or --channel each, or "
        f"--shape {size_text(shape[-2:])}, to take every plane as an image"
    )


def channel_axis(shape: Shape, options: ReadOptions, role: Role) -> list[int]:
    """Find the channels among unnamed axes: a short axis just before or after the image's."""
    rank = len(options.shape) if options.shape else 3 if options.volumes else 2
    if len(shape) <= rank + (role is Role.DATA_SET):
        return []
    images = {len(shape) - 1 - rank: shape[-rank:], len(shape) - 1: shape[-1 - rank : -1]}
    places = [
        place
        for place, image in images.items()
        if image == options.shape or (not options.shape and shape[place] < min(*image, 9))
    ]
    if len(places) != 1:
        answers = " or ".join(f"--shape {size_text(image)}" for image in images.values())
        raise AmbiguousInput(
            f"has shape {shape}. To show which axis has the channels, add {answers}"
        )
    return places


def _check_not_empty(shape: Shape) -> None:
    if not shape:
        raise Unreadable("is a single number, not an image")
    if 0 in shape:
        raise Unreadable(f"is empty: its shape is {shape}")


def _without_unit_channel(image: Shape) -> Shape:
    return image[:2] if image[2] == 1 else image[1:] if image[0] == 1 else image


def _three_axes(shape: Shape, role: Role, matlab: bool) -> ArrayLayout:
    first, last = f"--shape {size_text(shape[1:])}", f"--shape {size_text(shape[:2])}"
    if role is Role.DATA_SET and not matlab:
        if shape[2] in (3, 4) and may_be_colour(shape):
            raise AmbiguousInput(
                f"holds a {size_text(shape)} array: one colour image (say --color), or "
                f"{shape[0]:,} narrow images (say {first})"
            )
        return ArrayLayout((0,), shape[1:])
    if role is Role.DATA_SET:
        if shape[1] == shape[2] != shape[0]:
            return ArrayLayout((0,), shape[1:])
        if shape[0] == shape[1] != shape[2] and not may_be_colour(shape):
            return ArrayLayout((2,), shape[:2])
        raise AmbiguousInput(
            f"holds a {size_text(shape)} array, whose first or last axis could count the images. "
            f"Say which: {first} or {last}; or --color for one colour image"
        )
    if 1 in (shape[0], shape[2]):
        return ArrayLayout((), _without_unit_channel(shape))
    answers = ["--volumes for one volume"]
    if shape[2] in (3, 4) or shape[0] in (3, 4):
        answers.append("--color for one colour image")
    answers.append("--channel N for one channel")
    if role is not Role.IMAGE:
        answers.append(f"{last if matlab else first} for a stack of images")
    raise AmbiguousInput(
        f"holds a {size_text(shape)} array. Say what it is: {', or '.join(answers)}"
    )


def _volume_axes(shape: Shape, matlab: bool) -> ArrayLayout:
    if len(shape) < 3:
        raise AmbiguousInput(
            f"holds a {size_text(shape)} array, and --volumes needs three axes. For one flat "
            "volume a row, give --shape DxHxW"
        )
    if matlab and len(shape) > 3 and len(set(shape[-3:])) > 1:
        if len(set(shape[:3])) == 1:
            return ArrayLayout(tuple(range(len(shape) - 1, 2, -1)), shape[:3])
        raise AmbiguousInput(
            f"holds a {size_text(shape)} array, whose first or last axis could count the "
            f"volumes. Say which: --shape {size_text(shape[-3:])} or --shape {size_text(shape[:3])}"
        )
    return ArrayLayout(tuple(range(len(shape) - 3)), shape[-3:])


def wants_volumes(volume: Shape, section: Shape, options: ReadOptions) -> bool:
    """Whether to read a NIfTI or MRC file of volumes as such, rather than as their sections."""
    stated = options.shape
    if stated not in (None, volume, section):
        raise AmbiguousInput(
            f"holds {size_text(volume)} voxels, not images of --shape {size_text(stated)}. To "
            "change the size of images, use --resize"
        )
    if options.volumes or stated is not None:
        return options.volumes or stated == volume
    raise AmbiguousInput(
        f"holds a {size_text(volume)} volume. Add --volumes to compare volumes, or --shape "
        f"{size_text(section)} to take each section as an image"
    )


def square_side(size: int) -> int | None:
    side = math.isqrt(size)
    return side if side > 1 and side * side == size else None


def _flat_axes(shape: Shape, options: ReadOptions, matlab: bool) -> ArrayLayout:
    rows, columns = shape
    side = square_side(columns)
    other_side = square_side(rows) if matlab else None
    if side is None and options.needs.shape_is_irrelevant and not matlab:
        return ArrayLayout((0,), (columns,))
    if side is None:
        answers = {
            "HxW": f"one image a row{_examples(columns)}",
            f"{columns}": "one 1-D histogram a row",
            f"{rows}x{columns}": "a single image",
        }
        if other_side:
            answers[f"{other_side}x{other_side}"] = "one image a column"
        raise AmbiguousInput(
            f"has {counted(rows, 'row')} of {columns:,} numbers, and {columns:,} is not a square. "
            + _say_what_it_holds(answers)
        )
    if options.needs.shape_is_irrelevant and not other_side:
        return ArrayLayout((0,), (side, side), by_columns=options.order == "columns")
    answers = {f"{side}x{side}": "one image a row", f"{columns}": "one 1-D histogram a row"}
    if other_side and other_side != side:
        answers[f"{other_side}x{other_side}"] = "one image a column"
    answers[f"{rows}x{columns}"] = "a single image"
    raise AmbiguousInput(
        f"has {counted(rows, 'row')} of {columns:,} numbers. {_say_what_it_holds(answers)}"
    )


def _say_what_it_holds(answers: dict[str, str]) -> str:
    ways = "; ".join(f"--shape {size} for {meaning}" for size, meaning in answers.items())
    return f"Say what it holds: {ways}; --position-columns for one point a row"


def _examples(size: int) -> str:
    for short in range(min(math.isqrt(size), 2**16), 1, -1):
        if size % short == 0:
            return f" (such as {size // short}x{short} or {short}x{size // short})"
    return ""


def _stated_axes(
    shape: Shape, options: ReadOptions, role: Role, matlab: bool = False
) -> ArrayLayout:
    """The reading that `color` and `shape` describe."""
    wanted = options.shape
    if not options.color:
        assert wanted is not None
        return _fit(dict(enumerate(shape)), wanted, options, matlab)
    rank = len(wanted) if wanted else 3 if options.volumes else 2
    if len(shape) <= rank:
        if role not in (Role.DATA_SET, Role.IMAGE) and len(shape) == rank:
            return ArrayLayout((), shape)  # It is a grey image among colour ones.
        raise AmbiguousInput(f"has shape {shape}, with no axis left for --color")
    # Channels come last, first, or in MATLAB between the pixels and the count.
    places = [len(shape) - 1, len(shape) - 1 - rank]
    if matlab:
        places.append(rank)
    readings = []
    for channel in dict.fromkeys(places):
        if shape[channel] not in (1, 3, 4):
            continue
        others = {axis: length for axis, length in enumerate(shape) if axis != channel}
        lengths = tuple(others.values())
        image = lengths[:rank] if matlab and channel == rank else lengths[-rank:]
        if wanted in (None, image):
            readings.append(replace(_fit(others, image, options, matlab), channel=channel))
    if not readings:
        raise AmbiguousInput(
            f"has shape {shape}, and --color needs an axis of 3 (RGB) or 4 (RGBA) just before or "
            "after those of the image"
        )
    if len({reading.shape for reading in readings}) > 1 or (len(readings) > 1 and not wanted):
        answers = " or ".join(f"--shape {size_text(reading.shape)}" for reading in readings)
        raise AmbiguousInput(
            f"has shape {shape}, in which two axes could be the colours. Add {answers}"
        )
    return readings[0]


def _fit(lengths: dict[int, int], wanted: Shape, options: ReadOptions, matlab: bool) -> ArrayLayout:
    """Find images of shape `wanted` among the axes of `lengths`: at the end, else at the start."""
    axes, sizes, rank = tuple(lengths), tuple(lengths.values()), len(wanted)
    by_columns = options.order == "columns"
    at_start = sizes[:rank] == wanted
    if matlab and at_start and sizes[-rank:] == wanted and len(sizes) > rank > 1:
        return ArrayLayout(axes[: rank - 1 : -1], wanted)
    if sizes[-rank:] == wanted:
        return ArrayLayout(axes[:-rank], wanted)
    if sizes[-1] == math.prod(wanted):
        return ArrayLayout(axes[:-1], wanted, by_columns=by_columns)
    if sizes[-1] == 1 and sizes[-rank - 1 : -1] == wanted:
        return ArrayLayout(axes[: -rank - 1], wanted)
    if at_start:
        return ArrayLayout(axes[: rank - 1 : -1], wanted)
    if matlab and len(sizes) == 2 and sizes[0] == math.prod(wanted):
        return ArrayLayout(axes[1:], wanted, by_columns=by_columns)
    raise AmbiguousInput(
        f"has shape {size_text(sizes)}, which holds no images of --shape {size_text(wanted)} "
        f"({math.prod(wanted):,} pixels). To change the size of images, use --resize"
    )
