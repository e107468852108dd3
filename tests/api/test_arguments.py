"""Arguments as people write them in a notebook."""

import json

import numpy as np
import pytest

import msdsim
from tests.oracles import FIVE, SAMPLES


def test_numpy_numbers_and_whole_floats():
    plain = msdsim.simulate("qr:5:3", eps=0.1, gate_noise=0.25, shots=10**6, seed=1)
    loose = msdsim.simulate(
        "qr:5", dimension=np.int64(3), eps=np.array([0.1]), gate_noise=np.float32(0.25), shots=1e6, seed=np.int64(1)
    )
    assert json.dumps(loose.to_dict()) == json.dumps(plain.to_dict())


def test_a_scan_resumes_whatever_type_its_eps_had(tmp_path):
    msdsim.scan(cyclic=5, eps=np.float64(0.1), path=tmp_path / "scan.csv")
    again = msdsim.scan(cyclic=5, eps=0.1, path=tmp_path / "scan.csv")
    assert again.resumed == len(again.codes) > 0


@pytest.mark.parametrize(
    "function, arguments, message",
    [
        (msdsim.noise_budget, {"gate_noise": [0.1, 0.2]}, "`gate_noise` is .0.1, 0.2., which is not one number"),
        (msdsim.simulate, {"shots": 10.5}, "`shots` is 10.5. Give one whole number"),
        (msdsim.simulate, {"workers": float("inf")}, "`workers` is inf"),
        (msdsim.simulate, {"syndrome": 1}, "Give 4"),
        (msdsim.simulate, {"noise_model": 3}, "`noise_model` takes"),
        (msdsim.plan, {"target": None}, "`target` is None"),
    ],
)
def test_a_wrong_type_names_its_argument(function, arguments, message):
    with pytest.raises(msdsim.InputError, match=message):
        function("five", eps=0.1, **arguments)


def test_roles_and_outcomes_as_arrays():
    circuit = SAMPLES / "five_lab_wrong_sign.qasm"
    as_arrays = msdsim.simulate(circuit=circuit, eps=0.1, inputs=np.arange(5), output=np.int64(0), accept=[0, 0, 1, 0])
    assert as_arrays == msdsim.simulate(circuit=circuit, eps=0.1, inputs="0-4", output=0, accept="0010")


def test_counts_keyed_by_numpy_integers():
    counts = dict(zip(*np.unique([0] * 13 + [1] + [6] * 86, return_counts=True), strict=True))
    assert msdsim.estimate("five", counts, eps=0.1) == msdsim.estimate(
        "five", {"00000": 13, "00001": 1, "00110": 86}, eps=0.1
    )


@pytest.mark.parametrize("alone", [lambda: msdsim.code(FIVE), lambda: SAMPLES / "five_typed.txt"])
def test_one_protocol_in_place_of_a_list(alone):
    assert msdsim.plan(alone(), eps=0.1, target=1e-3) == msdsim.plan([alone()], eps=0.1, target=1e-3)
    assert msdsim.plot("success", alone()).figures[0].axes[0].lines[0].get_ydata()[0] == pytest.approx(1 / 6)


def test_a_suffix_names_the_format(tmp_path):
    assert msdsim.export("five", path=tmp_path / "five.stim") == msdsim.export("five", "stim")
    assert msdsim.export("five", "qasm3", path=tmp_path / "five.qasm") == msdsim.export("five", "qasm3")
