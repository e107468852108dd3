"""A long circuit costs in proportion to its rounds, and a wide one is refused before any costly work."""

import random
import sys
import tracemalloc

import pytest
import stim

import msdsim
from msdsim.compute.runner import Resources
from msdsim.engines import noise_free
from msdsim.engines.contraction import sums
from msdsim.engines.contraction.network import forms
from msdsim.engines.contraction.network.building import Question, build_network
from msdsim.engines.contraction.network.simplify import simplify
from msdsim.engines.contraction.planning import planner, tree
from msdsim.engines.faults import estimation, set_sum
from tests.circuits_with_t import mirror, task_of
from tests.oracles import close

pytestmark = pytest.mark.usefixtures("precise")

ROUNDS = {
    "checks at 0": ("R 0", "X_ERROR(0.001) 0\nM(0.001) 0\nDETECTOR rec[-1]"),
    "checks at 1": ("R 0\nM 0", "X 0\nX_ERROR(0.001) 0\nM(0.001) 0\nDETECTOR rec[-1] rec[-2]"),
    "resets": ("R 0", "X 0\nX_ERROR(0.001) 0\nMR 0\nDETECTOR rec[-1]"),
    "T gates": ("R 0", "H 0\nT 0\nDEPOLARIZE1(0.001) 0"),
    "checked T gates": ("R 0", "H 0\nT 0\nDEPOLARIZE1(0.001) 0\nT_DAG 0\nH 0\nM 0\nDETECTOR rec[-1]"),
}


def repeated(kind, rounds):
    start, body = ROUNDS[kind]
    return f"{start}\nREPEAT {rounds} {{\n{body}\n}}\nM(0.01) 0\nOBSERVABLE_INCLUDE(0) rec[-1]"


def plan(text):
    return sums.Sum(task_of(text), Question(), Resources(), {})


def calls_of(work):
    """Count the calls of functions, built-in ones included, which unlike a time is the same on every run."""
    calls = 0

    def count(_frame, event, _argument):
        nonlocal calls
        calls += event in ("call", "c_call")

    sys.setprofile(count)
    try:
        work()
    finally:
        sys.setprofile(None)
    return calls


@pytest.fixture
def shortcuts_early(monkeypatch):
    """Short circuits then take the methods of long ones."""
    monkeypatch.setattr(noise_free, "_MOST_SEPARATE", 0)
    monkeypatch.setattr(forms, "_FEW_STEPS", 4)
    monkeypatch.setattr(tree, "_FEWEST_TO_PASS", 1)


@pytest.mark.parametrize("kind", ROUNDS)
def test_work_grows_in_proportion_to_the_rounds(kind, shortcuts_early):
    plan(repeated(kind, 50))
    short, long = (calls_of(lambda rounds=rounds: plan(repeated(kind, rounds))) for rounds in (50, 200))
    assert long < 4.2 * short


def test_memory_grows_in_proportion_to_the_rounds():
    def peak(rounds):
        tracemalloc.start()
        try:
            plan(repeated("checks at 1", rounds))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    plan(repeated("checks at 1", 30))
    assert peak(400) < 5 * peak(100)


def test_a_chain_of_small_merges_is_not_annealed(monkeypatch):
    monkeypatch.setattr(planner, "_NOT_WORTH_PLANNING", 1)
    monkeypatch.setattr(planner, "_Search", None)
    assert plan(repeated("T gates", 50)).stages.slices == 1


def test_many_checks_at_one_give_the_exact_figures():
    point = msdsim.simulate(circuit=repeated("resets", 300), engine="contraction").points[0]
    assert (point.p_success, point.logical_error) == close((0.999**300, 0.01))


def test_a_checkpoint_keeps_the_network_of_its_plan(tmp_path, monkeypatch):
    options = {"circuit": repeated("checks at 1", 30), "engine": "contraction", "checkpoint": tmp_path}
    with monkeypatch.context() as released:
        released.setattr(sums, "_SPARE_PHASES", 1000)
        first = msdsim.simulate(**options)
    monkeypatch.setattr("msdsim.compute.checkpoint.Checkpoint.record", None)
    assert msdsim.simulate(**options) == first


def test_references_at_once_equal_those_one_by_one(monkeypatch):
    """Some are 0, some are 1, and some are random with unequal probabilities."""
    rounds = (
        "T 0\nT 0\nT 0\nT 0\nMX 0\nDETECTOR rec[-1]\nR_X(0.2) 1\nT 1\nM 1\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2]"
    )
    task = task_of(f"RX 0\nREPEAT 3 {{\n{rounds}\n}}\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]", postselect="all=x")
    separate = noise_free.find_references(task, task.circuit.detectors)
    monkeypatch.setattr(noise_free, "_MOST_SEPARATE", 0)
    monkeypatch.setattr(noise_free, "_by_contraction", None)
    together = noise_free.find_references(task, task.circuit.detectors)
    assert [one.value for one in together] == [one.value for one in separate]
    assert {one.value for one in together} == {0, 1, None}
    assert [one.probability_of_zero for one in together] == pytest.approx(
        [one.probability_of_zero for one in separate], abs=1e-14
    )


@pytest.mark.parametrize("d", [2, 3, 5])
def test_the_shortcuts_of_elimination_change_nothing(d, monkeypatch):
    field, draw = forms.get_field(d), random.Random(d)
    variables = [field.variable(number) for number in range(30)]
    mixed = [
        field.combine(variables[: 1 + at // 2], [draw.randrange(d) for _ in range(1 + at // 2)]) for at in range(60)
    ]
    rewritten = forms.rewrite_in_own_basis(field, mixed)
    assert rewritten == forms.coordinates(field, mixed, forms.find_basis(field, mixed))
    leaves = [forms.find_basis(field, rewritten[at : at + 3]) for at in range(0, 60, 3)]

    def results():
        shape = tree.compute_shape(field, leaves, tree.Tree.in_order(len(leaves)), rewritten[:1])
        return shape, list(map(forms.Quotient(field, mixed[::3]).residue, mixed))

    plain = results()
    monkeypatch.setattr(forms, "_FEW_STEPS", 2)
    monkeypatch.setattr(tree, "_FEWEST_TO_PASS", 1)
    assert results() == plain


@pytest.mark.parametrize("seed", range(4))
def test_the_width_in_time_order_is_that_of_the_tree(seed):
    network = simplify(build_network(task_of(mirror(seed, channels=12)), Question(sums=((2,),)), True, {}))
    given = network.field, network.leaves
    width = tree.compute_shape(*given, tree.Tree.in_order(len(network.leaves)), network.open_forms).width
    assert [tree.is_wider_in_order(*given, network.open_forms, most) for most in (width - 1, width)] == [True, False]


def surface_code(distance, rate):
    noise = {"after_clifford_depolarization": rate, "before_measure_flip_probability": rate}
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=3, **noise)


def test_a_wide_circuit_is_refused_before_its_edges_are_listed(monkeypatch):
    monkeypatch.setattr(planner, "Stages", None)
    with pytest.raises(msdsim.LimitError, match=r"too wide to contract.*2\^190 entries"):
        msdsim.simulate(circuit=surface_code(13, 0.001), engine="contraction")


def cost_of_a_search(rate):
    return next(one for one in msdsim.Experiment(surface_code(3, rate)).cost().engines if one.engine == "faults")


def test_high_noise_is_refused_before_the_pairs_of_faults_are_listed(monkeypatch):
    monkeypatch.setattr(set_sum, "with_guide", None)
    with pytest.raises(msdsim.LimitError, match="noise is too high"):
        msdsim.simulate(circuit=surface_code(3, 0.3), engine="faults")


def test_a_search_with_very_many_faults_is_not_timed(monkeypatch):
    monkeypatch.setattr("msdsim.engines.faults._SHORTEST_TIMED", 0)
    monkeypatch.setattr("msdsim.engines.plans.SHORTEST_SECONDS", 0)
    monkeypatch.setattr(estimation, "_MOST_FIRST_TRIES", 1000)
    monkeypatch.setattr(set_sum.SetSum, "deepen", None)
    cost = cost_of_a_search(0.001)
    assert cost.seconds > 0 and not cost.is_timed
