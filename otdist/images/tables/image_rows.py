"""The shape of the images in a table that has one image in each row."""

from collections.abc import Sequence

from otdist.images.arrays.by_shape import axes_in_file, square_side
from otdist.images.arrays.slicing import ArrayLayout
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput
from otdist.images.stack import Role
from otdist.images.tables.headings import bins_of


def axes_of_rows(
    size: Shape, titles: Sequence[str], is_surely_by_rows: bool, options: ReadOptions
) -> ArrayLayout:
    """The layout of a table with one image in each row. `titles` are any headings of its pixels."""
    side = square_side(size[1])
    if options.shape is None and not options.volumes:
        if not bins_of(titles).only_counts:
            return ArrayLayout((0,), size[1:])
        says_pixels = "pix" in "".join(titles[:1]).lower()
        if side and (says_pixels or (is_surely_by_rows and options.needs.shape_is_irrelevant)):
            return ArrayLayout((0,), (side, side), by_columns=options.order == "columns")
    axes = axes_in_file(size, options, Role.DATA_SET)
    if axes.counting != (0,):
        raise AmbiguousInput(
            f"has {size[0]:,} rows of {size[1]:,} pixels, which --shape does not fit"
        )
    return axes
