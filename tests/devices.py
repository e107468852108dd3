"""Small devices for the tests, and what Qiskit Aer measures on them."""

import copy

from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from tests.oracles import ROOT

CALIBRATION = ROOT / "examples/calibration.csv"
SEVEN = [(0, 1), (1, 2), (1, 3), (3, 5), (4, 5), (5, 6)]


def make_backend(seed=1, edges=SEVEN, **options):
    both_ways = sorted({edge for a, b in edges for edge in ((a, b), (b, a))})  # Their order decides the error rates.
    return GenericBackendV2(1 + max(both_ways)[0], coupling_map=list(map(list, both_ways)), seed=seed, **options)


def with_twice_the_noise(backend):
    return with_scaled_noise(backend, 2)


def with_scaled_noise(backend, factor):
    """Return a copy with each error rate multiplied by the factor, and each T1 and T2 divided by it."""
    target = copy.deepcopy(backend.target)
    for name in target.operation_names:
        for entry in target[name].values():
            if entry is not None and entry.error:
                entry.error = min(1, factor * entry.error)
    target.qubit_properties = [
        type(one)(one.t1 / factor, one.t2 / factor, one.frequency) for one in target.qubit_properties
    ]
    noisier = make_backend()
    noisier._target = target
    return noisier


def make_simulator(backend):
    return AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(backend), seed_simulator=1)


def count_shots(circuit, backend, shots=10**6):
    return make_simulator(backend).run(circuit, shots=shots).result().get_counts()
