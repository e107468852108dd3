"""Edited circuits are compared with Stim's own parse of the same program, written out with its records recounted."""

import random
from collections import defaultdict

import pytest
import stim

import msdsim
from msdsim import Circuit, Experiment, Noise

# Each instruction has its number of measurements. `{r}` and `{s}` stand for earlier records.
INSTRUCTIONS = [
    *((f"{name} {{a}}", 0) for name in ("H", "S_DAG", "SQRT_X[a tag]", "C_XYZ", "Y", "I", "RX", "R[noiseless]", "RY")),
    *((f"{name} {{a}} {{b}}", 0) for name in ("CX", "CY", "ISWAP", "SQRT_ZZ_DAG", "DEPOLARIZE2(0.25)")),
    *((f"{name} {{a}}", 0) for name in ("X_ERROR(0.125)", "Y_ERROR(0.1)", "PAULI_CHANNEL_1(0.125, 0, 0.25)")),
    *((f"{name} {{a}}", 1) for name in ("M", "MX(0.1)", "MRY(0.01)", "MR[a\\Cb]", "HERALDED_ERASE(0.1)")),
    ("HERALDED_PAULI_CHANNEL_1(0.1, 0, 0.2, 0.3) {a}", 1),
    ("MY !{a} {b}", 2),
    ("MPP(0.2) !X{a}*Y{b} Z{a}", 2),
    ("MZZ {a} {b}", 1),
    ("MPAD 1", 1),
    ("SPP_DAG X{a}*Z{b}", 0),
    ("E(0.1) X{a} Z{b}\nH {a}\nELSE_CORRELATED_ERROR(0.2) Y{b}", 0),
    ("CX {r} {a}", 0),
    ("CY[fed] {r} {a}", 0),
    ("DETECTOR[check](1, 0.5) {r} {s}", 0),
    ("DETECTOR {r}", 0),
    ("OBSERVABLE_INCLUDE(0) {r} {s}", 0),
    ("OBSERVABLE_INCLUDE(2) {r}", 0),
    ("OBSERVABLE_INCLUDE(1) X{a} Z{b}", 0),
    *[("TICK", 0)] * 4,
]


def draw_program(draw, length, earlier):
    """Return steps that name each measurement by an object of its own, so that no splice can change what they mean."""
    known = list(earlier)
    steps = [("H {a}", [], {"a": 0}, {}), ("TICK", [], {}, {})]
    for template, count in draw.choices(INSTRUCTIONS, k=length):
        if known or "{r}" not in template:
            qubits = dict(zip("ab", draw.sample([0, 1, 2, draw.choice([3, 7, 5000])], 2), strict=True))
            records = {letter: draw.choice(known) for letter in "rs" if known}
            steps.append((template, [object() for _ in range(count)], qubits, records))
            known += steps[-1][1]
    return steps


def render(steps, earlier=()):
    made = list(earlier)
    lines = []
    for template, own, qubits, records in steps:
        targets = {letter: f"rec[{made.index(record) - len(made)}]" for letter, record in records.items()}
        lines.append(template.format(**qubits, **targets))
        made += own
    return "\n".join(lines) + "\n"


def parse_in_stim(text):
    """Return the operations, the detectors and the observables, with every record counted from the start."""
    operations, detectors, observables, made = [], [], defaultdict(set), 0
    for step in stim.Circuit(text):
        arguments = step.gate_args_copy()
        is_parity = step.name in ("DETECTOR", "OBSERVABLE_INCLUDE")
        for group in [step.targets_copy()] if is_parity or step.name == "TICK" else step.target_groups():
            targets = [made + one.value if one.is_measurement_record_target else repr(one) for one in group]
            records = {one for one in targets if isinstance(one, int) and targets.count(one) % 2}
            if step.name == "DETECTOR":
                detectors.append((step.tag, arguments, sorted(records)))
            elif is_parity and not any(isinstance(one, str) for one in targets):
                observables[arguments[0]] ^= records
            elif step.name != "SHIFT_COORDS":
                operations.append((step.name, step.tag, arguments, targets))
        made += step.num_measurements
    return operations, detectors, {index: records for index, records in observables.items() if records}


@pytest.mark.parametrize("seed", range(60))
def test_an_insertion_is_the_spliced_program(seed):
    draw = random.Random(seed)
    host = [*draw_program(draw, 40, []), ("H {a}", [], {"a": 0}, {})]
    starts = [0, *(at + 1 for at, step in enumerate(host) if step[0] == "TICK"), len(host)]
    layer = draw.randrange(len(starts))
    before, after = host[: starts[layer]], host[starts[layer] :]
    earlier = [record for step in before for record in step[1]]
    as_text = seed % 3
    added = draw_program(draw, 15, earlier if as_text else [])
    circuit = Circuit.read(render(host))
    other = render(added, earlier) if as_text else Circuit.read(render(added))
    edited = circuit + other if not after else circuit.insert(layer, other)

    operations, detectors, observables = parse_in_stim(render([*before, *added, *after]))
    first, count = (len(parse_in_stim(render(steps))[1]) for steps in (before, [*before, *added]))
    new_last = [*detectors[:first], *detectors[count:], *detectors[first:count]]
    assert parse_in_stim(edited.to_text()) == (operations, new_last, observables)
    assert Circuit.read(edited.to_text()).to_text() == edited.to_text()


def figures(circuit, **options):
    point = Experiment(circuit, **options).simulate().points[0]
    return pytest.approx([point.p_success, *(one.p_one for one in point.observables)], rel=1e-10, abs=1e-14)


TELEPORTED = "RX 0 1\nMZZ 0 1\nTICK\nS 1\nTICK\nMX 0\nTICK\nMY 1\nOBSERVABLE_INCLUDE(0) rec[-1] rec[-2]\n"
REPEATED = (
    "QUBIT_COORDS(1, 2) 0\nR 0 1 2\nTICK\nREPEAT 2 {\nCX 0 1\nTICK\nCX 2 1\nTICK\nMR 1\nTICK\nSHIFT_COORDS(0, 1)\n"
    "DETECTOR(3, 0) rec[-1]\n}\nREPEAT[noiseless] 2 {\nH[own] 0\nTICK\n}\nM 0 2\nOBSERVABLE_INCLUDE(0) rec[-1]"
)
DIALECT = (
    "RX 0 1 2\nS[T] 0\nCCZ 0 1 2\nCS_DAG 0 1\nU3(0.1, 0.2, 0.3) 0\nU3(1, 0.2, 0.3) 1\nR_XX(0.3) 0 2\nCH 1 2\n"
    "R_PAULI(0.5) X0*Y1\nTPP_DAG Y2\nI[R_Y(theta=0.1*pi)] 0\nDEPOLARIZE3(0.1) 0 1 2\nLOSS(0.1) 1\nLOSS(0.2) 1\n"
    "HERALD_LOSS_EVENT 1\nDETECTOR rec[-1]\nMY 0\nREADOUT_NOISE(0.1, 0.2) rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
    "MPP X1*X2 X0*X0\nOBSERVABLE_INCLUDE(1) rec[-1] rec[-2]"
)
QASM = (
    'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[3] q;\nbit[3] c;\nsx q[0];\nry(0.3) q[1];\ncrz(0.7) q[0], q[1];\n'
    "swap q[0], q[2];\nc[0] = measure q[2];\nif (!c[0]) y q[1];\nt q[1];\nh q[1];\nc[1] = measure q[1];\n"
)


@pytest.mark.parametrize("noise", [Noise.uniform(0.01), Noise(gate=0.01, single=0.02, idle=0.03, measure=0.04)])
@pytest.mark.parametrize("text", [TELEPORTED, REPEATED, DIALECT.replace("CCZ 0 1 2", "CCZ[noiseless] 0 1 2")])
def test_the_text_gives_the_same_figures_before_and_after_noise(text, noise):
    circuit = Circuit.read(text)
    circuit = circuit.with_t_for_s() if text is TELEPORTED else circuit
    wanted = figures(circuit.with_noise(noise))
    assert figures(Circuit.read(circuit.to_text()).with_noise(noise)).expected == wanted
    assert figures(Circuit.read(circuit.with_noise(noise).to_text())).expected == wanted
    assert figures(circuit).expected != wanted


def test_the_text_of_openqasm_gives_the_same_figures():
    circuit = Circuit.read(QASM)
    options = {"accept": "x1", "output": 0}
    assert figures(Circuit.read(circuit.to_text()), **options).expected == figures(circuit, **options)


@pytest.mark.parametrize("options", [{"format": "qasm2"}, {"format": "tsim"}])
def test_an_export_keeps_its_header(options):
    circuit = Circuit.read(msdsim.export("qr:7", **options))
    edited = Circuit.read(circuit.insert(0, "R 40").to_text())
    eps = {"eps": 0.1} if options["format"] == "qasm2" else {}
    before, after = (msdsim.simulate(circuit=one, **eps).points[0] for one in (circuit, edited))
    assert [after.p_success, after.eps_out, after.logical_error] == pytest.approx(
        [before.p_success, before.eps_out, before.logical_error]
    )


def test_a_detector_that_is_inserted_into_an_export_counts_beside_its_header():
    circuit = Circuit.read(msdsim.export("qr:5", format="qasm2", encode="steane"))
    edited = circuit.insert(0, "R 40\nX_ERROR(0.25) 40\nM 40\nDETECTOR rec[-1]")
    plain, *others = (
        msdsim.simulate(circuit=one, eps=0, output_code="steane", output="0-6").points[0].p_success
        for one in (circuit, edited, Circuit.read(edited.to_text()))
    )
    assert others == pytest.approx([0.75 * plain] * 2)


def test_the_text_keeps_names_and_coordinates():
    assert Circuit.read(DIALECT).to_text().split("\n")[:5] == ["RX 0 1 2", "T[T] 0", *DIALECT.split("\n")[2:5]]
    written = stim.Circuit(Circuit.read(REPEATED).to_text())
    assert written.get_final_qubit_coordinates() == {0: [1, 2]}
    assert written.get_detector_coordinates() == stim.Circuit(REPEATED).get_detector_coordinates()


def test_an_edited_circuit_runs_as_its_text_does():
    """The host's herald has an ancilla on qubit 2, which the inserted qubit 2 must not meet."""
    host = (
        "R 0 1\nTICK\nHERALDED_ERASE(0.2) 0\nDETECTOR rec[-1]\nM(0.1) 1\nTICK\nCX rec[-1] 0\nOBSERVABLE_INCLUDE(0) Z0\n"
    )
    added = "X 2\nHERALDED_ERASE(0.3) 2\nTICK\n"
    ending = "M 2\nDETECTOR rec[-1]\nDETECTOR rec[-4]\nOBSERVABLE_INCLUDE(1) rec[-2]\n"
    edited = Circuit.read(host).insert(1, added) + ending
    assert figures(edited).expected == figures(Circuit.read(host.replace("TICK\n", "TICK\n" + added, 1) + ending))
    assert figures(edited).expected[0] == pytest.approx(0.8 * 0.7)


def test_the_heralds_of_erasure_noise_are_records_like_any_other():
    noisy = Circuit.read("R 0 1\nTICK\nM(0.1) 0\nCX 0 1\nTICK\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]").with_noise(
        Noise(erasure=0.2)
    )
    edited = noisy.insert(2, "DETECTOR rec[-3]")
    assert stim.Circuit(edited.to_text()).num_measurements == 4 and edited.detectors[0].tag == "erasure"
    assert figures(Circuit.read(edited.to_text())).expected == figures(edited)
    assert figures(edited).expected[0] == pytest.approx(0.9 * 0.8**2)


def test_a_circuit_joined_to_itself_has_distinct_lines():
    circuit = Circuit.read("X_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]\nR 0")
    budget = Experiment(circuit + circuit).diagnose()
    assert budget.logical_error == pytest.approx(0.18) and {share.line for share in budget.shares} == {1, 5}


def test_an_insertion_never_parts_a_t_gate_from_its_feed_forward():
    circuit = Circuit.read(TELEPORTED.replace("TICK\n", "")).with_t_for_s()
    together = "".join(circuit.to_text().splitlines(keepends=True)[2:5])
    assert together.count("rec") == 2
    assert all(together in circuit.insert(layer, "H 5").to_text() for layer in range(circuit.layers + 1))


def test_the_error_with_s_follows_an_insertion():
    circuit = Circuit.read(TELEPORTED).with_t_for_s()
    assert Experiment(circuit.insert(2, "Z_ERROR(0.1) 1")).simulate().points[0].error_with_s == pytest.approx(0.1)


def test_the_error_with_s_is_left_out_where_the_layers_differ(caplog):
    circuit = Circuit.read(TELEPORTED.replace("TICK\n", "")).with_t_for_s().insert(1, "H 5")
    assert Experiment(circuit).simulate().points[0].error_with_s is None and "other layers" in caplog.text


def test_qutrit_circuits_are_joined():
    first, second = (Circuit.read(f"#\nd 3\n{body}\n") for body in ("H 0\nCNOT 0 1\nM 1", "H 2\nCNOT 2 0\nM 2"))
    assert Experiment(first + second, accept="00").simulate().points[0].p_success == pytest.approx(1 / 9)
    with pytest.raises(msdsim.LimitError, match="qubits only"):
        first.to_text()
    with pytest.raises(msdsim.InputError, match="dimension 3, and the other 2"):
        first + "H 0"


@pytest.mark.parametrize(
    "layer, other, message",
    [
        (5, "H 0", "no layer 5.*from 0 to 4"),
        (-1, "H 0", "no layer -1"),
        (1.5, "H 0", "whole number"),
        (1, "DETECTOR rec[-2]", r"rec\[-2\] at line 1 reaches past the 1 measurements"),
        (1, "READOUT_NOISE(0.1) rec[-1]", "READOUT_NOISE at line 1"),
        (1, "H 0\nFOO 0", "line 2"),
        (1, 3, "is not a circuit"),
    ],
)
def test_a_bad_insertion_is_refused(layer, other, message):
    with pytest.raises(msdsim.InputError, match=message):
        Circuit.read(TELEPORTED).insert(layer, other)


@pytest.mark.parametrize("limit, most", [("OPERATIONS", 10), ("CIRCUIT_QUBITS", 6)])
def test_joined_circuits_keep_to_the_limits(monkeypatch, limit, most):
    monkeypatch.setattr(f"msdsim.base.limits.{limit}", most)
    with pytest.raises(msdsim.LimitError, match=f"two circuits pass the limit of {most}"):
        Circuit.read(TELEPORTED) + "H 2 3 4 5 6"


@pytest.mark.parametrize(
    "circuit, message",
    [
        (lambda: Circuit.read(QASM + "if (c[1]) h q[0];"), "line 14"),
        (lambda: Circuit.read(QASM + "if (c[1]) reset q[0];"), "conditional reset"),
        (lambda: Circuit.read("E(0.1) X0\nTICK\nELSE_CORRELATED_ERROR(0.1) Z0").insert(1, "E(0.2) Y0"), "inside"),
    ],
)
def test_what_the_language_cannot_hold_is_refused(circuit, message):
    with pytest.raises(msdsim.LimitError, match=message):
        circuit().to_text()


def figures_of(circuit, **options):
    point = msdsim.simulate(circuit=circuit, **options).points[0]
    return point.p_success, point.logical_error if point.eps_out is None else point.eps_out


@pytest.mark.parametrize("layer", range(5))
def test_an_insertion_at_the_edge_of_a_loop_adds_no_layer(layer):
    ending = "M 0 1\nOBSERVABLE_INCLUDE(0) rec[-1]"
    looped, unrolled = (
        figures_of(Circuit.read(f"R 0 1\nTICK\n{body}{ending}").insert(layer, "Z 2"), noise_model="uniform:0.01")
        for body in ("REPEAT 2 {\nX 0\nTICK\n}\n", "X 0\nTICK\n" * 2)
    )
    assert looped == pytest.approx(unrolled, rel=1e-12)


def test_an_edit_after_idle_noise_is_warned_of():
    noisy = Circuit.read("RX 0\nT 0\nR 1\nTICK\nH 1\nTICK\nH 1\nTICK\nM 1\nDETECTOR rec[-1]").with_noise(
        Noise(idle=0.02)
    )
    assert not msdsim.simulate(circuit=noisy).warnings
    assert "add the noise last" in msdsim.simulate(circuit=noisy + "X_ERROR(0) 1").warnings[0]


@pytest.mark.parametrize("noise", [Noise(single=0.01), Noise(erasure=0.01)])
def test_an_export_keeps_its_figures_through_an_edit_and_through_text(noise):
    export = Circuit.read(msdsim.export("qr:5"))
    wanted, noisy = figures_of(export, eps=0.05, noise=noise), export.with_noise(noise)
    for circuit in noisy + "", noisy.to_text(), noisy + "R 9\nM 9\nDETECTOR rec[-1]":
        assert figures_of(circuit, eps=0.05) == pytest.approx(wanted, rel=1e-9)


def test_heralds_leave_a_files_own_post_selection_in_its_export():
    text = "RX 0\nT 0\nX_ERROR(0.2) 1\nCZ 0 1\nM 1"
    assert figures_of(msdsim.export(circuit=text, erasure_noise=0.01)) == pytest.approx((0.8 * 0.99**2, 0), abs=1e-12)


def test_half_a_chain_of_errors_is_not_inserted():
    with pytest.raises(msdsim.InputError, match="no E before it"):
        Circuit.read("R 0 1\nE(0.2) X0") + "ELSE_CORRELATED_ERROR(0.3) X1"


def test_text_without_its_barriers_is_warned_of(caplog):
    Circuit.read('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; barrier q; h q[1];').to_text()
    assert "has no barriers" in caplog.text


def test_one_line_may_be_a_number():
    assert Circuit.read("RX 0\nS 0\nS 0").with_t_for_s(2).to_text() == "RX 0\nT 0\nS 0\n"
