import time

import pytest

from otdist.store.marks import Mark
from otdist.store.status import Tally
from otdist.store.tiling import Tile, Tiling

TILING = Tiling((25, 25), 10, symmetric=True)


def mark(tile, extent=(10, 10), began=-2.0, ended=0.0, unconverged=0):
    """Times are in seconds from now."""
    times = (int(1000 * (time.time() + offset)) for offset in (began, ended))
    return Mark(Tile(*tile), extent, unconverged, 0, TILING.pairs(Tile(*tile), extent), *times)


def test_a_tile_counts_once_and_by_its_widest_mark():
    marks = [mark((0, 1), unconverged=3), mark((0, 1), unconverged=3), mark((0, 1), (10, 4))]
    status = Tally(TILING, [*marks, mark((2, 2), (3, 3)), mark((7, 9))]).status()
    assert (status.pairs_total, status.pairs_done, status.unconverged) == (325, 106, 3)
    assert (status.tiles_total, status.tiles_done, status.complete) == (6, 1, False)


def test_the_rate_adds_up_the_workers_and_leaves_out_an_earlier_run():
    earlier = mark((1, 1), began=-100, ended=-50)
    status = Tally(TILING, [earlier, mark((0, 1)), mark((0, 2), (10, 5))]).status()
    assert status.pairs_per_second == pytest.approx(75, rel=0.05)
    assert status.seconds_left == pytest.approx((325 - 205) / 75, rel=0.05)
    assert "pairs/s" in status.text() and "left" in status.text()


def test_a_run_that_ended_long_ago_has_no_rate():
    status = Tally(TILING, [mark((0, 1), began=-602, ended=-600)]).status()
    assert status.pairs_per_second is None and status.seconds_left is None


def test_a_status_is_a_mapping_of_its_json():
    status = Tally(TILING, []).status()
    assert dict(status) == status.to_json()
    assert "complete" in status and "finished" not in status
