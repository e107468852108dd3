"""This subpackage represents circuits, reads and writes their files, and places noise on them.

It knows nothing of codes. `circuit.py` defines a circuit as its author wrote it, and `task.py` adds the input states,
the post-selection and the figures to report. A `Task` is what an engine simulates.

Throughout, a *record* is the result of one measurement, and records are numbered from 0. A one-qudit Pauli XˣZᶻ is
stored as its *symbol*, the integer z + d·x, so that a qubit's I, Z, X and Y are 0, 1, 2 and 3.
"""
