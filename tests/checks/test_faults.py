"""Every check, with a fault forced in."""

from dataclasses import replace

import numpy as np
import pytest

import msdsim
from msdsim.api.adapter import read_job
from msdsim.base.paulis import Paulis
from msdsim.checks import formulas
from msdsim.checks.circuit_flows import check_flows
from msdsim.checks.protocol_checks import check_protocol
from msdsim.checks.stim_certificate import check_with_stim
from msdsim.circuits.circuit import Gate
from msdsim.codes.quadratic_residue import exists, qr_code
from msdsim.compute.runner import Resources
from msdsim.theory.responses import protocol_response
from tests.oracles import random_code

pytestmark = pytest.mark.usefixtures("precise")


def built(name):
    experiment = read_job(name, {}).experiment
    return experiment.protocol, experiment.task


def failures(findings):
    return {finding.name: finding.detail for finding in findings if finding.status == "failed"}


def checked(protocol, task):
    return failures(check_protocol(protocol, task, Resources(), compiled=True))


def with_last_gate(task, gate):
    count, operations = len(list(task.circuit.gates())), task.circuit.operations
    return task.with_operations([*operations[:count], gate, *operations[count:]])


def with_phase(code, row):
    return replace(code, generators=code.generators.with_phase(code.generators.phase + (np.arange(code.n - 1) == row)))


@pytest.mark.parametrize("n", [n for n in range(102) if exists(n, 2)])
def test_stim_certifies_every_length(n):
    assert [finding.status for finding in check_with_stim(*built(f"qr:{n}"))] == ["passed"] * 4


@pytest.mark.parametrize("name", ["qr:7", "qr:23", "steane", "rm15", "bh:2", "golay11", "qr:17:3", "qr:47:3", "qr:3:7"])
def test_sound_protocols_pass(name):
    verdict = msdsim.validate(name)
    assert verdict.passed and sum(check.status == "passed" for check in verdict.checks) >= 5


@pytest.mark.parametrize("name, wrong", [("qr:5", "sign"), ("qr:5:3", "phase")])
def test_a_flipped_measurement(name, wrong):
    protocol, task = built(name)
    found = checked(protocol, with_last_gate(task, Gate("x", (2,))))
    assert f"measured with the wrong {wrong}" in found["the circuit measures the signed stabilizer group"]
    assert {f"the {engine} engine agrees" for engine in ("pauli", "contraction", "aer", "statevector")} <= found.keys()
    assert ("Stim: the circuit measures the signed group" in found) == (wrong == "sign")


@pytest.mark.parametrize("name", ["qr:13", "qr:47", "qr:11:3", "qr:17:3"])
def test_a_wrong_phase_on_one_generator(name):
    protocol, _ = built(name)
    verdict = msdsim.validate(with_phase(protocol.code, 2))
    found = failures(verdict.checks)
    assert not verdict.passed and "out of the signed group" in found["the transversal twirl preserves the code"]
    assert "Rall's sign rules" in found and ("Stim: the transversal twirl preserves the code" in found) == (
        ":3" not in name
    )


@pytest.mark.parametrize("name", ["qr:5", "qr:7", "qr:5:3"])
def test_any_dropped_two_qudit_gate(name):
    protocol, task = built(name)
    for gate in (gate for gate in task.circuit.gates() if len(gate.qudits) == 2):
        broken = task.with_operations(op for op in task.circuit.operations if op is not gate)
        assert "Generator" in "".join(failures(check_flows(protocol, broken)).values())


@pytest.mark.parametrize("name, gate", [("qr:5", "y"), ("qr:5", "h"), ("qr:5", "s"), ("qr:5:3", "z")])
def test_a_wrong_output_correction(name, gate):
    protocol, task = built(name)
    found = checked(protocol, with_last_gate(task, Gate(gate, (0,))))
    assert "output correction is wrong" in found["the circuit outputs the logical operators"]
    assert ("Stim: the logical flows" in found) == (name == "qr:5") and "the pauli engine agrees" in found


def test_a_frame_that_fixes_the_target_is_no_fault():
    assert msdsim.validate("qr:5", circuit=msdsim.export("qr:5", "stim") + "C_XYZ 0").passed
    given = msdsim.code("qr:5").to_dict()
    assert not msdsim.validate(given, circuit=msdsim.export(given, "stim") + "C_XYZ 0").passed


def test_a_circuit_may_choose_the_basis_of_several_outputs():
    code = random_code(np.random.default_rng(3), 2, 5, 2)
    text = msdsim.export(code, "stim") + "CX 0 1\nH 0"
    assert (
        msdsim.validate(code, circuit=text).passed
        and not msdsim.validate(code, circuit=text + "\nH 1\nM 1\nR 1\nH 1").passed
    )


def test_an_extra_measurement():
    text = "MPP Z0*Z1*Z2*Z3*Z4\n" + msdsim.export("five", "stim")
    assert "also demands" in "".join(failures(msdsim.validate("five", circuit=text).checks).values())


def test_a_circuit_alone():
    assert msdsim.validate(circuit=msdsim.export("five", "stim")).passed
    assert "the circuit can accept" in failures(msdsim.validate(circuit="I 0\nM 1 !1").checks)


def test_anticommuting_generators():
    protocol, task = built("qr:5")
    code = replace(protocol.code, generators=Paulis.stack(protocol.code.generators[:2], protocol.code.logicals))
    assert "3 and 4" in failures(check_with_stim(replace(protocol, code=code), task))["Stim: the generators commute"]


def test_a_missing_correction():
    protocol, _ = built("qr:5")
    raw = replace(protocol, code=qr_code(5))
    assert formulas.check_correction(raw, protocol_response(raw, raw.target, Resources())).status == "failed"


@pytest.mark.parametrize("name", ["qr:7", "qr:5:3"])
def test_a_closed_form_on_other_counts(name):
    protocol, _ = built(name)
    other = [1, 0, 9, 0, 27, 0, 27, 0] if name == "qr:7" else [1, 0, 16, 0, 64, 0]
    assert (
        formulas.check_closed_form(protocol, other, protocol_response(protocol, protocol.target, Resources())).status
        == "failed"
    )


def test_the_wigner_route_on_another_phase():
    protocol, _ = built("qr:5:3")
    response = protocol_response(protocol, protocol.target, Resources())
    assert (
        formulas.check_wigner_route(replace(protocol, code=with_phase(protocol.code, 0)), response).status == "failed"
    )
