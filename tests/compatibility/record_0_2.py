"""How the files in release-0.2.0/ were made. Never make them with a later otdist.

mkdir RELEASE && git archive f13dda7 otdist | tar -x -C RELEASE
PYTHONPATH=RELEASE python tests/compatibility/record_0_2.py
"""

import contextlib
import json
import pickle
import shutil
import tempfile
from pathlib import Path

import calls_0_2 as calls
import numpy as np
from calls import command

import otdist


def save(name, record):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (calls.RECORDS / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_stores(folder):
    """Each store holds five images. What it holds once it has grown to six is noted too."""
    folder.mkdir()
    otdist.run(calls.X[[5, 1, 0, 2]], folder / "synced", cost="chebyshev", **calls.QUIET)
    calls.STORES["synced"](folder / "synced", 5, sync=True)
    np.save("x.npy", calls.X[:5])
    assert command(f"init x.npy -o {folder}/unfinished --penalty 2 --tile 2") == 0
    assert command(f"work {folder}/unfinished --shard 0/2") == 0
    stores = {}
    for name, run in calls.STORES.items():
        if name not in ("synced", "unfinished"):
            run(folder / name, 5)
        copy = Path(shutil.copytree(folder / name, Path(name).absolute()))
        run(copy, 5)
        stores[name] = calls.contents(copy)
        run(copy, 6, append=True)
        stores[f"{name}, grown"] = calls.contents(copy)
    otdist.run(
        calls.X[:3],
        folder / "seam",
        cost="haversine",
        coords=(calls.LAT, calls.SEAM),
        **calls.QUIET,
    )
    stores["seam"] = calls.contents(folder / "seam")
    (folder / "rain.nc").unlink()
    save("stores", stores)
    shutil.make_archive(calls.RECORDS / "stores", "xztar", folder, owner="root", group="root")


def record_transformers():
    fitted = {name: each.fit(X) for name, (each, X) in calls.transformers().items()}
    pickles = {name: pickle.dumps(each, protocol=4) for name, each in fitted.items()}
    (calls.RECORDS / "transformers.pickle").write_bytes(pickle.dumps(pickles, protocol=4))
    save("transformed", {name: calls.transformed(it, name).tolist() for name, it in fitted.items()})


if __name__ == "__main__":
    assert otdist.__version__ == "0.2.0" and not Path(otdist.__file__).with_name("util").exists()
    calls.RECORDS.mkdir(exist_ok=True)
    record_transformers()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        record_stores(Path(scratch, "stores"))
    save("values", calls.values())
