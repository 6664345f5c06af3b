"""Binning on a Dask cluster, on the loopback interface."""

import gzip
import pickle
import time

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import fitswcs_ext as fw
from fitswcs_ext._events import workers
from fitswcs_ext._events.imaging import counting

from .helpers import GRID, counted, scattered, sky_cards, write

distributed = pytest.importorskip("distributed")
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    "n_workers": 2,
    "threads_per_worker": 1,
}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            protocol="tcp", processes=False, **LOOPBACK
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_EVENTS_PER_CLUSTER_TASK", 700)
    monkeypatch.setattr(workers, "_BYTES_PER_CLUSTER_TASK", 5000)
    return [
        write(tmp_path / f"{n}.fits", scattered(seed=n), sky_cards()) for n in range(3)
    ]


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ("XY", {"bin": 50}),
        ("XY", {"range": (100, 400)}),
        ("XY", {"bin": 50, "weights": "TIME"}),
        ("XY", {"bin": 20, "wcs": GRID | {"CROTA2": 30.0, "RADESYS": "FK5"}}),
        (["TIME"], {"bin": 100}),
    ],
)
def test_a_cluster_gives_the_same_image(client, paths, columns, options):
    sources = [*paths, Table.read(paths[0], format="fits-wcs")]
    here = fw.image(sources, *columns, **options)
    there = fw.image(sources, *columns, client=client, **options)
    assert_allclose(there.data, here.data, rtol=1e-14)
    assert there.header == here.header


def test_a_file_that_has_changed_is_read_again(client, paths):
    fw.image(paths[0], bin=50, client=client)
    paths[0].write_bytes(paths[1].read_bytes())
    found = fw.image(paths[0], bin=50, client=client)
    assert_array_equal(found.data, fw.image(paths[1], bin=50).data)


def test_an_error_on_a_worker_comes_back(client, paths):
    paths[1].write_bytes(gzip.compress(paths[1].read_bytes()[:-9000]))
    with pytest.raises(OSError, match=r"1\.fits is truncated"):
        fw.image(paths, bin=50, client=client)


def test_an_asynchronous_client_is_refused(client, paths, monkeypatch):
    monkeypatch.setattr(type(client), "asynchronous", True)
    with pytest.raises(TypeError, match="asynchronous"):
        fw.image(paths, client=client)


def test_a_closed_client_is_refused(client, paths):
    closed = distributed.Client(client.cluster, set_as_default=False)
    closed.close()
    with pytest.raises(ValueError, match="closed"):
        fw.image(paths, client=closed)


def test_a_worker_is_lost_midway(paths, monkeypatch):
    monkeypatch.setattr(workers, "_EVENTS_PER_CLUSTER_TASK", 100)
    add, taken = counting.Histogram.add, []
    with (
        distributed.LocalCluster(processes=True, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        addresses = {*client.nthreads()}
        victim = cluster.workers[0].process.process

        def add_and_lose_a_worker(histogram, found):
            add(histogram, found)
            taken.append(found)
            if len(taken) == 5:
                victim.kill()

        monkeypatch.setattr(counting.Histogram, "add", add_and_lose_a_worker)
        hdu = fw.image(paths, bin=100, client=client)
        deadline = time.monotonic() + 30
        while addresses <= {*client.nthreads()} and time.monotonic() < deadline:
            time.sleep(0.05)
        assert addresses - {*client.nthreads()}
    every = [scattered(seed=n) for n in range(3)]
    assert_array_equal(
        hdu.data, sum(counted(c["X"], c["Y"], 100, (6, 6)) for c in every)
    )
    assert len(taken) == 60


def test_a_system_goes_to_a_worker(client, paths):
    system = fw.system(Table.read(paths[0], format="fits-wcs"))
    copy = pickle.loads(pickle.dumps(system))
    found = client.submit(type(system).world, copy, pure=False).result()
    assert_array_equal(np.array(found), np.array(system.world()))
