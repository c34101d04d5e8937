"""Stores on a real S3 server."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partialmethod

import numpy as np
import pytest
import xarray

import otdist
from otdist.pipeline.verify import repair, verify
from otdist.store import layout
from otdist.store.address import open_files
from otdist.util.errors import InputError, RunStopped
from otdist.util.progress import SILENT
from otdist.util.s3.bucket import Bucket
from tests.processes import otdist as command
from tests.stores import ONE_PROCESS, aggregate, cells, init, run, small_images, work

pytestmark = pytest.mark.s3

X = small_images(7)


@pytest.fixture
def address(s3_bucket):
    return f"{s3_bucket}/some folder/out.zarr"


def test_every_stage_and_plain_readers(address, s3_server):
    init(X[:5], address, tile=3)
    work(address, shard="1/2")
    assert not otdist.open(address).status().complete
    work(address, shard="0/2")
    aggregate(address)
    matrix = run(X, f"{address}/", append=True)
    assert np.array_equal(matrix.to_numpy(), otdist.pairwise(X))
    assert np.array_equal(xarray.open_zarr(address).distance, otdist.pairwise(X))
    bucket = s3_server.filesystem()
    for content in bucket.cat(bucket.find(address)).values():
        assert s3_server.key.encode() not in content and s3_server.secret.encode() not in content


def test_verify_repair_and_overwrite(address, s3_server):
    bucket = s3_server.filesystem()
    run(X[:5], address, tile=3)
    bucket.rm_file(f"{address}/distance/c/1/0")
    bucket.pipe_file(f"{address}/distance/c/1/1", b"cut")
    assert sorted(repair(address, ONE_PROCESS, SILENT, None).tiles) == [(0, 1), (1, 1)]
    assert verify(address, ONE_PROCESS, SILENT, None).sound
    bucket.pipe_file(f"{address}.old/keep", b"mine")
    run(X[:2], address, overwrite=True)
    assert np.array_equal(cells(address), otdist.pairwise(X[:2]))
    assert len(bucket.find(f"{address}/distance/c")) == 1
    with pytest.raises(InputError, match="other than an otdist store"):
        run(X, f"{address}.old", overwrite=True)
    assert bucket.cat_file(f"{address}.old/keep") == b"mine"


def test_listings_go_past_one_page(address, s3_server, monkeypatch):
    monkeypatch.setattr(Bucket, "pages", partialmethod(Bucket.pages, MaxKeys=10))
    names = {f"{number:04}" for number in range(25)}
    s3_server.filesystem().pipe({f"{address}/many/{name}": b"" for name in names})
    files = open_files(address)
    assert set(files.walk("many")) == set(files.children("many")) == names
    files.remove_folder("many")
    assert not list(files.walk(""))


def test_of_drivers_that_race_one_gets_the_lock(address):
    start, tried = threading.Barrier(6), threading.Barrier(6)

    def race(_):
        start.wait()
        with suppress(RunStopped), open_files(address).lock(layout.LOCK):
            tried.wait()
            return True
        tried.wait()
        return False

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(race, range(6))) == 1
    assert not list(open_files(address).walk(""))


def test_a_short_outage_is_ridden_out(address, s3_server):
    store = init(X[:2], address)
    s3_server.stop()
    restart = threading.Thread(target=s3_server.start)
    restart.start()
    try:
        assert store.status().pairs_total == 3
    finally:
        restart.join()


def test_refusals_are_clear_and_hold_no_credentials(address, s3_server, monkeypatch):
    with pytest.raises(InputError, match="There is no bucket absent-bucket"):
        run(X, "s3://absent-bucket/out.zarr")
    with pytest.raises(InputError, match="There is no store"):
        otdist.open(address)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "a-wrong-secret")
    refused = command("status", address)
    assert refused.returncode == 1 and "Check the credentials" in refused.stderr
    for hidden in "Traceback", "a-wrong-secret", s3_server.key:
        assert hidden not in refused.stderr
