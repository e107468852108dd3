"""Run other tools' encoder synthesis. Each reports its two-qubit gates and their depth, with swaps free."""

import stim


def _size(circuit, task):
    """Count an encoder's gates, after checking that its inverse puts every stabilizer on the same n − k qubits."""
    decoded = [stim.PauliString(label).before(circuit) for label in task["stabilizers"]]
    if len({qubit for pauli in decoded for qubit in pauli.pauli_indices()}) != len(decoded):
        raise RuntimeError("The circuit does not encode the code.")
    levels, count = [0] * len(decoded[0]), 0
    for instruction in circuit:
        for group in instruction.target_groups() if stim.gate_data(instruction.name).is_two_qubit_gate else []:
            a, b = (target.value for target in group)
            if instruction.name == "SWAP":
                levels[a], levels[b] = levels[b], levels[a]
            else:
                levels[a] = levels[b] = max(levels[a], levels[b]) + 1
                count += 1
    return [count, max(levels)]


def _tableau(task):
    return stim.Tableau.from_stabilizers(list(map(stim.PauliString, task["stabilizers"])), allow_underconstrained=True)


def by_stim(task):
    return lambda: _size(_tableau(task).to_circuit("elimination"), task)


def by_qiskit(task):
    import numpy as np
    from qiskit.quantum_info import Clifford
    from qiskit.synthesis import synth_clifford_ag, synth_clifford_greedy

    x2x, x2z, z2x, z2z, x_signs, z_signs = _tableau(task).to_numpy()
    clifford = Clifford(np.block([[x2x, x2z, x_signs[:, None]], [z2x, z2z, z_signs[:, None]]]))

    def as_stim(circuit):
        names = {"sdg": "S_DAG", "id": "I"}
        return stim.Circuit(
            "\n".join(
                " ".join([names.get(gate.name, gate.name), *(str(circuit.find_bit(q).index) for q in gate.qubits)])
                for gate in circuit.data
            )
        )

    return lambda: min(_size(as_stim(method(clifford)), task) for method in (synth_clifford_greedy, synth_clifford_ag))


def by_mqt(task):
    import numpy as np
    from mqt.qecc import CSSCode, StabilizerCode
    from mqt.qecc.circuit_synthesis import synthesize_encoding_circuit
    from mqt.qecc.circuit_synthesis.synthesis import SynthesisConfig

    if task["x_checks"]:
        # Several outputs must come out in the protocol's own basis. One output's basis costs no two-qubit gate.
        given = {name: task[key] for name, key in (("Lx", "logical_x"), ("Lz", "logical_z")) if len(task[key]) > 1}
        basis = {name: np.int8([[letter != "I" for letter in label[1:]] for label in given[name]]) for name in given}
        code = CSSCode(np.int8(task["x_checks"]), np.int8(task["z_checks"]), **basis)
    else:
        code = StabilizerCode([label[1:] for label in task["stabilizers"]])

    def work():
        encoder = synthesize_encoding_circuit(code, SynthesisConfig(rollout=task["rollout"])).to_stim_circuit()
        gates = [str(instruction) for instruction in encoder if stim.gate_data(instruction.name).is_unitary]
        return _size(stim.Circuit("\n".join(gates)), task)

    return work
