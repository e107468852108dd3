"""A real scheduler and worker processes, on loopback."""

import json
import socket
import subprocess
import threading

import distributed
import pytest

import msdsim
from tests.oracles import wait_for


def test_work_survives_the_death_of_a_worker(spawn, tmp_path, monkeypatch):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
    file = tmp_path / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    spawn("-m", "dask", "scheduler", "--port", "0", *common, **quiet)
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    workers = [
        spawn("-m", "dask", "worker", "--nthreads", "1", "--no-nanny", "--name", n, *common, **quiet) for n in "ab"
    ]

    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        busy = lambda dask_scheduler: [w.name for w in dask_scheduler.workers.values() if w.processing]  # noqa: E731
        found = []
        walk = threading.Thread(target=lambda: found.append(msdsim.weights("qr:31", method="walk", scheduler=address)))
        walk.start()
        wait_for(lambda: "a" in client.run_on_scheduler(busy))
        workers[0].kill()
        assert walk.is_alive()
        walk.join(240)
        assert found[0].weights == msdsim.weights("qr:31").weights and found[0].source == "computed"
        assert len(client.nthreads()) == 1

    assert msdsim.weights("qr:47", method="census", scheduler=address).weights == msdsim.weights("qr:47").weights
    for name, options in ("qr:23", {"gate_noise": 0.001}), ("qr:11:3", {}), ("qr:7", {"gate_noise": 0.01, "bias": 5}):
        remote, local = (msdsim.simulate(name, eps=0.1, **options, scheduler=where).points for where in (address, None))
        assert remote == local
    monkeypatch.setattr("msdsim.engines.contraction.planner.TABLE_BYTES", 2**16)
    sliced = {"eps": 0.1, "gate_noise": 0.001, "engine": "contraction"}
    assert msdsim.simulate("qr:23", **sliced, scheduler=address).points == msdsim.simulate("qr:23", **sliced).points
    assert msdsim.scan(cyclic=7, scheduler=address).codes == msdsim.scan(cyclic=7).codes


def test_a_silent_scheduler(monkeypatch):
    monkeypatch.setattr("msdsim.compute.cluster._CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(msdsim.InputError, match="dask scheduler"):
        msdsim.weights("qr:5", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
