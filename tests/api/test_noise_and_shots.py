import json

import numpy as np
import pytest
from qiskit_aer import AerSimulator, noise
from scipy.stats import binomtest

import msdsim
from tests.oracles import close


def error(eps, protocol="qr:5", **options):
    return msdsim.simulate(protocol, eps=eps, **options).points[0].eps_out


@pytest.mark.parametrize("name, options", [("qr:5", {}), ("qr:5", {"bias": 20}), ("qr:11:3", {})])
def test_the_floor_and_the_threshold_are_fixed_points(name, options):
    budget = msdsim.noise_budget(name, gate_noise=0.002, **options)
    for eps in budget.floor, budget.threshold:
        assert error(eps, name, gate_noise=0.002, **options) == close(eps, 1e-7)
    assert (
        budget.floor_one_round == close(error(0, name, gate_noise=0.002, **options)) and budget.floor < budget.threshold
    )


def test_the_largest_gate_noise():
    budget, grid = msdsim.noise_budget("qr:5", eps=0.05), np.linspace(0.01, 0.4, 400)
    assert (budget.floor, budget.shares) == (0, [])
    assert error(0.05, gate_noise=budget.break_even_gate_noise) == close(0.05, 1e-6)
    for factor, helps in (0.99, True), (1.01, False):
        points = msdsim.simulate("qr:5", eps=grid, gate_noise=factor * budget.largest_gate_noise).points
        assert any(point.eps_out < point.eps for point in points) == helps
    assert msdsim.noise_budget("qr:7", gate_noise=0.001).largest_gate_noise is None


def test_shares():
    budget = msdsim.noise_budget("qr:5", eps=0.05, gate_noise=0.001)
    assert sum(share.share for share in budget.shares) == pytest.approx(1)
    for share in budget.shares:
        assert budget.eps_out - error(0.05, gate_noise=0.001, gate_rates={share.operation: 0}) == close(
            share.eps_out_saved
        )


def test_shots_are_seeded_and_their_intervals_cover():
    first, second = (msdsim.simulate("qr:5", eps=[0.2] * 300, shots=20_000, seed=7).points for _ in range(2))
    assert first == second
    for figure in "eps_out", "p_success":
        intervals = [getattr(point.sample, f"{figure}_interval") for point in first]
        assert 0.91 < np.mean([low <= getattr(first[0], figure) <= high for low, high in intervals]) < 0.99
    sample = first[0].sample
    assert sample.p_success_interval == pytest.approx(list(binomtest(sample.accepted, sample.shots).proportion_ci()))


def test_no_accepted_shot():
    sample = msdsim.simulate("qr:23", eps=0.1, shots=10, seed=1).points[0].sample
    assert (sample.accepted, sample.eps_out, sample.eps_out_interval) == (0, None, None)


@pytest.mark.parametrize("name, options", [("qr:5", {}), ("rm15", {"correct": True})])
def test_aers_counts_meet_the_prediction(name, options):
    model, shots = noise.NoiseModel(), 300 if options else 40_000
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.01 * 16 / 15, 2), ["cx", "cz"])
    simulator = AerSimulator(noise_model=model, seed_simulator=2)
    counts = simulator.run(msdsim.to_qiskit(name, measure_output=True, **options), shots=shots).result().get_counts()
    assert msdsim.estimate(name, counts, gate_noise=0.01, **options).consistent
    assert not msdsim.estimate(name, counts, **options).consistent
    mirrored = {bits[::-1]: count for bits, count in counts.items()}
    assert msdsim.estimate(name, mirrored, gate_noise=0.01, bit_order="stim", **options).consistent
    assert not msdsim.estimate(name, mirrored, gate_noise=0.01, **options).consistent


COUNTS = {"00000": 1290, "00001": 18, "01100": 8692}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(COUNTS),
        json.dumps({"backend": "mine", "counts": COUNTS}, indent=2),
        str({hex(int(bits, 2)): count for bits, count in COUNTS.items()}),
        "Run 3\nbits;count\r\n00000;1290,0\r\n0000 1;18\r\n01100;8000\r\n01100;692\r\n;\r\n",
        "count,bits\n1.290E+03,00000\n18,00001\n8692,01100",
        "bits,count,note\n00000,1290,checked\n00001,18\n01100,8692",
        "00000 1290\n00001\t18  # wrong\n01100: 8692",
    ],
)
def test_count_files(cli, tmp_path, text):
    (tmp_path / "counts").write_text(text)
    record = cli("estimate", "qr:5", tmp_path / "counts", "--eps", 0.1, "--json").json
    assert [record[key] for key in ("shots", "accepted", "wrong", "consistent")] == [10_000, 1308, 18, True]
    assert record["eps_out"] == close(2 * 18 / 1308)


@pytest.mark.parametrize(
    "text, message",
    [
        ("0,1290\n1100,8692", "leading zeros"),
        ("00000,1.000", "line 1 may be 1 or 1000"),
        ("00000,5\n00001,", "line 2"),
        ("bits,count\n00000,about 5\n00001,7", "`about 5` at line 2"),
        ("bits,count\n00000,1,290", "line 2"),
        ("", "0 shots"),
    ],
)
def test_bad_count_files(tmp_path, text, message):
    (tmp_path / "counts").write_text(text)
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.estimate("qr:5", tmp_path / "counts")


@pytest.mark.parametrize(
    "text",
    [
        "0.7 0.1-0.2j\n0.1+0.2j 0.3",
        "[[0.7, 0.1 - 0.2i], [0.1 + 0.2i, 0.3]]",
        "My state\r\n0,7;0,1−0,2i\r\n0,1+0,2i;0,3\r\n",
    ],
)
def test_density_files(tmp_path, text):
    (tmp_path / "rho").write_bytes(text.encode())
    expected = msdsim.simulate("five", bloch=[0.2, 0.4, 0.4]).points[0].eps_out
    for option in "density", "state":
        assert msdsim.simulate("five", **{option: tmp_path / "rho"}).points[0].eps_out == close(expected)


@pytest.mark.parametrize(
    "matrix, message", [([[1, 1], [0, 0]], "Hermitian"), (np.eye(2), "trace"), (np.diag([2, -1]), "eigenvalue")]
)
def test_a_matrix_that_is_no_state(matrix, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.simulate("five", density=matrix)


def test_a_spreadsheets_bracketed_negative_is_not_read_as_positive(tmp_path):
    (tmp_path / "rho").write_text("0.7,(0.1)\n(0.1),0.3")
    with pytest.raises(msdsim.InputError, match="line 1 is ambiguous"):
        msdsim.simulate("five", density=tmp_path / "rho")
