"""Compare the error of a magic state before its random readout with a sum over Pauli errors."""

import itertools
import math

import numpy as np
import pytest
import stim
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import msdsim
from tests.circuits_with_t import checked_t_state
from tests.oracles import SAMPLES, close

seeds = st.integers(0, 2**30)
ROOT = math.sqrt(0.5)
STATES = {  # Each acts on |+⟩, and leaves this Bloch vector.
    "T 0": (ROOT, ROOT, 0),
    "T_DAG 0": (ROOT, -ROOT, 0),
    "R_Z(0.2) 0": (math.cos(0.2 * math.pi), math.sin(0.2 * math.pi), 0),
}
REPETITION = "RX 0\nR 1 2\nT 0\nCX 0 1 0 2\n"
STEANE_ROWS = [(3, 4, 5, 6), (1, 2, 5, 6), (0, 2, 4, 6)]


def product(pauli):
    return "*".join(f"{'_XYZ'[pauli[qubit]]}{qubit}" for qubit in pauli.pauli_indices())


def by_the_rules(errors, bloch, read, roles):
    """Compute the success and the error from each error's probability, logical Pauli and violated stabilizers."""
    accepted = kept = wrong = 0.0
    infidelity = dict(zip("XYZ", 1 - np.square(bloch), strict=True)) | {"_": 0.0}
    flipping = [letter for letter in "XYZ" if letter != read]
    for probability, logical, syndrome in errors:
        fired = {role for role, bit in zip(roles, syndrome, strict=True) if bit}
        if "checked" in fired:
            continue
        accepted += probability
        if "freed" in fired:
            cost = 1.0
        elif "unmeasured" not in fired:
            cost = infidelity[logical]
        elif logical not in flipping:
            continue
        else:
            cost = infidelity[logical] if math.isclose(*(infidelity[letter] for letter in flipping)) else 1.0
        kept += probability
        wrong += probability * cost
    return accepted, wrong / kept


def depolarized(rates, encoder):
    """Carry each Pauli error back through the encoder, onto the logical qubit 0 and the ancillas in |0⟩."""
    for letters in itertools.product("_XYZ", repeat=len(rates)):
        probability = math.prod(1 - p if letter == "_" else p / 3 for p, letter in zip(rates, letters, strict=True))
        error = stim.PauliString("".join(letters)).before(encoder)
        yield probability, "_XYZ"[error[0]], [error[qubit] in (1, 2) for qubit in range(1, len(rates))]


def is_one_block(encoder, width):
    """Return whether no subset of the qubits is in a stabilizer state of its own."""
    group = [
        set(stim.PauliString("_" + "".join(letters)).after(encoder).pauli_indices())
        for letters in itertools.product("_Z", repeat=width - 1)
    ]
    parts = (set(part) for size in range(1, width) for part in itertools.combinations(range(width), size))
    return all(sum(support <= part for support in group) < 2 ** len(part) for part in parts)


@settings(max_examples=40, phases=[Phase.generate])
@given(seeds, st.sampled_from(["contraction", "contraction", "faults"]), st.sampled_from([1, 6]))
def test_each_stabilizer_is_checked_freed_or_unmeasured(monkeypatch, seed, engine, most_apart):
    monkeypatch.setattr("msdsim.studies.reference.scoring._MOST_SEPARATE_BITS", most_apart)
    random = np.random.default_rng(seed)
    width = 4
    encoder = stim.Circuit(random.choice(["CX 0 1 0 2 0 3", "H 1 2 3\nCX 1 0 2 0 3 0"]))
    for name in random.choice(["CX", "H", "S", "CZ"], 10):
        encoder.append(name, random.permutation(width)[: len(name)].tolist())
    assume(is_one_block(encoder, width))
    rotation, read = random.choice(list(STATES)), random.choice(list("XYYZ"))
    roles = random.choice(["checked", "freed", "unmeasured"], width - 1).tolist()
    rates = random.choice([0.001, 0.002, 0.004], width).tolist()
    lines = ["RX 0", "R 1 2 3", rotation, str(encoder), *(f"DEPOLARIZE1({p}) {q}" for q, p in enumerate(rates))]
    closing = [f"MPP {product(stim.PauliString(read + '___').after(encoder))}\nOBSERVABLE_INCLUDE(0) rec[-1]"]
    for qubit, role in enumerate(roles, 1):
        if role != "unmeasured":
            stabilizer = stim.PauliString("_" * qubit + "Z" + "_" * (width - qubit - 1)).after(encoder)
            closing.append(f"MPP {product(stabilizer)}\nDETECTOR[{role}] rec[-1]")
    text = "\n".join([*lines, *random.permutation(closing)])
    result = msdsim.simulate(
        circuit=text, postselect="tag:freed=x" if "freed" in roles else None, engine=engine, seed=1
    )
    wanted = by_the_rules(depolarized(rates, encoder), STATES[rotation], read, roles)
    point = result.points[0]
    assert (point.p_success, point.logical_error) == pytest.approx(wanted, rel=0.05 if point.is_estimate else 1e-8)
    assert result.roles.added_checks == roles.count("unmeasured")


def test_measurements_before_the_readout_are_feed_forward():
    path = SAMPLES / "figures" / "teleported.stim"
    result = msdsim.simulate(circuit=path)
    assert (result.roles.readout, result.roles.added_checks) == ([2], 0) and "on qubit 2" in str(result)
    # The feed-forward is wrong if one of its two results is, and that leaves a Z. The readout's does not count.
    z = 2 * 0.01 * 0.99
    noisy = msdsim.simulate(circuit=path, measure_noise=0.01)
    assert noisy.points[0].logical_error == close(0.9 * z + 0.05) and "readout's own errors" in str(noisy)


@pytest.mark.parametrize("own", [range(7), (0, 1, 2), (2, 4, 5)])
def test_a_transversal_readout_is_not_split(own):
    """Its detectors check the Y stabilizers. The others are unmeasured."""
    encoder = checked_t_state(0, checks=0).partition("MPP")[0]
    detectors = "".join(f"DETECTOR {' '.join(f'rec[{q - 7}]' for q in row)}\n" for row in STEANE_ROWS)
    observable = "OBSERVABLE_INCLUDE(0) " + " ".join(f"rec[{qubit - 7}]" for qubit in own)
    text = f"{encoder}DEPOLARIZE1(0.03) 0 1 2 3 4 5 6\nMY 0 1 2 3 4 5 6\n{detectors}{observable}"
    rows = np.array([[qubit in row for qubit in range(7)] for row in STEANE_ROWS], int)
    errors = []
    for letters in itertools.product(range(4), repeat=7):
        x, z = np.divmod(letters, 2)
        probability = 0.01 ** np.count_nonzero(letters) * 0.97 ** letters.count(0)
        errors.append((probability, "_ZXY"[2 * (x.sum() % 2) + z.sum() % 2], [*rows @ (x + z) % 2, *rows @ x % 2]))
    wanted = by_the_rules(errors, STATES["T 0"], "Y", ["checked"] * 3 + ["unmeasured"] * 3)
    result = msdsim.simulate(circuit=text)
    assert (result.points[0].p_success, result.points[0].logical_error) == close(wanted)
    assert result.roles.readout == sorted(own) and msdsim.noise_budget(circuit=text, order=3).fault_distance == 3


def test_a_readout_that_would_collapse_the_state_stays_whole():
    closing = "DEPOLARIZE1(0.03) 0 1 2\nM 0 1 2\nOBSERVABLE_INCLUDE(0) rec[-1]"
    errors = list(depolarized([0.03] * 3, stim.Circuit("CX 0 1 0 2")))
    checked = msdsim.simulate(circuit=f"{REPETITION}{closing}\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]")
    assert checked.points[0].logical_error == close(by_the_rules(errors, STATES["T 0"], "Z", ["checked"] * 2)[1])
    assert msdsim.simulate(circuit=REPETITION + closing).roles.added_checks == 2


@pytest.mark.parametrize(
    "check, postselect, error",
    [
        ("MPP Z0*Z1 Z1*Z2", "all=x", 0.1),
        ("MPP(0.2) Z0*Z1 Z1*Z2", "all=x", 0.1),
        ("R 3 4\nCX 0 3 1 3 1 4 2 4\nX_ERROR(0.2) 3 4\nM 3 4", "all=x", 0.1),
        ("CX 0 3 1 3 1 4 2 4\nM 3 4", "all=x", 0.1),
        ("MPP Z0*Z1*Z3 Z3", "D1=x", 0.1),
        ("MPP Z0*Z1 Z1*Z2", "D0=x", 0),
    ],
)
def test_a_freed_stabilizer_is_not_post_selected_again(check, postselect, error):
    closing = f"{check}\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nMPP Y0*X1*X2\nOBSERVABLE_INCLUDE(0) rec[-1]"
    result = msdsim.simulate(circuit=f"{REPETITION}X_ERROR(0.1) 1\n{closing}", postselect=postselect)
    assert result.points[0].logical_error == close(error)


def test_a_stabilizer_that_was_freed_in_an_earlier_round_counts_too():
    rounds = "MPP Z0*Z1\nDETECTOR rec[-1]\nX_ERROR(0.2) 1\nMPP Z0*Z1\nDETECTOR rec[-1] rec[-2]\n"
    text = f"RX 0\nT 0\nCX 0 1\nX_ERROR(0.1) 1\n{rounds}MPP Y0*X1\nOBSERVABLE_INCLUDE(0) rec[-1]"
    point = msdsim.simulate(circuit=text, postselect="D0=x").points[0]
    assert (point.p_success, point.logical_error) == close((0.8, 0.1))


@pytest.mark.parametrize("readout", ["MX 0 1", "MX 1 0"])
def test_a_readout_does_not_split_a_freed_stabilizer(readout):
    check = "RX 0\nT 0\nCX 0 1\nX_ERROR(0.1) 1\nMPP Z0*Z1\nDETECTOR rec[-1]\n"
    text = f"{check}{readout}\nOBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"
    assert msdsim.simulate(circuit=text, postselect="all=x").points[0].logical_error == close(0.1)


@pytest.mark.parametrize("struck, read", list(itertools.product((0, 1), repeat=2)))
def test_a_block_that_only_the_rotation_entangles(struck, read):
    """The stabilizer is X0·X1. A Z fires it, and flips the observable only on the qubit that is read."""
    text = f"RX 0 1\nT 0\nCX 1 0\nZ_ERROR(0.1) {struck}\nMX {read}\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert msdsim.simulate(circuit=text).points[0].logical_error == close(0.1 * (struck == read))
    assert msdsim.noise_budget(circuit=text, order=2).success_series == [1, 0, 0]


def test_an_error_that_does_nothing_does_not_flip_the_observable():
    """X leaves |+⟩ as it is. So the runs in which the unmeasured stabilizer fires are all discarded."""
    text = "RX 0\nX_ERROR(0.3) 0\nT 0\nCX 0 1\nX_ERROR(0.1) 1\nMPP Y0*X1\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert msdsim.simulate(circuit=text).points[0].logical_error == close(0)


def test_a_wrong_feed_forward_flips_the_observable():
    text = "RX 0\nT 0\nCX 0 1 0 2\nMX(0.2) 0\nX_ERROR(0.1) 2\nMPP Y1*X2\nOBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"
    assert msdsim.simulate(circuit=text).points[0].logical_error == close(0.2 / (1 - 0.1 * 0.8))


def test_a_circuit_with_no_error_says_what_to_do(caplog):
    result = msdsim.simulate(
        circuit="RX 0 1\nT 0 1\nMY 0 1\nOBSERVABLE_INCLUDE(0) rec[-1]\nOBSERVABLE_INCLUDE(1) rec[-2]"
    )
    assert result.points[0].logical_error is None and "No error is given for" in caplog.text
