import pytest
from qiskit_aer.noise import NoiseModel, amplitude_damping_error

import msdsim


def test_a_refusal_recommends_only_what_works(monkeypatch):
    monkeypatch.setattr("msdsim.base.limits.LOCAL_STEPS", 2**33)  # A long search finds a plan within the real limit.
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.001).tensor(amplitude_damping_error(0.001)), "cx")
    given = {"encode": "steane", "eps": 0.1, "noise_model": model}
    with pytest.raises(msdsim.LimitError, match="With `pauli_twirl=True`") as refusal:
        msdsim.simulate("qr:5", **given)
    assert "tsim" not in str(refusal.value)
    assert 0.0273 < msdsim.simulate("qr:5", pauli_twirl=True, **given).points[0].eps_out < 0.03
