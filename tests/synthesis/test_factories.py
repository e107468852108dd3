"""Triorthogonal protocols, against closed forms and a listing of error patterns."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.base import modular
from msdsim.codes.named import named_code
from msdsim.codes.triorthogonal import find_triorthogonal_matrix
from msdsim.synthesis import adaptive
from tests.oracles import SAMPLES, close

E = 0.01
R = 1 - 2 * E
CCZ_SUCCESS, CCZ_INFIDELITY = (1 + R**8) / 2, 1 - (1 + 14 * R**4 + R**8) / (8 * (1 + R**8))
# Twelve T gates make a CS gate: the nonzero points of four bits, less a line of three.
CS_ROWS = modular.digits(np.arange(4, 16), 2, 4).T


def rows_of(name):
    return find_triorthogonal_matrix(named_code(name)).rows


def listed(rows, outputs, d, infidelity):
    """The success, each output's infidelity and the joint one, from the distribution of the rows' syndromes."""
    chances = np.zeros((d,) * len(rows))
    chances.flat[0] = 1
    for column in rows.T:
        shifted = sum(np.roll(chances, power * column, range(len(rows))) for power in range(1, d))
        chances = (1 - infidelity) * chances + infidelity / (d - 1) * shifted
    passed = chances[(..., *[0] * (len(rows) - outputs))]
    each = [np.delete(passed, 0, axis).sum() / passed.sum() for axis in range(outputs)]
    return passed.sum(), each, passed.ravel()[1:].sum() / passed.sum()


def both_roads(protocol, infidelity=E, **options):
    simulated = msdsim.simulate(protocol, infidelity=infidelity, **options)
    assert simulated.agrees and simulated.points[0].difference < 1e-9
    options.pop("engine", None)
    return simulated.points[0], msdsim.analyze(protocol, infidelity=infidelity, **options).points[0]


@pytest.mark.parametrize("options", [{}, {"compact": True}, {"engine": "aer"}, {"engine": "statevector"}])
def test_eight_to_ccz(options):
    for point in both_roads("ccz8", **options):
        assert (point.p_success, point.infidelity_joint) == (close(CCZ_SUCCESS), close(CCZ_INFIDELITY))


def test_leading_terms_and_thresholds():
    ccz, twenty, long = (msdsim.analyze(name, compact=True) for name in ("ccz8", "bh:4", "bh49"))
    assert (ccz.state, ccz.joint_order, ccz.joint_coefficient, ccz.threshold) == ("CCZ", 2, close(28), None)
    assert (twenty.coefficient_infidelity, twenty.joint_coefficient) == (close(13), close(22))
    assert (long.order, long.coefficient_infidelity) == (5, close(1411))
    for name, coefficient, threshold in ("qrm:3:2", 2, 0.2110012), ("qrm:5:1", 1.5, 0.3631226):
        result = msdsim.analyze(name, correct=True)
        assert (result.order, result.coefficient_infidelity) == (2, close(coefficient))
        assert result.threshold_infidelity == pytest.approx(threshold, abs=1e-7)


@pytest.mark.parametrize(
    "name, flag, success",
    [
        ("bh:4", "compact", None),
        ("bh:2", "correct", None),
        ("bh49", "compact", 0.61111973),
        ("qrm:3:2", "correct", 0.92294067),
        ("qrm:5:1", "correct", 0.96074377),
        ("qrm:7:1", "correct", None),
    ],
)
def test_both_roads_equal_a_listing(name, flag, success):
    code = named_code(name)
    passing, each, joint = listed(rows_of(name), code.k, code.dimension, E)
    assert success is None or passing == pytest.approx(success, abs=1e-8)
    for point in both_roads(name, **{flag: True}):
        assert (point.p_success, point.infidelity_joint) == (close(passing), close(joint))
        assert code.dimension == 7 or point.infidelity_out == close(max(each))


def test_fifteen_to_one_at_a_tiny_error():
    assert both_roads("rm15", 1e-8, correct=True)[0].infidelity_out == close(35e-24 * (1 + 3e-8), 1e-10)


def test_a_dropped_correction_shows(monkeypatch):
    closing = adaptive.closing_operations
    monkeypatch.setattr(adaptive, "closing_operations", lambda *a, **k: (closing(*a, **k)[0][1:], closing(*a, **k)[1]))
    assert msdsim.simulate("rm15", correct=True, eps=0.1).agrees is False


def scrambled(rows, outputs, d, random):
    """Other checks, outputs with checks added and rescaled, and the columns in another order."""
    rows = rows.copy()
    for target in random.integers(len(rows), size=12):
        source = random.integers(outputs, len(rows))
        rows[target] = rows[target] * random.integers(1, d) + (source != target) * rows[source]
    return rows[:, random.permutation(rows.shape[1])] % d


@pytest.mark.parametrize("name, outputs", [("cs", 2), ("ccz8", 3), ("bh:2", 2), ("qrm:3:2", 1), ("qrm:5:1", 1)])
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_any_presentation_of_a_matrix(name, outputs, seed):
    d, random = 2 if name == "cs" else named_code(name).dimension, np.random.default_rng(seed)
    rows = scrambled(CS_ROWS if name == "cs" else rows_of(name), outputs, d, random)
    passing, _, joint = listed(rows, outputs, d, E)
    options = {"layout": "triorthogonal", "dimension": d, "compact" if d == 2 and seed % 2 else "correct": True}
    for point in both_roads(random.permutation(rows), **options):
        assert (point.p_success, point.infidelity_joint) == (close(passing), close(joint))


@pytest.mark.parametrize(
    "d, rows", [(2, rows_of("bh:4")), (3, np.block([[rows_of("qrm:3:2"), np.zeros((3, 3))], [np.zeros(8), 1, 1, 1]]))]
)
def test_a_matrix_serves_post_selection_too(d, rows):
    result = msdsim.analyze(rows, layout="triorthogonal", dimension=d)
    assert result.order == 2 and not result.depends_on_basis


@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
@pytest.mark.parametrize("name, d, coefficient", [("bh:4", 2, 13), ("qutrit-14-to-4.txt", 3, 8)])
def test_a_code_is_recognised_whatever_its_generators(name, d, coefficient, seed):
    generators = msdsim.code(name if d == 2 else SAMPLES / "protocols" / name)._code.generators
    random = np.random.default_rng(seed)
    mixing = np.tril(random.integers(d, size=(len(generators),) * 2), -1) + np.eye(len(generators), dtype=int)
    labels = generators.products(mixing).on_qudits(random.permutation(generators.width).tolist()).labels()
    for correct in True, False:
        result = msdsim.analyze(labels, dimension=d, state="A" if d == 2 else "T3", correct=correct)
        assert (result.order, result.coefficient_infidelity, result.depends_on_basis) == (2, close(coefficient), False)


def test_a_qutrit_state_in_another_frame():
    state = "1,exp(2*i*pi/9),exp(4*i*pi/9)"
    assert both_roads("qrm:3:2", correct=True, state=state)[0].p_success == pytest.approx(0.92294067, abs=1e-8)


def test_an_arbitrary_basis_is_named():
    for result in msdsim.analyze(["XXXX", "ZZZZ"]), msdsim.simulate(["XXXX", "ZZZZ"], eps=0.1):
        assert result.depends_on_basis and "DEPEND" in str(result)


def test_a_target_for_a_code_and_for_a_circuit():
    pairs = {"stabilizers": ["XXXX", "ZZZZ"], "logical x": ["XXII", "XIXI"], "logical z": ["ZIZI", "ZZII"]}
    points = [
        both_roads(pairs, state="H", target="1,0.5i,0,sqrt(2)", engine=engine)[0]
        for engine in ("contraction", "aer", "statevector")
    ]
    assert [point.infidelity_joint for point in points] == [close(points[0].infidelity_joint)] * 3
    assert msdsim.simulate(circuit="RX 0 1\nCS 0 1\nZ_ERROR(0.1) 1", target="CS").points[0].infidelity_joint == close(
        0.1
    )
    assert msdsim.simulate(circuit="X 0\nI 1", target=[0, 0, 1, 0]).points[0].infidelity_joint == 0


def test_the_budget_of_a_joint_output():
    budget = msdsim.noise_budget("ccz8", compact=True, eps=0, gate_noise=0.001, order=1)
    assert budget.fault_distance == 1 and budget.floor is None
    small = msdsim.simulate("ccz8", compact=True, eps=0, gate_noise=1e-9).points[0]
    assert small.eps_out == close(budget.series[1] * 1e-6, 1e-7)


def test_a_coherent_over_rotation():
    """Litinski's figure, for rotations that are each wrong with the chance 1e-4."""
    result = msdsim.simulate("rm15", compact=True, eps=0, over_rotation=np.arcsin(0.01))
    assert result.points[0].infidelity_out == close(1.22e-9, 0.01) and result.agrees is None


PRINTED = [
    "\\begin{equation} G = \\left[\\begin{array}{cccc|cccc}\n{rows}\n\\end{array}\\right] \\end{equation}",
    "{grouped}",
    "{dotted}",
]


@pytest.mark.parametrize("template", PRINTED)
def test_matrices_as_papers_print_them(tmp_path, template):
    rows = rows_of("bh:2")
    latex = [" & ".join("1" if entry else " " for entry in row) + " \\\\" for row in rows]
    grouped = [
        "".join(map(str, row[:4])) + " | " + "".join(map(str, row[4:8])) + " " + "".join(map(str, row[8:]))
        for row in rows
    ]
    parts = {"rows": [*latex[:2], "\\hline", *latex[2:]], "grouped": [*grouped[:2], "─" * 18, *grouped[2:]]}
    parts["dotted"] = ["".join(".1"[entry] for entry in row) for row in rows]
    for key, lines in parts.items():
        template = template.replace(f"{{{key}}}", "\n".join(lines))
    (tmp_path / "matrix.txt").write_text(template)
    assert np.array_equal(
        find_triorthogonal_matrix(msdsim.code(tmp_path / "matrix.txt", layout="triorthogonal")._code).rows, rows
    )


def test_every_single_slip_in_a_matrix_is_refused_with_its_rows():
    for row, column in itertools.product(range(5), range(15)):
        rows = rows_of("rm15").copy()
        rows[row, column] ^= 1
        with pytest.raises(msdsim.InputError, match=f"not triorthogonal: .*row {row + 1}"):
            msdsim.code(rows, layout="triorthogonal")


@pytest.mark.parametrize(
    "protocol, options, message",
    [
        ("bh:2", {"target": "CCZ"}, "state of 3 qudit.*has 2 output"),
        (None, {"circuit": "H 0 1\n", "output": "0-1", "target": "CCZ"}, "state of 3 qudit.*has 2 output"),
        ("bh:2", {"target": "1,0,0"}, "3 amplitudes"),
        ("bh:2", {"target": "Toffoli"}, "not a state of dimension 2"),
        ("qrm:3:1", {}, "too small"),
        ("qrm:3:2", {"compact": True}, "is for qubits"),
        ("qr:5", {"compact": True}, "not a triorthogonal code"),
        ("rm15", {"over_rotation": 0.1}, "`compact=True`"),
    ],
)
def test_refusals(protocol, options, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.simulate(protocol, eps=0.1, **options)


def test_plans_with_factories():
    plan = msdsim.plan(infidelity=E, target=1e-9, state="CCZ")
    assert all(route.rounds[-1].protocol == "ccz8" and route.eps_out * 7 / 8 <= 1e-9 for route in plan.sequences)
    last = plan.sequences[0].rounds[-1]
    assert last.eps_out * 7 / 8 == close(listed(rows_of("ccz8"), 3, 2, last.eps / 2)[2])
    assert "correlated" in str(plan) and "bh49 --correct" in [one.protocol for one in plan.candidates]
    assert msdsim.plan(eps=0.1, target=1e-8, state="T5").reachable


@pytest.mark.parametrize("format", ["qasm2", "qasm3", "stim"])
@pytest.mark.parametrize("name, outputs, target", [("rm15", "0", None), ("ccz8", "0-2", "CCZ")])
def test_a_compact_export_reads_back(name, outputs, target, format):
    options = {"compact": True} | ({"eps": 0.05, "gate_noise": 0.001} if format == "stim" else {"over_rotation": 0.02})
    wanted = msdsim.simulate(name, **{"eps": 0} | options).points[0]
    roles = {} if format == "stim" else {"state": "A", "output": outputs, "target": target}
    point = msdsim.simulate(circuit=msdsim.export(name, format, **options), **roles).points[0]
    assert point.p_success == close(wanted.p_success)
    assert (point.logical_error if format == "stim" else point.infidelity_joint) == close(wanted.infidelity_joint, 1e-7)


@pytest.mark.parametrize("name", ["rm15", "bh:4"])
def test_the_resource_estimator_uses_our_unit(name, monkeypatch):
    monkeypatch.setenv("QDK_PYTHON_TELEMETRY", "none")
    from qdk.estimator import LogicalCounts

    unit = json.loads(msdsim.export(name, "qdk"))
    rates = {"name": "qubit_gate_ns_e4", "tGateErrorRate": 1e-3, "oneQubitGateErrorRate": 1e-9}
    rates |= dict.fromkeys(["twoQubitGateErrorRate", "oneQubitMeasurementErrorRate", "idleErrorRate"], 1e-9)
    parameters = {"qubitParams": rates, "errorBudget": 0.01, "distillationUnitSpecifications": [unit]}
    factory = LogicalCounts({"numQubits": 5, "tCount": 100}).estimate(parameters)["tfactory"]
    assert factory["unitNamePerRound"] == [name]
    noise = dict.fromkeys(["gate_noise", "single_noise", "idle_noise"], 1e-9)
    ours = msdsim.simulate(name, compact=True, infidelity=1e-3, **noise).points[0]
    assert factory["logicalErrorRate"] == close(ours.infidelity_out, 0.01)


def test_the_current_resource_estimator_uses_our_factory(monkeypatch):
    monkeypatch.setenv("QDK_PYTHON_TELEMETRY", "none")
    from qdk import qre
    from qdk.estimator import LogicalCounts
    from qdk.qre.application import QSharpApplication
    from qdk.qre.instruction_ids import LATTICE_SURGERY, T
    from qdk.qre.models import GateBased, SurfaceCode

    factory, machine = msdsim.to_qre("rm15"), GateBased(error_rate=1e-3, gate_time=50, measurement_time=100)
    offered = [isa[T] for isa in factory.q().enumerate(machine.context())]
    (code,) = SurfaceCode.q(distance=7).enumerate(machine.context())
    surgery = code[LATTICE_SURGERY]
    noise = dict.fromkeys(["gate_noise", "single_noise", "idle_noise", "measure_noise"], surgery.expect_error_rate(1))
    wanted = msdsim.simulate("rm15", compact=True, infidelity=1e-3, **noise).points[0].infidelity_out
    (one_round,) = (one for one in offered if one.expect_space() == surgery.expect_space(6))
    assert one_round.expect_error_rate() == close(wanted, 0.01)
    assert min(one.expect_error_rate() for one in offered) < 1e-12  # One round cannot go below 35·10⁻⁹.
    application = QSharpApplication(LogicalCounts({"numQubits": 5, "tCount": 1000}))
    table = qre.estimate(application, machine, SurfaceCode.q() * factory.q(), max_error=0.01)
    assert len(table) and all(entry.error <= 0.01 and T in entry.factories for entry in table)
