"""Attractors, scans that search, and repeated rounds, against density matrices."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.codes.random_codes import random_codes
from msdsim.codes.stabilizer import build_code
from msdsim.compute.runner import Resources
from msdsim.enumerators import complete
from msdsim.protocol.clifford_group import clifford_group, compute_expectations, density_matrix
from msdsim.protocol.states import mixed_state
from msdsim.theory.attractors import find_attractors
from msdsim.theory.fixed_states import fixed_point_near
from tests.oracles import PUBLISHED, SAMPLES, close, projected_output, random_density

seeds = st.integers(0, 2**30)


def by_density_matrix(code, state):
    output = projected_output(code, density_matrix(state))
    return mixed_state(output / output.trace()).values


@pytest.mark.parametrize("d, n, is_linear", [(2, 5, False), (3, 3, False), (3, 5, True), (5, 3, True)])
@settings(max_examples=5)
@given(seed=seeds)
def test_a_complete_enumerator_gives_any_states_output(d, n, is_linear, seed):
    (code,) = random_codes(1, n, d, is_linear, seed)
    state = mixed_state(random_density(np.random.default_rng(seed), d)).values
    assert complete.complete_enumerator(code, Resources()).outputs(state[None])[0] == pytest.approx(
        by_density_matrix(code, state)
    )


def test_walking_only_equal_pairs_loses_nothing_and_the_cache_is_used(monkeypatch):
    from dataclasses import replace

    monkeypatch.setattr(complete, "_CACHED_SECONDS", 0)
    code = msdsim.code("qr:11:3")._code
    states = mixed_state(random_density(np.random.default_rng(1), 3)).values[None]
    whole = complete.complete_enumerator(replace(code, is_quadratic_residue=False), Resources())
    with monkeypatch.context() as patch:
        patch.setattr(complete, "_stored", lambda *_: None)
        assert complete.complete_enumerator(code, Resources()).outputs(states) == pytest.approx(whole.outputs(states))
    monkeypatch.setattr(complete, "counted_terms", None)
    assert complete.complete_enumerator(code, Resources()).outputs(states) == pytest.approx(whole.outputs(states))


@settings(max_examples=8)
@given(seeds)
def test_each_attractor_is_a_fixed_point_that_attracts(seed):
    """Equivalent codes have the same attractors."""
    (code,) = random_codes(1, 5, 2, seed % 2 == 1, seed)
    group = clifford_group(2)
    classes, _ = find_attractors(code, 16, 0, Resources())
    for found in (members[0] for members in classes):
        twirl = group.twirl(group.fixing(found.state))
        after = twirl @ group.matrix(group.nearest(by_density_matrix(code, found.state), found.state))
        assert after @ by_density_matrix(code, found.state) == pytest.approx(found.state, abs=1e-8)
        state = start = found.state * [1, 0.999, 0.999, 0.999]
        for _ in range(30):
            state = after @ by_density_matrix(code, state)
        assert abs(state - found.state).max() < abs(start - found.state).max()
    moved = build_code("moved", code.generators.on_qudits(np.random.default_rng(seed).permutation(5)))
    thresholds = [[one.threshold for one in msdsim.attractors(each).attractors] for each in (code, moved)]
    assert thresholds[0] == pytest.approx(thresholds[1], abs=1e-5)


@pytest.mark.parametrize(
    "entry",
    [one for one in PUBLISHED if one.get("threshold") and one["n"] <= (23 if one["d"] == 2 else 11)],
    ids=lambda one: one["n"],
)
def test_the_papers_codes_give_back_their_states(entry):
    found = {one.name: one for one in msdsim.attractors(f"qr:{entry['n']}:{entry['d']}").attractors}
    assert found["T" if entry["d"] == 2 else "strange"].threshold == pytest.approx(float(entry["threshold"]), abs=2e-5)


def test_an_attractors_state_is_taken_as_it_is_printed():
    turned = ["-YZZYI", "-IYZZY", "-YIYZZ", "-ZYIYZ"]
    for found in msdsim.attractors(turned).attractors:
        analysis = msdsim.analyze(turned, state=found.state)
        assert (analysis.threshold, analysis.order) == (pytest.approx(found.threshold, abs=2e-6), found.order)
        assert msdsim.simulate(turned, state=found.state, eps=0.1).agrees


def test_a_code_past_the_limit_is_refused_with_its_cost():
    with pytest.raises(msdsim.LimitError, match=r"words, would take about"):
        msdsim.attractors("qr:41:3")


@settings(max_examples=6)
@given(seeds)
def test_analyze_scan_plan_and_noise_agree_with_a_density_matrix(seed):
    (code,) = random_codes(1, 5 + 2 * (seed % 2), 2, True, seed)
    analysis = msdsim.analyze(code, eps=0.05)
    point = analysis.points[0]
    output = projected_output(code, density_matrix(np.array([1, *[0.95 / 3**0.5] * 3])))
    (target,) = compute_expectations(np.linalg.eigh(density_matrix(np.array([1, *[3**-0.5] * 3])))[1].T[-1:])
    best = (clifford_group(2).images(mixed_state(output / output.trace()).values) @ target).real.max()
    assert (point.p_success, point.eps_out) == close((output.trace().real, 2 - best))
    (row,), (candidate,) = msdsim.scan([code], eps=0.05).codes, msdsim.plan([code], eps=0.05, target=0.04).candidates
    budget = msdsim.noise_budget(code, eps=0.05)
    for other in row, candidate, budget:
        assert (other.eps_out, other.p_success) == close((point.eps_out, point.p_success))
        assert other.threshold == pytest.approx(analysis.threshold) or (other is budget and analysis.threshold is None)


def test_noise_and_plan_follow_the_same_rounds():
    floor = msdsim.noise_budget("qr:5:3", state="norell").floor
    assert (
        floor == close(0.0174933, 1e-5)
        and "0.01749" in msdsim.plan("qr:5:3", state="norell", eps=0.1, target=1e-6).reason
    )
    assert floor == close(min(one.eps for one in msdsim.analyze("qr:5:3", state="norell").fixed_points), 1e-6)


def test_a_curve_of_floors_ends_where_rounds_stop_helping():
    last = msdsim.plot("floor", "qr:5").figures[0].axes[0].lines[0].get_xdata()[-1]
    assert last == close(msdsim.noise_budget("qr:5").largest_gate_noise, 2e-3)


def test_a_scan_keeps_the_rows_of_another(tmp_path):
    first = msdsim.scan(cyclic=7, path=tmp_path / "both.csv")
    msdsim.scan(cyclic=7, dimension=3, path=tmp_path / "both.csv")
    assert msdsim.scan(cyclic=7, path=tmp_path / "both.csv").resumed == len(first.codes)


def test_a_random_scan_drops_equal_rounds_resumes_and_finds_the_five_qubit_code(tmp_path):
    options = {"length": 5, "linear": True, "path": tmp_path / "random.csv"}
    short, long = (msdsim.scan(random=count, **options) for count in (20, 40))
    assert long.resumed == len(short.codes) and long.dropped + len(long.codes) == 40 and long.dropped > 20
    assert (
        long.codes[0].threshold
        == close(msdsim.analyze(long.codes[0].generators.split(",")).threshold)
        == close(0.345346329)
    )
    assert msdsim.plot("scan", tmp_path / "random.csv").figures[0].axes[0].lines[0].get_xydata().tolist() == [
        [5, long.codes[0].threshold]
    ]


def test_a_scan_ranks_by_attractor_and_simulates_a_winner(monkeypatch):
    assert [row.state for row in msdsim.scan(["qr:5", "steane"], by_attractor=True).codes] == ["T", "H"]
    monkeypatch.setattr("msdsim.studies.scans._RECORD_THRESHOLDS", {2: 0.3})
    monkeypatch.setattr("msdsim.studies.discovery.agree", lambda *_: False)
    with pytest.raises(msdsim.InternalError, match="disagree"):
        msdsim.scan(["qr:5"])


def test_overlapping_outputs_by_both_roads():
    result = msdsim.simulate(SAMPLES / "theory/two-toffolis.txt", layout="triorthogonal", compact=True, infidelity=1e-6)
    assert result.agrees and result.points[0].infidelity_joint == close(66e-12, 1e-4)


def test_input_errors_count_as_faults():
    options = {"protocol": "rm15", "compact": True, "measure_noise": 1e-3}
    terms = {
        (one.input_power, one.noise_power): one.coefficient
        for one in msdsim.noise_budget(**options, order=3).mixed_series
    }
    assert terms[3, 0] == close(35 / 4) and (1, 0) not in terms and (0, 1) not in terms
    error = sum(size * 1e-3**power for (power, _), size in terms.items())
    assert error == close(msdsim.simulate(**options, eps=1e-3).points[0].eps_out, 1e-3) and terms[1, 1] > 0


@pytest.mark.parametrize("name, layout", [("rm15", {"compact": True}), ("steane", {})])
def test_the_estimators_unit_follows_our_simulation(name, layout):
    unit = json.loads(msdsim.export(name, "qdk"))
    for raw, clifford, readout in (1e-3, 0, 1e-3), (3e-3, 3e-3, 3e-3), (1e-4, 1e-6, 3e-3), (0, 3e-3, 0):
        rates = {"inputErrorRate": raw, "cliffordErrorRate": clifford, "readoutErrorRate": readout}
        noise = {"gate_noise": clifford, "single_noise": clifford, "idle_noise": clifford, "measure_noise": readout}
        point = msdsim.simulate(name, infidelity=raw, **noise, **layout).points[0]
        formulas = (unit[key].replace("^", "**") for key in ("outputErrorRateFormula", "failureProbabilityFormula"))
        assert [eval(one, rates) for one in formulas] == close([point.infidelity_out, 1 - point.p_success], 0.05)


def test_a_plot_takes_a_users_words_size_and_axes():
    from matplotlib.figure import Figure

    figure = Figure()
    axes = figure.subplots(1, 2)[1]
    drawn = msdsim.plot("error", "qr:5", axes=axes, title="", xlabel="p", labels=["five"], size="3.4,2.5").figures[0]
    assert drawn is figure and figure.get_size_inches().tolist() == [3.4, 2.5] and axes.lines
    assert (axes.get_title(), axes.get_xlabel(), axes.get_legend().get_texts()[0].get_text()) == ("", "p", "five")
    assert len(msdsim.plot("attractors", "qr:5").figures) == 2


@pytest.mark.parametrize("cubic, rounding", [(1e5, 0), (0, 1e-11)])
def test_a_radius_has_only_its_known_digits(cubic, rounding):
    def one_round(states):
        return 0.25 * states + cubic * states**3 + rounding * np.sin(1e9 * states)

    assert fixed_point_near(one_round, np.zeros(1), np.eye(1))[1] == 0.25


@pytest.mark.parametrize(
    "name, state",
    [("qr:5:3", "norell"), ("qr:11:3", "norell"), ("qr:11:3", [0.8, 0.3 + 0.2j, -0.4j]), ("qr:5:3", [1, 2, 3j])],
)
def test_a_state_is_read_off_the_complete_enumerator(monkeypatch, name, state):
    def figures(workers):  # Other resources, so that no answer is remembered.
        found = msdsim.analyze(name, state=state, eps=[0.01, 0.3], workers=workers)
        return [found.threshold or 0, *(value for point in found.points for value in (point.eps_out, point.p_success))]

    walked = figures(3)
    monkeypatch.setattr("msdsim.enumerators.complete_sums._LONG_ENUMERATION", {True: 0, False: 0})
    monkeypatch.setattr("msdsim.theory.responses.signed_sums", None)
    assert figures(4) == pytest.approx(walked, rel=1e-9)


@pytest.mark.parametrize("name", ["qr:5", "qr:11:3"])
def test_terms_that_a_twirl_merges_give_the_same_attractors(monkeypatch, name):
    whole = msdsim.attractors(name, starts=0)
    monkeypatch.setattr("msdsim.theory.attractors._WORTH_MERGING", 0)
    assert whole.attractors and msdsim.attractors(name, starts=0) == whole
