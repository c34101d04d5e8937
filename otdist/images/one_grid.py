"""The option `regrid`: the data sets of one call, brought onto one grid."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from otdist.distance.support import RectilinearGrid, Support
from otdist.images import limits
from otdist.images.collecting.spool import Spool, check_room
from otdist.images.dataset import ImageSet
from otdist.images.placing import require_one_cell_size
from otdist.images.problems import naming, printable, size_text
from otdist.images.regridding.target import axes_of, covering_grid, covers
from otdist.images.regridding.transfer import Transfer
from otdist.util.errors import InputError
from otdist.util.memory import require_memory

_BYTES_PER_NEW_CELL = 48  # for its mass, its size, and its known and missing parts
_KEPT_TRANSFERS = 2  # Images on one grid come in runs, and a transfer may be large.


@contextmanager
def on_one_grid(rows: ImageSet, columns: ImageSet) -> Iterator[tuple[ImageSet, ImageSet]]:
    """Both sets on one grid, or as they are without `regrid`. They may be the same set.

    The grid joins their frame, so that images which are read later are brought to it too.
    """
    # The columns were read last, so their frame has what either input declares.
    frame, regrid = columns.frame, columns.options.regrid
    if regrid is None:
        yield rows, columns
        return
    supports, needs = _supports_of(rows, columns), columns.options.needs
    on_globe = needs.measures_on_globe(frame)
    if needs.pixel_rule.keeps_scale and needs.density is None and not on_globe:
        require_one_cell_size(supports)
    with naming(rows.source):
        grid = frame.target or covering_grid(supports, regrid, on_globe)
    require_memory(
        _BYTES_PER_NEW_CELL * grid.size,
        f"Regridding to {size_text(grid.shape)} cells",
        "Give --regrid a larger step.",
    )
    transfer = lru_cache(_KEPT_TRANSFERS)(partial(Transfer.between, grid=grid, on_globe=on_globe))
    with ExitStack() as spools:
        done = []
        for images in dict.fromkeys((rows, columns)):
            if frame.target:
                _require_covered(images, grid, on_globe)
            if set(images.supports) != {grid}:
                spool = spools.enter_context(closing(Spool()))
                with naming(images.source):
                    images = _regridded(images, grid, transfer, spool)
            done.append(replace(images, supports=[grid], frame=frame._replace(target=grid)))
        yield done[0], done[-1]


def coarser_step(rows: ImageSet, columns: ImageSet) -> float:
    """A round step for `regrid`, whose cells are about twice as wide as the coarsest now."""
    on_globe = columns.options.needs.measures_on_globe(columns.frame)
    with naming(rows.source):
        coarsest = covering_grid(_supports_of(rows, columns), "coarsest", on_globe)
    steps = [axis.step for axis in axes_of(coarsest, on_globe)]
    return float(f"{2 * math.prod(steps) ** (1 / len(steps)):.2g}")


def _supports_of(rows: ImageSet, columns: ImageSet) -> list[Support]:
    supports = list(dict.fromkeys([*rows.supports, *columns.supports]))
    if columns.frame.is_placed and any(support.counts_pixels for support in supports):
        raise InputError(
            "Only some of the images declare where their cells lie, so --regrid cannot place the "
            "others. Give coordinates to all of them."
        )
    if len({support.dimensions for support in supports}) > 1:
        raise InputError("The images differ in their number of axes. Keep only one kind.")
    if not (columns.frame.is_placed or columns.options.align) and len(supports) > 1:
        raise InputError(
            "The images differ in shape, and do not say where they lie. Add --align middle to lay "
            "their middles on each other, or stretch them with --resize."
        )
    return supports


def _require_covered(images: ImageSet, grid: RectilinearGrid, on_globe: bool) -> None:
    for support in dict.fromkeys(images.supports):
        with naming(images.source):
            if covers(grid, support, on_globe):
                continue
        raise InputError(
            f"{_name(images, images.supports.index(support))} reaches beyond the grid of "
            f"{printable(images.frame.owner or 'the earlier images')}, and would lose mass. Crop "
            "it, or start afresh with all of the images."
        )


def _regridded(
    images: ImageSet, grid: RectilinearGrid, transfer: Callable[[Support], Transfer], spool: Spool
) -> ImageSet:
    needs = images.options.needs
    density = needs.weighs_by_size(images.frame)
    check_room(len(images), np.broadcast_to(0.0, grid.shape))
    step = limits.images_per_piece([max(images.largest_size, grid.size)])
    for start in range(0, len(images), step):
        piece = images.images(start, start + step)
        moved = [
            values if support == grid else transfer(support).apply(values, density)
            for support, values, _ in piece.groups
        ]
        values = piece.in_order(moved).astype(float, copy=False)
        for index, fault in needs.pixel_rule.faults(values).items():
            raise InputError(
                f"{_name(images, start + index)} {fault} once it is regridded. Give --regrid a "
                "smaller step, or remove the image."
            )
        spool.append(values, grid)
    dtype = np.dtype(float)
    return replace(images, dtype=dtype, read=partial(spool.read, dtype=dtype))


def _name(images: ImageSet, index: int) -> str:
    return f"Image {printable(images.names[index])} of {printable(images.source)}"
