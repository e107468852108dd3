"""A job is refused by the memory that its plan claims, so it must not take more."""

import sys

import pytest

# The first run loads the libraries and the kernels. Aer's runs are made small, so that there are many.
_PROGRAM = """
import re, sys, msdsim
from msdsim.engines import aer

def held(key):
    return 1024 * int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])

engine, width = sys.argv[1], int(sys.argv[2])
def circuit(width):
    chain = [f"CX {qubit} {qubit + 1}" for qubit in range(width - 1)]
    readout = ["M " + " ".join(map(str, range(width))), *(f"DETECTOR rec[-{back}]" for back in range(1, width))]
    return "\\n".join(["R_X(0.1) 0", *chain, *chain[::-1], *readout, f"OBSERVABLE_INCLUDE(0) rec[-{width}]"])

aer._ENTRIES_PER_RUN = 2**25
msdsim.simulate(circuit=circuit(3), engine=engine)
experiment = msdsim.Experiment(circuit(width))
resources = msdsim.compute.runner.Resources()
claimed = msdsim.engines.engines_named(engine)[0].compile(experiment._definition.scored, resources)
before = held("VmRSS")
experiment.simulate(engine=engine, noise_scale=[1, 2])  # A second point must reuse the first one's memory.
print((held("VmHWM") - before) / claimed.cost.memory)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It reads the peak from /proc.")
@pytest.mark.parametrize(("engine", "width"), [("aer", 11), ("statevector", 22)])
def test_a_dense_engine_takes_the_memory_that_it_claims(spawn, engine, width):
    out, err = spawn("-c", _PROGRAM, engine, width).communicate()
    assert out and 0.5 < float(out) < 1.1, err
