"""Simulate an exported circuit's density matrix, in Aer for qubits and in Cirq for qutrits."""

import numpy as np


def _noisy_qiskit(task, eps):
    """Return the export with noise. Depolarizing noise commutes with the preparation, so it comes first.

    The export measures its output too.
    """
    from qiskit import qasm2
    from qiskit_aer.noise import depolarizing_error

    source = qasm2.loads(task["qasm"])
    circuit = source.copy_empty_like()
    for qubit in circuit.qubits:
        circuit.append(depolarizing_error(eps, 1), [qubit])
    for instruction in source.data:
        circuit.append(instruction)
        if len(instruction.qubits) == 2:
            circuit.append(depolarizing_error(16 * task["gate_noise"] / 15, 2), instruction.qubits)
    return circuit


def aer_curve(task):
    from qiskit_aer import AerSimulator

    simulator = AerSimulator(method="density_matrix", fusion_enable=task["fusion"])
    circuits = [_noisy_qiskit(task, eps).remove_final_measurements(inplace=False) for eps in task["eps"]]
    for circuit in circuits:
        circuit.save_probabilities()

    def work():
        result = simulator.run(circuits, shots=1).result()
        accepted = [result.data(index)["probabilities"][:2] for index in range(len(circuits))]
        return [[2 * wrong / (right + wrong), right + wrong] for right, wrong in accepted]

    return work


def aer_shots(task):
    from qiskit_aer import AerSimulator

    circuit = _noisy_qiskit(task, task["eps"])
    # A density matrix is built once and then sampled, which beats a trajectory for each shot while it fits.
    simulator = AerSimulator(method="density_matrix" if circuit.num_qubits <= 13 else "statevector", seed_simulator=1)

    def work():
        counts = simulator.run(circuit, shots=task["shots"]).result().data()["counts"]
        return [counts.get("0x0", 0) + counts.get("0x1", 0), counts.get("0x1", 0)]

    return work


def cirq_curve(task):
    import cirq

    class Depolarize(cirq.Gate):
        """This channel mixes in the identity directly, which is far faster than a sum of 81 Kraus operators."""

        def __init__(self, weight, qutrits):
            self.weight, self.qutrits = weight, qutrits

        def _qid_shape_(self):
            return (3,) * self.qutrits

        def _has_kraus_(self):
            return True

        def _apply_channel_(self, args):
            view = np.moveaxis(args.target_tensor, [*args.left_axes, *args.right_axes], range(2 * self.qutrits))
            diagonal = [index + index for index in np.ndindex(self._qid_shape_())]
            traced = sum(view[index] for index in diagonal) * (self.weight / len(diagonal))
            view *= 1 - self.weight
            for index in diagonal:
                view[index] += traced
            return args.target_tensor

    exported = cirq.unroll_circuit_op(cirq.read_json(json_text=task["cirq"]), tags_to_check=None)
    qutrits = sorted(exported.all_qubits())
    gates = []
    for operation in exported.all_operations():
        gates += [] if cirq.is_measurement(operation) else [operation]
        if len(operation.qubits) == 2:
            gates.append(Depolarize(81 * task["gate_noise"] / 80, 2).on(*operation.qubits))
    simulator, strange = cirq.DensityMatrixSimulator(dtype=np.complex128), np.array([0, 1, -1]) / 2**0.5

    def point(eps):
        circuit = cirq.Circuit(Depolarize(eps, 1).on_each(qutrits), gates)
        step = 3 ** (len(qutrits) - 1)
        output = simulator.simulate(circuit).final_density_matrix[::step, ::step]
        success = np.trace(output).real
        return [1.5 * (1 - (strange @ output @ strange).real / success), success]

    return lambda: [point(eps) for eps in task["eps"]]
