"""What `analyze` and `plan` say of a given state, and the names that `scan` prints."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, nnls

import msdsim
from msdsim.protocol.states import bloch_state, mixed_state, named_state
from msdsim.theory.input_state import compute_magic_margin, measure_distance_to_octahedron, rotate_towards
from tests.oracles import close, random_density, weyl

seeds = st.integers(0, 2**32)


def draw_bloch(seed):
    random = np.random.default_rng(seed)
    direction = random.normal(size=3) * [1, 1, random.choice([1, 0.05])]
    return direction / np.linalg.norm(direction) * random.uniform(0.5, 1)


@given(seed=seeds)
def test_the_distance_is_that_to_the_nearest_mixture_of_stabilizer_states(seed):
    bloch, corners = draw_bloch(seed), np.hstack([np.eye(3), -np.eye(3)])
    weights = nnls(np.vstack([corners, np.full(6, 1e5)]), [*bloch, 1e5])[0]  # The last row makes them add up to 1.
    expected = np.linalg.norm(corners @ weights - bloch)
    assert measure_distance_to_octahedron(bloch_state(bloch.tolist())) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("d", [2, 3, 5])
@given(seed=seeds)
def test_the_margin_is_the_least_noise_that_gives_a_mixture_of_stabilizer_states(d, seed):
    density = np.linalg.matrix_power(random_density(np.random.default_rng(seed), d), 1 + seed % 3)
    density /= np.trace(density)
    paulis = [weyl(d, 0, 1), *(weyl(d, 1, z) for z in range(d))]
    corners = [np.outer(vector, vector.conj()) for pauli in paulis for vector in np.linalg.eig(pauli)[1].T]
    columns = np.array([density - np.eye(d) / d, *corners, density]).reshape(-1, d * d).T
    equations = np.vstack([columns.real, columns.imag])
    least = linprog(np.eye(len(corners) + 1)[0], A_eq=equations[:, :-1], b_eq=equations[:, -1]).fun
    assert compute_magic_margin(mixed_state(density)) == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize("target, axis", [("T", [1, 1, 1]), ("H", [1, 0, 1])])
@given(seed=seeds)
def test_the_clifford_is_the_best_rotation_of_the_octahedron(target, axis, seed):
    bloch, axis = draw_bloch(seed), axis / np.linalg.norm(axis)
    turned = rotate_towards(bloch_state(bloch.tolist()), named_state(target))
    rotation = np.array(
        [np.eye(3)["xyz".index(word[-1])] * (-1) ** (len(word) - 1) for word in turned.clifford.split(",")]
    )
    assert np.linalg.det(rotation) == close(1) and turned.bloch == close(list(rotation @ bloch))
    assert turned.eps == close(1 - max(abs(bloch[list(order)]) @ axis for order in itertools.permutations(range(3))))


def test_the_remedy_for_a_state_that_points_away_works(cli):
    ran = cli("analyze", "qr:5", "--bloch", "-0.5,0.5,0.5")
    assert "at a distance of 0.288675" in ran.out and "do NOT take it to T" in ran.out and "the Clifford" in ran.out
    (bloch,) = re.findall(r"use --bloch (\S+) with --twirl", ran.out)
    again = cli("analyze", "qr:5", "--bloch", bloch, "--twirl", "--rounds", 6, "--json").json
    assert again["input"]["distils"] and again["input"]["remedy"] is None and again["rounds"][0][-1]["eps_out"] < 1e-20


@pytest.mark.parametrize(
    "name, options, words",
    [
        ("qr:5", {"bloch": [0.3, -0.3, 0.3]}, "no protocol can distil it"),
        ("qr:5", {"bloch": [0.52, 0.51, 0]}, "Nor do they after the best Clifford"),
        ("qr:13", {"bloch": [0.5, 0.5, 0.5]}, "Nor do they after the best Clifford"),
        ("steane", {"bloch": [0.6, 0, 0.6]}, "take it to H"),
        ("golay11", {"density": 0.8 * np.outer([0, 1, 1], [0, 1, 1]) / 2 + 0.2 * np.eye(3) / 3, "state": "norell"}, ""),
        ("golay11", {"density": 0.55 * np.outer([0, 1, 1], [0, 1, 1]) / 2 + 0.15 * np.eye(3), "state": "norell"}, ""),
    ],
)
def test_the_verdict_is_what_many_rounds_show(name, options, words):
    result = msdsim.analyze(name, **options, rounds=30)
    assert result.input.distils == (result.rounds[0][-1].eps_out < 1e-3) and result.input.remedy is None
    assert words in str(result) and msdsim.analyze(name, eps=0.1).input is None


def test_a_long_code_asks_for_the_twirl_that_it_needs():
    with pytest.raises(msdsim.LimitError, match="twirl"):
        msdsim.analyze("qr:53", bloch=[0.5, 0.4, 0.5])
    assert msdsim.analyze("qr:53", bloch=[0.5, 0.4, 0.5], twirl=True).input.distils


def test_a_plan_from_a_bloch_vector_is_that_from_its_twirled_error():
    found = msdsim.plan(["qr:5", "qr:23"], bloch="-0.5,0.5,0.5", target=1e-6)
    expected = msdsim.plan(["qr:5", "qr:23"], eps=1 - 1.5 / 3**0.5, target=1e-6)
    assert [one.cost for one in found.sequences] == close([one.cost for one in expected.sequences])
    assert "turned by the Clifford" in str(found) and str(found).startswith("From eps = 0.133974596 to 1e-06:")
    assert "stabilizer polytope" in msdsim.plan("qr:5", bloch=[0.3, 0.3, 0.3], target=1e-6).reason
    for protocol, options in ("qr:5", {"eps": 0.1}), ("golay11", {}):
        with pytest.raises(msdsim.InputError, match="bloch"):
            msdsim.plan(protocol, bloch=[0.5, 0.5, 0.5], target=1e-6, **options)


def test_a_plan_chooses_the_state_to_distil(monkeypatch):
    monkeypatch.setattr("msdsim.api.planning._DEFAULTS", {"T": ["qr:5"], "H": ["rm15"]})
    for bloch, first in ([0, -0.68, 0.7], "rm15 --correct"), ([0.4, 0.4, -0.4], "qr:5"):
        assert msdsim.plan(bloch=bloch, target=1e-6).sequences[0].rounds[0].protocol == first


@pytest.mark.parametrize(
    "options",
    [
        {"cyclic": 7},
        {"cyclic": 5, "dimension": 3},
        {"random": 3, "length": 4, "seed": 7},
        {"random": 4, "length": 5, "linear": True},
    ],
)
def test_a_name_that_a_scan_prints_is_that_code(options):
    rows = msdsim.scan(**options).codes
    assert not all(row.name.startswith("qr") for row in rows)
    for row in rows:
        code, (point,) = msdsim.code(row.name), msdsim.analyze(row.name, eps=0.01).points
        assert (code.n, code.k, code.dimension) == (row.n, row.k, options.get("dimension", 2))
        assert point.p_success == close(row.p_success) and point.eps_out == close(row.eps_out)


def test_a_scanned_file_is_printed_as_a_path(tmp_path, cli):
    (tmp_path / "five.txt").write_text("XZZXI IXZZX XIXZZ ZXIXZ")
    name = cli("scan", tmp_path).out.splitlines()[-1].split()[0]
    assert cli("analyze", name, "--json").json["threshold"] == close(1 - (3 / 7) ** 0.5)


@pytest.mark.parametrize(
    "name, words",
    [
        ("cyclic-5-2", "has 1 cyclic code"),
        ("cyclic-99-1", "2\\^40"),
        ("linear-4-2-0-0", "odd"),
        ("random-5-4-0-0", "prime"),
    ],
)
def test_a_name_that_no_scan_prints_is_refused(name, words):
    with pytest.raises(msdsim.InputError, match=words):
        msdsim.code(name)


@pytest.mark.parametrize(
    "keywords, message",
    [({"eps": 0.1}, "`eps` and `bloch` each"), ({"state": "strange"}, "`bloch` gives a qubit state.* strange")],
)
def test_a_refusal_of_a_bloch_vector_names_the_options_that_were_given(keywords, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.plan(bloch=[0.5, 0.5, 0.5], target=1e-6, **keywords)


def test_a_bloch_vector_is_refused_for_a_qutrit_code():
    with pytest.raises(msdsim.InputError, match="`bloch` is only for qubits"):
        msdsim.analyze("qr:5:3", bloch=[0.5, 0.5, 0.5])
