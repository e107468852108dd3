"""Time a scan of random codes, on this machine's threads and on two Dask workers."""

import operator
import socket
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import compare, measure

CODES = 2000


def scan(_):
    task = {"random": CODES, "length": 9, "once": True}
    ours = measure("ours.scan", task, seconds=600)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", Path(sys.executable).with_name("dask")
    commands = [[dask, "scheduler", "--host", "127.0.0.1", "--port", str(port), "--no-dashboard"]]
    commands += [[dask, "worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]] * 2
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    try:
        from distributed import Client

        with Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        theirs = measure("ours.scan", task | {"scheduler": address}, seconds=600)
    finally:
        for process in processes:
            process.kill()
    note = f"{CODES / ours.warm:.0f} codes a second, and {CODES / (theirs.warm or float('inf')):.0f} on the workers"
    yield compare("Scan", f"{CODES} random 9-qubit codes", "two Dask workers", ours, theirs, operator.eq, note)
