"""How the files in release/ were made. Never make them with a later otdist.

mkdir RELEASE && git archive 01b459c otdist | tar -x -C RELEASE
PYTHONPATH=RELEASE python tests/compatibility/record.py
"""

import contextlib
import json
import pickle
import shutil
import tempfile
from pathlib import Path

import calls
import numpy as np

import otdist


def save(name, record):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (calls.RECORDS / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_stores(folder):
    stores = {}
    for name in calls.STORES:
        stores[name] = calls.contents(calls.run(name, folder / name))
        grown = calls.run(name, folder.parent / name, count=5)
        stores[f"{name}, grown"] = calls.contents(grown)
    save("stores", stores)
    shutil.make_archive(calls.RECORDS / "stores", "xztar", folder, owner="root", group="root")


def record_transformers():
    fitted = {name: each.fit(calls.X) for name, each in calls.transformers().items()}
    save("transformed", {name: calls.transformed(each).tolist() for name, each in fitted.items()})
    pickled = pickle.dumps({"fitted": fitted, "unfitted": calls.transformers()}, protocol=4)
    (calls.RECORDS / "transformers.pickle").write_bytes(pickled)


if __name__ == "__main__":
    assert (Path(otdist.__file__).parent / "core").is_dir(), "this is not the release"
    calls.RECORDS.mkdir(exist_ok=True)
    save("names", calls.public_names())
    save("flags", calls.flags())
    save("signatures", {name: calls.signature(f) for name, f in calls.public_callables().items()})
    every_call = calls.EXACT_CALLS | calls.ENTROPIC_CALLS | calls.EPSILON_CALLS
    save("values", {name: np.asarray(calls.value_of(c)).tolist() for name, c in every_call.items()})
    record_transformers()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        record_stores(Path(scratch, "stores"))
        save("exit_codes", {"commands": calls.exit_codes()})
