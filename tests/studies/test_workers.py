"""A real scheduler and worker processes, on loopback."""

import os
import signal
import socket

import pytest
import xarray as xr
from small_studies import SMALL, assert_same_figures

import aggstudy as ag
from aggstudy.io import netcdf
from aggstudy.studies.checkpoints import Checkpoint

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        **options, scheduler_kwargs=scheduler, local_directory=tmp_path
    ) as local:
        yield local


def test_a_cluster_that_loses_a_worker_gives_the_same_bits(cluster, tmp_path, monkeypatch):
    study = {**SMALL, "n": 2000, "replicates": 5000}
    victims, stored, write = [next(iter(cluster.workers.values())).pid], [], Checkpoint.write

    def write_then_kill(self, part, values):
        stored.append(os.getpid())
        if len(stored) == 4:
            os.kill(victims.pop(), signal.SIGKILL)
        return write(self, part, values)

    monkeypatch.setattr(Checkpoint, "write", write_then_kill)
    result = ag.run(study, tmp_path / "out.nc", scheduler=cluster.scheduler_address)
    assert len(stored) > 12
    assert not victims
    assert_same_figures(result, ag.run(study))


def test_an_active_client_computes_and_this_process_writes(cluster, tmp_path, monkeypatch):
    expected, x = ag.run(SMALL), ag.simulate(ag.ARIMA([0.5]), 50, 40, 1, chunks=10)
    statistics = ag.cusum_test(x, bootstrap=9, seed=1)
    local = statistics.compute()
    monkeypatch.setattr(netcdf, "WRITE_BYTES", 100)
    monkeypatch.chdir(tmp_path)  # the workers stay where they were, so this path is not theirs
    with distributed.Client(cluster) as client:
        assert_same_figures(ag.run(SMALL, "out.nc"), expected)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2
        ag.save(statistics, "statistics.nc")
        xr.testing.assert_identical(ag.load("statistics.nc"), local)


def test_an_address_without_a_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr("aggstudy.studies.workers.CONNECT_SECONDS", 0.5)
    with socket.socket() as silent, pytest.raises(ag.InputError, match="no Dask scheduler answers"):
        silent.bind(("127.0.0.1", 0))
        ag.run(SMALL, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
