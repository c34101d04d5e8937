"""The values, stores and pickles of release 0.2.0 still hold. `record_0_2.py` noted them."""

import json
import pickle
import subprocess
import sys
import tarfile

import numpy as np
import pytest
from sklearn.base import clone

import otdist
from tests.compatibility import calls_0_2 as calls
from tests.compatibility.calls import command
from tests.compatibility.test_release import assert_holds
from tests.stores import snapshot

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
PICKLES = calls.RECORDS / "transformers.pickle"


def recorded(name):
    return json.loads((calls.RECORDS / f"{name}.json").read_text())


def unpacked(name, folder):
    with tarfile.open(calls.RECORDS / "stores.tar.xz") as archive:
        members = [each for each in archive if each.name.split("/")[1:2] == [name]]
        archive.extractall(folder, members, filter="data")
    return folder / name


def invariants(vectors, fitted):
    """Optimal plans tie on a grid, and a linear embedding follows the one that the solver finds.

    So only what all of them share is the same in every release: the centroid and the cost.
    """
    embedder = fitted._method.bind(fitted._fitted_distance, fitted.basis_)
    return embedder.invariants(np.asarray(vectors))


def linear_embedding_of(count):
    return otdist.EmbeddingTransformer(points=4).fit(calls.X[:count])


def test_values():
    now, then = calls.values(), recorded("values")
    for values in now, then:
        shared = invariants(values["linear embedding"], linear_embedding_of(6))
        values["linear embedding"] = shared.tolist()
    assert_holds(now, then, 1e-12)


@pytest.mark.parametrize("name", calls.STORES)
def test_a_store_opens_verifies_resumes_grows_and_syncs(name, tmp_path):
    store, then, run = unpacked(name, tmp_path), recorded("stores"), calls.STORES[name]
    untouched = snapshot(store)
    assert otdist.open(store).names == then[name]["names"]
    assert command(f"verify '{store}' --workers 1 --sample 8") == 0
    assert snapshot(store) == untouched
    run(store, 5)
    assert_holds(calls.contents(store), then[name], 1e-12)
    run(store, 6, append=True)
    grown = calls.contents(store), then[f"{name}, grown"]
    for each in grown if name == "embedding" else ():
        each["cells"] = invariants(each["cells"], linear_embedding_of(5)).tolist()
    assert_holds(*grown, 1e-12)
    run(store, 5, sync=True)
    assert_holds(calls.contents(store), then[name], 1e-12)
    assert command(f"verify '{store}' --workers 1 --sample 8") == 0


def test_a_region_across_the_seam_opens_verifies_and_grows_with_its_own_weights(tmp_path):
    store = unpacked("seam", tmp_path)
    assert_holds(calls.contents(store), recorded("stores")["seam"], 0)
    assert command(f"verify '{store}' --workers 1 --sample 6") == 0
    before, images = otdist.open(store).to_numpy(), calls.X[[0, 1, 2, 1]]
    keywords = {"cost": "haversine", "coords": (calls.LAT, calls.SEAM), **calls.QUIET}
    grown = otdist.run(images, store, append=True, **keywords).to_numpy()
    np.testing.assert_allclose(grown[3, :3], before[1], rtol=1e-12)


@pytest.mark.parametrize("name", recorded("transformed"))
def test_a_pickled_transformer_transforms_as_it_did(name):
    fitted = pickle.loads(pickle.loads(PICKLES.read_bytes())[name])
    new, images = calls.transformers()[name]
    assert type(fitted) is type(new)
    for each in fitted, pickle.loads(pickle.dumps(fitted)), clone(fitted).fit(images):
        now, then = calls.transformed(each, name), recorded("transformed")[name]
        if name.startswith("linear"):
            now, then = invariants(now, each), invariants(then, each)
        np.testing.assert_allclose(now, then, rtol=1e-12, atol=1e-12)


def test_a_pickle_loads_in_a_process_that_has_not_imported_otdist():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).basis_.shape)"
    pickled = pickle.loads(PICKLES.read_bytes())["linear on fields"]
    printed = subprocess.check_output([sys.executable, "-c", program], input=pickled)
    assert printed.decode().strip() == str(pickle.loads(pickled).basis_.shape)


def test_a_new_pickle_names_the_transformers_public_address():
    for transformer, _ in calls.transformers().values():
        address = f"otdist\n{type(transformer).__name__}\n"
        assert address.encode() in pickle.dumps(transformer, protocol=2)
