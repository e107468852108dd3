"""Compare the number and the depth of two-qubit gates with those of other tools' encoders."""

import sys

import msdsim
from benchmarks.harness import measure

_CODES = [
    "qr:5",
    "qr:7",
    "qr:13",
    "rm15",
    "bh:2",
    "bh:4",
    *(f"qr:{n}" for n in (23, 29, 31, 37, 47, 53, 61, 71, 79, 101)),
]


def gates(settings):
    for name in _CODES:
        code, circuit = msdsim.code(name), msdsim.to_qiskit(name, bare=True)
        task = code.to_dict()
        sizes = {"msdsim": [circuit.num_nonlocal_gates(), circuit.depth(lambda gate: len(gate.qubits) == 2)]}
        sizes |= {"Stim": measure("synthesis.by_stim", task | {"once": True}).answer}
        sizes |= {"Qiskit": measure("synthesis.by_qiskit", task | {"once": True}).answer}
        found = []
        for rollout in 0, 1, 2:  # Deeper searches, for as long as they end in time.
            run = measure("synthesis.by_mqt", task | {"rollout": rollout, "once": True}, settings.peers, 30)
            if run.failure:
                break
            found.append(run.answer)
            if run.warm > 5:
                break
        row = {"work": "Gates", "case": name, "sizes": sizes | {"MQT QECC": min(found, default=None)}}
        print(row, file=sys.stderr, flush=True)
        yield row
