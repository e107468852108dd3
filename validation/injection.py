"""Prints a circuit that injects S|+⟩ at the corner of a distance-5 surface code, and then holds it. It has no noise.

The qubits on one side of the diagonal start in |0⟩ and the others in |+⟩, so that both logical operators are known but
for the corner. The detectors of the first two rounds are tagged `early`, for post-selection.
"""

import stim

DISTANCE, ROUNDS, EARLY = 5, 5, 2

memory = stim.Circuit.generated("surface_code:rotated_memory_z", distance=DISTANCE, rounds=1)
place = {qubit: complex(*at) for qubit, at in memory.get_final_qubit_coordinates().items()}
layers = [one for one in memory if one.name in ("H", "CX", "MR")]
of_x, ancillas = ([target.value for target in layer.targets_copy()] for layer in (layers[0], layers[-1]))
corner, *others = data = sorted(place.keys() - set(ancillas))
basis = {qubit: "Z" if place[qubit].real > place[qubit].imag else "X" for qubit in others}
letter = {ancilla: "X" if ancilla in of_x else "Z" for ancilla in ancillas}
support = {ancilla: [qubit for qubit in data if abs(place[qubit] - place[ancilla]) < 2] for ancilla in ancillas}
count = len(ancillas)

print("R", *ancillas, *(qubit for qubit in others if basis[qubit] == "Z"))
print("RX", corner, *(qubit for qubit in others if basis[qubit] == "X"))
print("TICK\nS", corner)
for number in range(ROUNDS + 1):
    if number < ROUNDS:
        print(*(f"TICK\n{layer}" for layer in layers), sep="\n")
    else:
        print("TICK\nMPP", *("*".join(f"{letter[one]}{qubit}" for qubit in support[one]) for one in ancillas))
    for back, ancilla in zip(range(count, 0, -1), ancillas, strict=True):
        if number or all(basis.get(qubit) == letter[ancilla] for qubit in support[ancilla]):
            print(f"DETECTOR{'[early]' * (number < EARLY)} rec[-{back}]", f"rec[-{back + count}]" * (number > 0))
edges = [f"{basis[qubit]}{qubit}" for qubit in others if 1 in (place[qubit].real, place[qubit].imag)]
print(f"MPP {'*'.join([f'Y{corner}', *edges])}\nOBSERVABLE_INCLUDE(0) rec[-1]")
