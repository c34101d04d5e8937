"""What point sets can be compared with, and under which keywords."""

from otdist.distance.support import GlobeCells, PointList, Support
from otdist.images.dataset import ImageSet
from otdist.images.placing import is_centred
from otdist.images.problems import printable
from otdist.util.errors import InputError
from otdist.util.options import Keywords

_WHY_NOT = {
    "spacing": "points have their own positions. Multiply the positions instead",
    "coords": "points have their own positions. Leave it out",
    "periodic": "it needs a grid, whose length gives the period. Leave it out",
    "mask": "it marks cells of a grid. Remove the points instead",
}


def keywords_for_points(solving: Keywords, *, beside_grids: bool) -> Keywords:
    """The keywords with the defaults of point sets. Those that need a grid are refused."""
    for name, reason in _WHY_NOT.items():
        if solving.get(name) is not None:
            raise InputError(f"{name} has no meaning for point sets, because {reason}.")
    cost = "euclidean" if solving.get("cost") is None else solving["cost"]
    if not isinstance(cost, str):
        raise InputError(
            "A cost matrix has no meaning for point sets, because their costs follow from their "
            "positions. Name a cost, or give only the weights as arrays."
        )
    if beside_grids:  # `density` then applies to the images alone.
        return solving | {"cost": cost}
    if solving.get("density"):
        raise InputError(
            "density has no meaning for point sets, because a point has no size. Leave it out."
        )
    return solving | {"cost": cost, "density": False}


def grids_beside_points(sets: list[ImageSet]) -> list[Support]:
    """The supports that are no point sets. Refuses whatever shares no space with the points."""
    members = (
        (images, index, support)
        for images in sets
        for index, support in enumerate(images.supports)
        if type(support) is PointList
    )
    first_set, first_index, first = next(members)
    grids: dict[Support, None] = {}
    for images in sets:
        for index, support in enumerate(images.supports):
            if type(support) is not PointList and support not in grids:
                if reason := _why_unplaced(support, sets[-1]):
                    raise InputError(
                        f"Point sets cannot be compared with {_name(images, index)}, which "
                        f"{reason}."
                    )
                grids[support] = None
            if support.dimensions != first.dimensions:
                raise InputError(
                    f"The dimensions differ: {first.dimensions} in {_name(first_set, first_index)}"
                    f", and {support.dimensions} in {_name(images, index)}. Give every point the "
                    "same number of coordinates."
                )
    return list(grids)


def _why_unplaced(grid: Support, last_read: ImageSet) -> str | None:
    """Why it is unknown where an image lies among points, and the way out."""
    frame, options = last_read.frame, last_read.options
    as_points = "Give its pixels as otdist.Points"
    if grid.counts_pixels:
        return f"declares no coordinates. {as_points}, or as a DataArray with coordinates"
    if isinstance(grid, GlobeCells) or frame.on_globe:
        if options.needs.on_globe:
            return None
        return "lies on the globe. If the points are (latitude, longitude), give --cost haversine"
    if is_centred(frame, options):
        return f"declares the size of its pixels, but not where they lie. {as_points}"
    if frame.has_offsets:
        return f"has axes that may run in any direction through space. {as_points}"
    return None


def _name(images: ImageSet, index: int) -> str:
    name, source = printable(images.names[index]), printable(images.source)
    return name if name == source else f"{name!r} of {source}"
