import signal

import psutil

from tests.oracles import wait_for


def test_an_interrupt_does_not_wait_for_aer(spawn):
    """Aer holds the GIL. Only the signal's default action can end the process there, and the status shows it."""
    process = spawn("-m", "msdsim", "simulate", "qr:13", "--eps", "0.1", "--engine", "aer", "--workers", "1")
    wait_for(lambda: psutil.Process(process.pid).memory_info().rss > 9e8)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == -signal.SIGINT and "Traceback" not in process.stderr.read()
