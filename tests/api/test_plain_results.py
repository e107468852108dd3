"""Results are plain values: they survive pickling, with the bounds that decide which digits they show."""

import pickle

import pytest

import msdsim

REPETITION = """
X_ERROR(0.01) 0 1 2
TICK
M 0 1 2
DETECTOR rec[-3] rec[-2]
DETECTOR rec[-2] rec[-1]
OBSERVABLE_INCLUDE(0) rec[-1]
"""
CALLS = {
    "beside theory": lambda: msdsim.simulate("qr:5", eps=[0.1, 1e-20], shots=100, seed=1),
    "with survival": lambda: msdsim.simulate(circuit=REPETITION, noise_scale=[1, 1e-9]),
    "searched": lambda: msdsim.simulate(circuit=REPETITION, engine="faults", seed=1),
    "decoded": lambda: msdsim.simulate(circuit=REPETITION, postselect="all=x", decoder="optimal"),
    "sampled": lambda: msdsim.simulate(circuit=REPETITION, engine="tsim", shots=100, seed=1),
    "compared": lambda: msdsim.simulate(circuit=[REPETITION, REPETITION.replace("0.01", "0.02")]),
    "budget": lambda: msdsim.noise_budget(circuit=REPETITION, order=3),
    "analysis": lambda: msdsim.analyze("qr:5:3", eps=0.1, rounds=2),
    "code": lambda: msdsim.code("qr:5"),
    "verdict": lambda: msdsim.validate(circuit=REPETITION),
    "plan": lambda: msdsim.plan(["qr:5"], eps=0.1, target=1e-3),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_result_is_the_same_after_pickling(name):
    result = CALLS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert (copy, copy.to_dict(), str(copy)) == (result, result.to_dict(), str(result))
