import re

import pytest
from qiskit_aer.noise import NoiseModel, amplitude_damping_error

import msdsim
from tests.devices import CALIBRATION


def test_a_refusal_recommends_only_what_works(monkeypatch):
    monkeypatch.setattr("msdsim.base.limits.LOCAL_STEPS", 2**33)  # A long search finds a plan within the real limit.
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.001).tensor(amplitude_damping_error(0.001)), "cx")
    given = {"encode": "steane", "eps": 0.1, "noise_model": model}
    with pytest.raises(msdsim.LimitError, match="With `pauli_twirl=True`") as refusal:
        msdsim.simulate("qr:5", **given)
    assert "tsim" not in str(refusal.value)
    assert 0.0273 < msdsim.simulate("qr:5", pauli_twirl=True, **given).points[0].eps_out < 0.03


@pytest.mark.parametrize("engine", ["pauli", "amplitudes"])
def test_a_clifford_engine_on_a_device_names_the_preparation_and_an_engine_that_runs(monkeypatch, engine):
    monkeypatch.setattr("msdsim.experiments.layouts.CANDIDATES", 2)
    given = {"eps": 0.1, "backend": CALIBRATION, "pauli_twirl": True}
    with pytest.raises(msdsim.LimitError, match="rotations that prepare the magic states") as refusal:
        msdsim.simulate("qr:5", engine=engine, **given)
    (remedy,) = re.findall(r'engine="(\w+)"', str(refusal.value))
    assert 0.0273 < msdsim.simulate("qr:5", engine=remedy, **given).points[0].eps_out < 0.2


def test_unused_shots_point_to_the_sampler_only_where_it_runs():
    (warning,) = msdsim.simulate("qr:5:3", eps=0.1, engine="amplitudes", shots=10, precision=0.2).warnings
    assert warning.startswith("`shots` is not used") and "engine=" not in warning
    given = {"circuit": "X_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]", "shots": 10}
    assert 'use `engine="sampler"`' in msdsim.simulate(engine="faults", **given).warnings[0]
    assert msdsim.simulate(engine="sampler", **given).points[0].sample.shots == 10
