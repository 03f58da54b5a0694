"""Starting and stopping a local cluster, and failing to reach one."""

import json
import os
import signal
import socket
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from sketchkern import ClusterError, DistributedKernelPCA
from sketchkern.partitions import cluster
from sketchkern.partitions.dataset import place
from tests.partitions import probes

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


def listeners(processes):
    found = (c for process in processes for c in process.net_connections())
    return {c.laddr for c in found if c.status == psutil.CONN_LISTEN}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_it_listens_on_loopback_only_and_reports_the_death_of_all_workers():
    before, environment = listeners([psutil.Process()]), dict(os.environ)
    with cluster.open_cluster(n_workers=2) as own:
        workers = [psutil.Process(pid) for pid in own.client.run(os.getpid).values()]
        opened = listeners([psutil.Process(), *workers]) - before
        assert len(opened) >= 3
        assert {address.ip for address in opened} == {"127.0.0.1"}
        with pytest.raises(ClusterError, match="Every worker has died"):
            place([0], own).map(probes.die)
    assert all(map(has_ended, workers))
    assert listeners([psutil.Process()]) <= before
    assert dict(os.environ) == environment


def test_workers_give_the_result_of_one_process_and_dask_says_nothing(shell):
    line = "pca train.svm --method distributed --json --quiet"
    out, err = shell.start(f"{line} --workers 2 --embed there.npy").communicate(timeout=120)
    assert err == ""
    here = shell.json(f"{line} --partitions 2 --embed here.npy")
    assert json.loads(out)["eigenvalues"] == pytest.approx(here["eigenvalues"])
    np.testing.assert_allclose(np.load("there.npy"), np.load("here.npy"), atol=1e-7)


BUSY = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # it is ignored in a background job
import sketchkern.methods.pca.fit as fit
from tests.partitions.probes import meet
fit.fit_kspace = lambda data, _: data.parts.map(meet, "busy", "never", ".")
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_a_signal(shell, number):
    paths = {"PYTHONPATH": str(Path(__file__).parents[2]), "TMPDIR": os.getcwd()}
    process = shell.start(
        "pca train.svm --workers 1 --quiet", BUSY, env=os.environ | paths, start_new_session=True
    )
    try:
        wait_until(Path("busy").exists)
        workers = psutil.Process(process.pid).children(recursive=True)
        assert list(Path().glob(".sketchkern-*"))
        os.killpg(process.pid, number)  # a terminal signals the whole group
        _, err = process.communicate(timeout=60)
    finally:
        process.kill()
    assert workers
    wait_until(lambda: all(map(has_ended, workers)))
    if number == signal.SIGINT:
        assert (process.returncode, err) == (130, "Interrupted.\n")
    assert not list(Path().glob(".sketchkern-*"))


def test_an_unreachable_scheduler(shell, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    message = shell.fails(f"pca train.svm --scheduler {address}")
    assert message.startswith(f"Cannot reach a Dask scheduler at {address} ")
    assert message.count("\n") == 1


def test_a_scheduler_without_workers_and_a_closed_client():
    from sketchkern.partitions.loopback import loopback_client

    with loopback_client(0) as (client, _), pytest.raises(ClusterError, match="has no workers"):
        cluster.Cluster(client).live_workers(patience=0)
    with pytest.raises(ClusterError, match="client is closed"):
        DistributedKernelPCA(client=client).fit(np.eye(3))


def test_a_missing_extra(shell, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install "dask[array,distributed]"' in shell.fails("pca train.svm --workers 2")
    assert shell.json("pca train.svm --method distributed --partitions 2")["bytes_sent"]


def test_a_lost_scheduler():
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **loopback) as running,
        distributed.Client(running.scheduler_address, timeout=2, set_as_default=False) as client,
    ):
        parts = place([0], cluster.Cluster(client))
        assert parts.map(str) == ["0"]
        running.close()
        with pytest.raises(ClusterError, match="was lost"):
            parts.map(str)
