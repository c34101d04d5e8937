"""What a worker checks before its first tile."""

import pytest

import otdist
from otdist.execution.remote import Requirement, pack_argument, pack_task, unpack_reply
from otdist.pipeline.tile_task import require_store
from otdist.store.faults import StoreNotVisible
from otdist.store.store import Handle


def test_a_driver_learns_by_type_that_a_remote_worker_cannot_see_the_store(tmp_path):
    absent = Handle(str(tmp_path / "absent.zarr"), "id", 0, "opening")
    task = pack_task(abs, [Requirement(require_store, (absent,))])
    with pytest.raises(otdist.RunError, match="cannot see the store") as raised:
        unpack_reply(task(pack_argument(1)))
    assert isinstance(raised.value.__cause__, StoreNotVisible)
