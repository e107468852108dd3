"""Places a `Noise` on a circuit: by the flags' rules, by a model of layers, or as Qiskit Aer would."""
