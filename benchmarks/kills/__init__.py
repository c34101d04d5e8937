"""SIGKILL of drivers, shards and workers at random moments, for every product."""

import contextlib
import gc
import io
import itertools
import math
import random
import shutil
import signal
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import otdist
from benchmarks.harness import Table
from benchmarks.kills.victims import Victim, await_events, call, serve_as_worker
from benchmarks.kills.witness import State, Witness
from otdist.execution.keys import new_key, tls_settings
from otdist.store.store import Store
from tests.servers.dask import dask_cluster, dask_settings

IMAGES = np.random.default_rng(0).integers(1, 256, (14, 4, 5), np.uint8)
# Each step's flags, and the image in each file. A sync deletes, replaces, renames and adds.
STEPS = [
    ([], dict(zip("bcdef", range(5), strict=True))),
    (["--append"], dict(zip("bcdefah", range(7), strict=True))),
    (["--sync"], {"a": 5, "c": 7, "d": 2, "e": 3, "g": 4, "h": 6, "i": 8}),
    (["--sync"], {"a": 5, "d": 2, "e": 9, "h": 6, "j": 8, "k": 10}),
]
COLUMNS = ["Init", "Append", "Sync", "Solving", "Aggregating", "Finished"]
MOST_WORKER_KILLS = 4  # in one run, which gives up a tile whose worker dies again and again


@dataclass(frozen=True)
class Product:
    title: str
    whole: tuple  # the command for all stages
    flags: tuple = ()
    init: tuple = ("init",)


PRODUCTS = [
    Product("Matrix", ("run",)),
    Product(
        "Matrix of two sets, Sinkhorn",
        ("run",),
        ("--solver", "sinkhorn", "--reg", 1, "--against", "others.npy"),
    ),
    Product("Neighbours", ("neighbors",), ("-k", 2)),
    Product("Embedding", ("embed",), init=("embed", "--init")),
]


def run(quick, kills=1000, seed=0):
    kills = 60 if quick else kills
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        folder = Path(name).resolve()
        _write_inputs()
        clean = {product: _clean_states(product, folder / "out.zarr") for product in PRODUCTS}
        _require_right(clean[PRODUCTS[0]][-1], clean[PRODUCTS[2]][-1])
        key = new_key()
        with dask_settings(tls_settings(key)), dask_cluster(folder, "tls") as cluster:
            killer = Killer(folder / "out.zarr", cluster.address, key, random.Random(seed))
            gc.freeze()  # or each child would copy the pages that it searches for garbage
            try:
                jobs = itertools.product(("driver", "shard", "worker", "worker"), PRODUCTS)
                for aim, product in itertools.cycle(jobs):
                    if killer.kills.total() >= kills:
                        break
                    killer.see_through(product, aim, clean[product], kills)
            finally:
                killer.close()
    return [_table(killer)]


class Killer:
    def __init__(self, store, scheduler, key, chance):
        self.kills, self.wrong, self.lost = Counter(), Counter(), Counter()
        self.jobs = 0
        self._store, self._scheduler, self._chance = store, scheduler, chance
        self._key = key
        self._workers, self._commands = [], []

    def see_through(self, product, aim, clean, most_kills):
        """One store's life. Now and then a sync comes while the step before is unfinished."""
        shutil.rmtree(self._store, ignore_errors=True)
        self._product, self._most_kills = product, most_kills
        self._witness = witness = Witness(self._store, clean)
        for step in range(len(STEPS)):
            may_leave = 0 < step < len(STEPS) - 1 and self._chance.random() < 0.3
            stages = self._stages(aim, step)
            if all(self._until_done(*stage, step, may_leave) for stage in stages):
                assert witness.look(step) == "Finished"
        self._until_done("driver", [["verify", self._store, "--sample", 5]], step, False)
        self.wrong[product] += witness.wrong
        self.lost[product] += witness.lost
        self.jobs += 1

    def close(self):
        for victim in (*self._commands, *self._workers):
            victim.kill()

    def _stages(self, aim, step):
        """Each is a role, and the commands that run side by side."""
        job, store = _arguments(self._product, step, self._store), self._store
        if aim == "driver":
            return [("driver", [[*self._product.whole, *job, "--workers", 1]])]
        if aim == "worker":
            return [("client", [[*self._product.whole, *job, "--scheduler", self._scheduler]])]
        return [
            ("driver", [[*self._product.init, *job]]),
            ("shard", [["work", store, "--shard", f"{share}/2"] for share in range(2)]),
            ("driver", [["aggregate", store, "--workers", 1]]),
        ]

    def _until_done(self, role, commands, step, may_leave):
        """Repeat what is killed, as a user would. False where the user moves on instead."""
        starts = [partial(Victim, role, partial(call, each), self._store) for each in commands]
        self._commands = running = [start() for start in starts]
        worker_kills = 0
        for earlier in itertools.count():
            workers = self._living_workers() if role == "client" else []
            # Staging starts afresh each time, so a driver's kills must come later and later.
            reach = {"driver": 60 + 15 * earlier, "shard": 8, "client": 20}[role]
            events = self._chance.randint(1, reach)
            if self.kills.total() >= self._most_kills:
                events = math.inf
            victim = await_events([*running, *workers], events, running)
            if victim is None:
                break
            if victim in workers and worker_kills >= MOST_WORKER_KILLS:
                continue
            if victim.role == "client" and self._chance.random() < 0.9:  # or it would never end
                continue
            time.sleep(self._chance.uniform(0, 0.003))
            if not victim.kill():
                continue
            self._look_after(victim, step)
            worker_kills += victim in workers
            if may_leave and self._chance.random() < 0.4:
                for each in running:
                    each.kill()
                return False
            if victim in running:
                place = running.index(victim)
                running[place] = starts[place]()
        for each, arguments in zip(running, commands, strict=True):
            assert each.code == 0, f"{arguments} ended with {each.code}:\n{each.said}"
        return True

    def _living_workers(self):
        self._workers = [each for each in self._workers if each.code is None]
        while len(self._workers) < 2:
            serve = partial(serve_as_worker, self._scheduler, self._key)
            self._workers.append(Victim("worker", serve, self._store))
        return self._workers

    def _look_after(self, victim, step):
        """With the others held still, since a look at the store takes many reads."""
        others = (*self._commands, *self._workers)
        for each in others:
            each.signal(signal.SIGSTOP)
        stage = self._witness.look(step)
        for each in others:
            each.signal(signal.SIGCONT)
        if stage == "Staging":
            stage = COLUMNS[min(step, 2)]
        self.kills[self._product, victim.role.replace("client", "driver"), stage] += 1


def _write_inputs():
    np.save("others.npy", IMAGES[11:])
    for step, (_, files) in enumerate(STEPS):
        Path(str(step)).mkdir()
        for name, number in files.items():
            Image.fromarray(IMAGES[number]).save(f"{step}/{name}.png")


def _arguments(product, step, store):
    flags = STEPS[step][0]
    return [step, "-o", store, "--tile", 3, *product.flags, *flags, *["--allow-drop"] * (step > 1)]


def _clean_states(product, store):
    """This also imports and compiles all that the victims need."""
    states = []
    for step in range(len(STEPS)):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            assert not call([*product.whole, *_arguments(product, step, store), "--workers", 1])
        states.append(State.of(Store.open(str(store))))
    shutil.rmtree(store)
    return states


def _require_right(matrix, neighbours):
    right = otdist.pairwise(IMAGES[list(STEPS[-1][1].values())])
    assert np.array_equal(matrix.cells["distance"], right)
    assert np.array_equal(neighbours.cells["distance"], np.sort(right)[:, 1:3])


def _table(killer):
    def row(title, products):
        mine = [(key, count) for key, count in killer.kills.items() if key[0] in products]
        roles = [
            sum(n for key, n in mine if key[1] == role) for role in ("driver", "shard", "worker")
        ]
        stages = [sum(n for key, n in mine if key[2] == stage) for stage in COLUMNS]
        faults = [sum(counts[each] for each in products) for counts in (killer.wrong, killer.lost)]
        return [title, *(f"{n:,}" for n in (sum(roles), *roles, *stages, *faults))]

    note = (
        f"This test ends {killer.kills.total():,} processes with SIGKILL, over {killer.jobs} jobs "
        "on a local disk. Each job has five to seven images, in tiles of side 3. It is created, "
        "appended to and synced twice, by one driver, by two shards, or on two Dask workers. "
        "The test picks at random one of the victim's changes to the store, or one of a worker's "
        "reads, and kills the victim up to 3 ms later. It then repeats the command, or now and "
        "then leaves it unfinished for the next sync.\n\nAfter each kill, the store must hold "
        "either the old images or the new ones. Each solved cell, and the summary, must equal "
        "those of a job without kills. The cells are read by otdist and, except in a neighbour "
        "store, also by plain Zarr. A finished tile counts as lost if it ever becomes unsolved "
        "or is solved again. Each job ends with `verify`.\n\nThe columns from Drivers to Workers "
        "count the kills by their victim. Those from Init to Finished count them by the stage "
        "that the store was in."
    )
    columns = ["Product", "Kills", "Drivers", "Shards", "Workers", *COLUMNS]
    rows = [*(row(each.title, [each]) for each in PRODUCTS), row("All", PRODUCTS)]
    return Table("Random kills", note, [*columns, "Wrong cells", "Lost tiles"], rows)
