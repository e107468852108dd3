"""A real scheduler and worker processes, on loopback."""

import json
import os
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import dask
import distributed
import pytest

import msdsim
from tests.circuits_with_t import checked_t_state
from tests.oracles import ROOT, SAMPLES, wait_for

SLICED = {"eps": 0.1, "gate_noise": 0.001, "engine": "contraction"}


class Cluster:
    def __init__(self, spawn, folder, *flags):
        self._spawn, self._folder, file = spawn, folder, folder / "scheduler.json"
        self._common = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            file,
            *flags,
        ]
        self.scheduler = self._start("scheduler", "--port", "0")
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def _start(self, *arguments, **options):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": self._folder}
        return self._spawn("-m", "dask", *arguments, *self._common, **quiet, **options)

    def add_worker(self, name, first_on_path=None):
        environment = os.environ | ({"PYTHONPATH": str(first_on_path)} if first_on_path else {})
        worker = self._start("worker", "--nthreads", "1", "--no-nanny", "--name", name, env=environment)
        wait_for(lambda: name in self._names(busy=False))
        return worker

    def _names(self, busy):
        def names(dask_scheduler):
            return [worker.name for worker in dask_scheduler.workers.values() if worker.processing or not busy]

        return self.client.run_on_scheduler(names)

    def kill(self, process, once_busy):
        wait_for(lambda: once_busy in self._names(busy=True))
        process.kill()


@pytest.fixture
def cluster(spawn, tmp_path):
    started = Cluster(spawn, tmp_path)
    yield started
    started.client.close(timeout=2)


def test_work_survives_the_death_of_a_worker(cluster, monkeypatch):
    address, doomed = cluster.address, cluster.add_worker("a")
    cluster.add_worker("b")
    monkeypatch.setattr("msdsim.engines.contraction.planning.planner.TABLE_BYTES", 2**15)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(msdsim.simulate, "qr:23", **SLICED, scheduler=address)
        cluster.kill(doomed, once_busy="a")
        assert not running.done()
        assert running.result(240).points == msdsim.simulate("qr:23", **SLICED).points
    assert len(cluster.client.nthreads()) == 1

    for name, method in ("qr:23", "walk"), ("qr:53", "census"):
        assert msdsim.weights(name, method=method, scheduler=address).weights == msdsim.weights(name).weights
    sent = cluster.client.run(lambda: len(__import__("msdsim.enumerators.census.search", fromlist=["_sent"])._sent))
    assert list(sent.values()) == [1]  # So the random stage ran there.
    for name, options in ("qr:11:3", {}), ("qr:7", {"gate_noise": 0.01, "bias": 5}):
        remote, local = (msdsim.simulate(name, eps=0.1, **options, scheduler=where).points for where in (address, None))
        assert remote == local
    estimate = {"eps": 0.1, "gate_noise": 0.001, "engine": "amplitudes", "precision": 0.05, "seed": 1}
    remote, local = (msdsim.simulate("qr:13", **estimate, scheduler=where).points for where in (address, None))
    assert remote == local
    assert msdsim.scan(cyclic=7, scheduler=address).codes == msdsim.scan(cyclic=7).codes


@pytest.mark.parametrize("effort", [{"engine": "sampler", "shots": 5000}, {"engine": "importance", "precision": 0.1}])
def test_decoded_shots_are_the_same_on_a_cluster(cluster, effort):
    cluster.add_worker("a")
    job = {"circuit": SAMPLES / "decoders" / "decoded-t-state.stim", "postselect": "all=x", "decoder": "pymatching"}
    remote, local = (msdsim.simulate(**job, **effort, seed=1, scheduler=where) for where in (cluster.address, None))
    assert remote.points == local.points and local.points[0].logical_error == pytest.approx(0.014, rel=0.4)


def test_the_last_worker_dies_and_then_the_scheduler(cluster, monkeypatch, caplog, tmp_path):
    monkeypatch.setattr("msdsim.compute.cluster._NO_WORKER_SECONDS", 1)
    walk = {"protocol": "qr:37", "method": "walk", "scheduler": cluster.address, "checkpoint": tmp_path / "saved"}
    worker = cluster.add_worker("a")
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(msdsim.weights, **walk)
        wait_for(lambda: any((tmp_path / "saved").glob("part-*")))
        worker.kill()
        with pytest.raises(msdsim.InputError, match="no worker for 1 s"):
            running.result(60)
        assert "no worker left" in caplog.text
        cluster.add_worker("b")
        running = thread.submit(msdsim.weights, **walk)
        cluster.kill(cluster.scheduler, once_busy="b")
        with pytest.raises(msdsim.InputError, match="stopped before the work was done"):
            running.result(120)


def test_workers_that_do_not_fit(cluster, tmp_path):
    missing, other = tmp_path / "missing", tmp_path / "other"
    missing.mkdir()
    (missing / "msdsim.py").write_text("raise ModuleNotFoundError")
    shutil.copytree(ROOT / "msdsim", other / "msdsim", ignore=shutil.ignore_patterns("__pycache__"))
    (other / "msdsim/base/version.py").write_text("__version__ = '0.0.7'")
    for folder, message in (missing, "has no msdsim"), (other, "has msdsim 0.0.7, and this is"):
        worker = cluster.add_worker(folder.name, folder)
        with pytest.raises(msdsim.InputError, match=f"The worker .* {message}"):
            msdsim.weights("qr:5", scheduler=cluster.address)
        (address,) = cluster.client.nthreads()
        with pytest.raises(msdsim.InputError, match="scheduler"):
            msdsim.weights("qr:5", scheduler=address)
        worker.kill()
        wait_for(lambda: not cluster.client.nthreads())


@pytest.mark.skipif(not shutil.which("openssl"), reason="It needs openssl to make a certificate.")
def test_a_scheduler_behind_tls(spawn, tmp_path):
    def certificate(name):
        path, key = str(tmp_path / f"{name}.pem"), str(tmp_path / f"{name}.key")
        request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
        subprocess.run([*request, "-out", path, "-keyout", key], check=True, capture_output=True)
        return path, key

    def configured(path, key):
        return dask.config.set(
            {"distributed.comm.tls.ca-file": path, "distributed.comm.tls.client": {"cert": path, "key": key}}
        )

    path, key = certificate("ours")
    with configured(path, key):
        cluster = Cluster(
            spawn, tmp_path, "--protocol", "tls", "--tls-ca-file", path, "--tls-cert", path, "--tls-key", key
        )
        with cluster.client:
            cluster.add_worker("a")
            assert cluster.address.startswith("tls://127.0.0.1:")
            assert msdsim.scan(cyclic=5, scheduler=cluster.address) == msdsim.scan(cyclic=5)
    with pytest.raises(msdsim.InputError, match=r"needs TLS certificates.*CA_FILE"):
        msdsim.weights("qr:5", scheduler=cluster.address)
    with configured(path, str(tmp_path / "absent")), pytest.raises(msdsim.InputError, match="cannot be loaded"):
        msdsim.weights("qr:5", scheduler=cluster.address)
    with configured(*certificate("other")), pytest.raises(msdsim.InputError, match="same authority"):
        msdsim.weights("qr:5", scheduler=cluster.address)


def test_a_silent_scheduler(monkeypatch):
    monkeypatch.setattr("msdsim.compute.cluster._CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(msdsim.InputError, match="dask scheduler"):
        msdsim.weights("qr:5", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_search_and_a_scan_give_the_same_on_a_cluster_until_its_worker_pauses(cluster, monkeypatch):
    cluster.add_worker("a")
    options = {"circuit": checked_t_state(0.01), "engine": "faults", "seed": 3}
    assert msdsim.simulate(**options, scheduler=cluster.address).points == msdsim.simulate(**options).points
    assert msdsim.scan(random=6, length=4, scheduler=cluster.address) == msdsim.scan(random=6, length=4)

    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # So that it does not resume by itself.
        dask_worker.status = distributed.core.Status.paused

    cluster.client.run(pause)
    wait_for(lambda: not cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.running)))
    monkeypatch.setattr("msdsim.compute.cluster._FIRST_WORKER_SECONDS", 0.5)
    with pytest.raises(msdsim.InputError, match="paused for memory"):
        msdsim.weights("qr:23", method="walk", scheduler=cluster.address)
