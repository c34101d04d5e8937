"""Holding a real run in the middle of a tile, and seeing what it has done."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import otdist
from otdist.store.marks import all_marks
from otdist.store.store import Store
from tests.processes import is_alive, wait_until

# Python runs sitecustomize.py at its start, in the driver and in every worker.
HOOK = """\
import os, sys, time

TICKETS = os.path.join(os.path.dirname(__file__), "tickets")

def take_a_ticket():
    for name in os.listdir(TICKETS):
        try:
            return os.unlink(os.path.join(TICKETS, name)) is None
        except FileNotFoundError:
            pass

def wait_before_marking(event, arguments):
    if event == "open" and "/ledger/marks/" in str(arguments[0]) and arguments[2] & os.O_CREAT:
        while not take_a_ticket():
            time.sleep(0.02)

sys.addaudithook(wait_before_marking)
"""


class Gate:
    """Processes with its folder on their PYTHONPATH need a ticket to mark a tile as finished."""

    def __init__(self, folder):
        self.folder, self._tickets = folder, folder / "tickets"
        self._tickets.mkdir(parents=True)
        (folder / "sitecustomize.py").write_text(HOOK)

    def allow(self, tiles):
        """Exactly so many more, whatever was allowed before."""
        for ticket in self._tickets.iterdir():
            ticket.unlink(missing_ok=True)
        for number in range(tiles):
            (self._tickets / str(number)).touch()

    def open(self):
        self.allow(1000)

    def let_through(self, tiles, driver=None):
        def is_through():
            assert driver is None or is_alive(driver), driver.communicate()
            return not any(self._tickets.iterdir())

        self.allow(tiles)
        wait_until(is_through, f"{tiles} more tiles", pause=0.01)


@dataclass
class Job:
    images: Path
    clean: np.ndarray
    store: Path | str

    @property
    def arguments(self):
        return [self.images, "-o", self.store, "--tile", 4]

    def marks(self):
        """Each says when its tile was solved, so a tile solved again has another."""
        store = Store.open(str(self.store))
        return set(all_marks(store.files, store.manifest))

    def assert_finished(self, keeping=frozenset()):
        """With the bits of the unbroken run, and no tile solved again whose mark is `keeping`."""
        matrix = otdist.open(self.store)
        assert matrix.to_numpy().tobytes() == self.clean.tobytes()
        kept = {mark.tile for mark in keeping}
        assert {mark for mark in self.marks() if mark.tile in kept} == keeping


def local_workers(driver):
    """The driver's children and theirs, but for a launcher that others were forked from."""
    return [each for each in driver.children(True) if is_alive(each) and not each.children()]
