"""Drivers, workers and shards are killed at random while a data set grows. Nothing is lost."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import zarr
from PIL import Image

import otdist
from otdist.store.store import Store
from tests.data import ROOT
from tests.processes import OTDIST, kill, started, wait_until, wait_until_gone

SEED = int(os.environ.get("OTDIST_FAULT_SEED", "1"))
IMAGES, FIRST_IMAGES, TILE = 96, 16, 4
ROUNDS = 3
KILLS_A_ROUND = {"append": 4, "driver": 3, "shard": 4, "worker": 5, "driver with workers": 1}


class Havoc:
    """A store and its input folder. After every kill, all that must always hold is checked."""

    def __init__(self, folder, gate, doomed):
        self.random = random.Random(SEED)
        self.kills = Counter()
        self.gate, self.doomed = gate, doomed
        self.source, self.store = folder / "images", folder / "killed.zarr"
        self.run = ["run", str(self.source), "-o", str(self.store), f"--tile={TILE}", "--append"]
        self.waiting = self._write_images(folder / "waiting")
        self.clean = otdist.run(folder / "waiting", folder / "clean.zarr", tile=TILE, workers=1)
        self.right = self.clean.to_numpy()
        self.solved = np.zeros((0, 0), bool)
        self.source.mkdir()
        self.add_images(FIRST_IMAGES)

    def add_images(self, count):
        for _ in range(count):
            path = self.waiting.pop()
            path.rename(self.source / path.name)

    def kill_an_append(self):
        """It dies while it stages, or soon after."""
        self.add_images(1)
        self._doom("append", [*self.run, "--workers=1"], changes=60)

    def kill_a_driver(self):
        self._doom("driver", [*self.run, "--workers=1"], changes=90)

    def kill_shards(self):
        """Perhaps the same shard twice, and perhaps while an append changes the store."""
        shards = [f"--shard={self.random.randrange(3)}/3" for _ in range(2)]
        commands = [["work", str(self.store), shard] for shard in shards]
        if self.random.random() < 0.4:
            self.add_images(1)
            commands.append(["init", *self.run[1:]])
        self._doom("shard", *commands, changes=25)

    def kill_workers_then_their_driver(self):
        self.add_images(6)
        with started(*OTDIST, *self.run, "--workers=2") as driver:
            for _ in range(KILLS_A_ROUND["worker"]):
                self._run_for_a_moment(driver)
                family = wait_until(lambda: driver.children(recursive=True), "workers")
                kill(self.random.choice(family))
                self.kills["worker"] += 1
            self._run_for_a_moment(driver)
            family = driver.children(recursive=True)
            driver.kill()
            self.kills["driver with workers"] += 1
            wait_until_gone(family)
            assert "Giving up" not in driver.communicate()[1]
        self.check()

    def check(self, *, raced=False):
        """Every cell is NaN or right. Only a late writer may turn a finished one back."""
        try:
            matrix = otdist.open(self.store)
        except otdist.InputError:
            assert not self.solved.size, "only the first init may be cut short so"
            return
        count = len(matrix)
        cells = zarr.open_array(self.store / "distance", mode="r")[:count, :count]
        order = [self.clean.names.index(name) for name in matrix.names]
        assert np.all(np.isnan(cells) | (cells == self.right[np.ix_(order, order)]))
        assert raced or not np.isnan(cells[np.nonzero(self.solved)]).any()
        tiles_done = Store.open(str(self.store)).tally().pairs_left() == 0
        marked = np.triu(np.kron(tiles_done, np.ones((TILE, TILE), bool))[:count, :count])
        self.solved = marked & ~np.isnan(cells)

    def _doom(self, kind, *commands, changes):
        orders = [[command, self.random.randint(1, changes)] for command in commands]
        print(json.dumps(orders), file=self.doomed.stdin, flush=True)
        codes = json.loads(self.doomed.stdout.readline())
        assert set(codes) <= {0, 75, -signal.SIGKILL}, (orders, codes)
        self.kills[kind] += codes[:2].count(-signal.SIGKILL)
        self.check(raced=len(commands) > 2)
        if not any(codes) and otdist.open(self.store).status().complete:
            self.add_images(1)
            self._doom("append", ["init", *self.run[1:]], changes=200)

    def _run_for_a_moment(self, driver):
        self.gate.let_through(1, driver)
        self.gate.allow(1)
        time.sleep(self.random.uniform(0, 0.04))

    def _write_images(self, folder):
        """Their paths in a random order, so that new names sort between the old."""
        folder.mkdir()
        pixels = np.random.default_rng(SEED).integers(0, 4, (IMAGES, 6, 9), dtype=np.uint8) * 60
        paths = [folder / f"{number:03d}.png" for number in range(IMAGES)]
        for path, image in zip(paths, pixels, strict=True):
            Image.fromarray(image).save(path)
        return self.random.sample(paths, IMAGES)


def test_random_kills_lose_nothing(tmp_path, gate):
    server = [sys.executable, "-P", ROOT / "tests" / "cluster" / "doomed.py"]
    ungated = os.environ | {"PYTHONPATH": str(ROOT)}
    with started(*server, stdin=subprocess.PIPE, stderr=None, env=ungated) as doomed:
        havoc = Havoc(tmp_path, gate, doomed)
        acts = {
            "append": havoc.kill_an_append,
            "worker": havoc.kill_workers_then_their_driver,
            "shard": havoc.kill_shards,
            "driver": havoc.kill_a_driver,
        }
        for rounds in range(1, ROUNDS + 1):
            for kind, act in acts.items():
                while havoc.kills[kind] < rounds * KILLS_A_ROUND[kind]:
                    act()
    assert havoc.kills.total() >= 50

    havoc.add_images(len(havoc.waiting))
    matrix = otdist.run(havoc.source, havoc.store, tile=TILE, append=True, workers=1)
    assert sorted(matrix.names) == havoc.clean.names != matrix.names
    order = np.argsort(matrix.names)
    assert matrix.to_numpy()[np.ix_(order, order)].tobytes() == havoc.right.tobytes()
