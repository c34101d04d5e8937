"""The task of `verify`: read a row of tiles, and solve a random sample of its pairs again."""

from dataclasses import dataclass, field

import numpy as np

from otdist.distance.distance import Distance
from otdist.execution.task import checkpoint
from otdist.pipeline.rescaled_copies import doubtful_cells
from otdist.pipeline.tile_task import blank_cells, solver_for
from otdist.store.checked_reads import read_chunk
from otdist.store.inspection import tile_fault
from otdist.store.store import Handle, Store
from otdist.store.tiling import Tile

# Another processor, or a later release, may round differently or stop an iteration later.
_RELATIVE_SLACK = {"float64": 1e-9, "float32": 1e-6}


@dataclass
class RowCheck:
    faults: dict[Tile, str] = field(default_factory=dict)
    tiles: int = 0
    recomputed: int = 0


def check_row(handle: Handle, share: float | None, row: int) -> RowCheck:
    """`share` of each tile's solved pairs are solved again, and the doubtful ones. None: none."""
    store, check = handle.open(), RowCheck()
    random = np.random.default_rng()  # unseeded, so that each verify looks at other pairs
    for tile in (Tile(row, column) for column in range(store.tiling.grid[1])):
        checkpoint()
        if not store.tiling.is_solved(tile) or not store.marks(tile):
            continue
        check.tiles += 1
        fault = tile_fault(store, tile)
        if fault is None and share is not None:
            # Rounded at random, so that a small share of many small tiles still adds up.
            count = int(share * store.tiling.pairs(tile) + random.random())
            fault, recomputed = _wrong_value(store, tile, count, random)
            check.recomputed += recomputed
        if fault is not None:
            check.faults[tile] = fault
    return check


def _wrong_value(
    store: Store, tile: Tile, count: int, random: np.random.Generator
) -> tuple[str | None, int]:
    """A wrong value among `count` pairs and the doubtful ones, and how many were tried."""
    wanted = doubtful_cells(store, tile)
    if not count and not wanted.any():
        return None, 0
    stored = read_chunk(store, tile)
    solved = stored.converged & store.tiling.solved_cells(tile)
    wanted.flat[random.choice(np.flatnonzero(solved), min(count, solved.sum()), False)] = True
    wanted &= solved
    chosen = np.flatnonzero(wanted)
    cells = blank_cells(store, tile)
    solver_for(store).fill(tile, wanted, cells)
    theirs, ours = stored.value.flat[chosen], cells["distance"].flat[chosen]
    power = 2 if store.settings.root else 1  # the slack holds for the value before the root
    agree = np.isclose(
        theirs.astype(float) ** power,
        ours.astype(float) ** power,
        rtol=_RELATIVE_SLACK[store.dtype.name],
        atol=_absolute_slack(store.settings),
    )
    if agree.all():
        return None, len(chosen)
    first = int(np.argmin(agree))
    row, column = np.unravel_index(chosen[first], wanted.shape)
    cell = f"[{store.tiling.rows(tile).start + row}, {store.tiling.columns(tile).start + column}]"
    return f"cell {cell} holds {theirs[first]:.12g}, and should be {ours[first]:.12g}", len(chosen)


def _absolute_slack(distance: Distance) -> float:
    geometry = distance.geometry
    rounding = 1e-14 * geometry.maximum
    costs = geometry.between(np.array(0), np.arange(geometry.sizes[1]))
    if distance.method.exact and costs.any():
        # A huge cost that only forbids a move must not hide an error of ordinary size.
        rounding = min(rounding, 1e-6 * costs[costs > 0].min())
    return rounding + distance.method.slack(geometry)
