"""A child that is forked while another thread is at work does not wait for that thread."""

import threading
import time
from contextlib import contextmanager

import numba
import pytest
import zarr.core.sync
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock

import otdist
from otdist.distance import distance
from otdist.distance.geometry.grid import Grid
from tests.processes import in_a_forked_child

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")


@contextmanager
def another_thread(work, reached):
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    assert reached.wait(60)
    yield
    thread.join(60)
    assert not thread.is_alive()


def test_while_a_cached_property_is_computed(monkeypatch):
    reached, finish = threading.Event(), threading.Event()
    cached = Grid.maximum
    compute = cached.func

    def slowly(grid):
        if threading.current_thread() is not threading.main_thread():
            reached.set()
            finish.wait()
        return compute(grid)

    def largest_cost():
        return distance.make_distance((3,), (3,), spacing=2).geometry.maximum

    monkeypatch.setattr(cached, "func", slowly)
    with another_thread(largest_cost, reached):
        try:
            assert in_a_forked_child(largest_cost) == 4
        finally:
            finish.set()


@pytest.mark.parametrize("lock", [global_compiler_lock, ffi.lib._lock], ids=["numba", "llvm"])
def test_while_code_is_compiled(lock):
    reached = threading.Event()

    def compile_slowly():
        with lock:
            reached.set()
            time.sleep(0.3)

    with another_thread(compile_slowly, reached):
        assert in_a_forked_child(lambda: numba.njit(lambda x: x + 1)(1)) == 2


def test_while_a_module_is_imported(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text(
        "import otdist, time\notdist.reached.set()\ntime.sleep(0.3)\nLate = 7\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(otdist, "reached", threading.Event(), raising=False)
    monkeypatch.setitem(otdist._LOADED_ON_USE, "Late", "slow_to_import")
    with another_thread(lambda: otdist.Late, otdist.reached):
        assert in_a_forked_child(lambda: otdist.Late) == 7


def test_while_zarr_starts_its_loop(tmp_path):
    zarr.create_array(tmp_path, shape=(1,), dtype="u1", fill_value=7)
    with zarr.core.sync._get_lock():
        assert in_a_forked_child(lambda: zarr.open_array(tmp_path)[0]) == 7
