import csv
import io
import itertools
from fractions import Fraction

import numpy as np
import pytest
import sympy

import msdsim
from msdsim.api.loading import load_code
from msdsim.compute.runner import Resources
from msdsim.engines.contraction.planning import planner
from msdsim.experiments.recipe import Recipe
from msdsim.protocol.states import named_state
from msdsim.theory import basin
from tests.oracles import ROOT, close

EPS = sympy.Symbol("epsilon")
STEANE = ROOT / "examples/steane_h_state.stim"


def test_the_five_qubit_formula_is_bravyi_and_kitaevs():
    result, t = msdsim.analyze("qr:5", formula=True), EPS / (2 - EPS)
    infidelity = (t**5 + 5 * t**2) / (1 + 5 * t**2 + 5 * t**3 + t**5)
    success = (1 - EPS / 2) ** 5 * (1 + 5 * t**2 + 5 * t**3 + t**5) / 6
    assert result.formula.exact and sympy.cancel(result.formula.to_sympy() - 2 * infidelity) == 0
    assert sympy.cancel(result.formula.to_sympy("p_success") - success) == 0
    (root,) = (root for root in sympy.solve(result.formula.to_sympy() - EPS) if 0 < root < 1)
    assert root == 1 - sympy.sqrt(21) / 7 and float(root) == close(result.threshold)
    assert result.formula.to_latex().startswith(r"\frac{")


@pytest.mark.parametrize(
    "arguments, is_exact",
    [
        ("qr:101", True),
        ("qr:11:3", True),
        ("bh:2 --correct", True),
        ("steane", True),
        ("qr:5 --state 1,exp(i*pi/8)", False),
        ("five --state 0.8,0.31+0.52j", False),
    ],
)
def test_a_formula_gives_the_points(cli, arguments, is_exact):
    record = cli("analyze", *arguments.split(), "--formula", "--eps", 0.1, "--json").json
    formula, (point,) = record["formula"], record["points"]
    numerator, denominator, success = (
        sum(Fraction(c) / 10**power for power, c in enumerate(formula[key]))
        for key in ("numerator", "denominator", "success")
    )
    assert formula["exact"] == is_exact
    assert (float(numerator / denominator), float(success)) == (close(point["eps_out"]), close(point["p_success"]))


@pytest.mark.parametrize("engine", ["pauli", "contraction", "aer"])
def test_a_sweep_has_a_point_for_each_combination(engine):
    lists = {"gate_noise": [0, 0.01], "measure_noise": [0.02, 0.01], "bias": [1, np.inf], "eps": [0.05, 0.1]}
    fixed = {"idle_noise": 0.003, "noise_scale": 0.5}
    points = msdsim.simulate("qr:5", engine=engine, **lists, **fixed).points
    for point, values in zip(points, itertools.product(*lists.values()), strict=True):
        assert [float(getattr(point, name)) for name in lists] == list(values)
        alone = msdsim.simulate("qr:5", **dict(zip(lists, values, strict=True)), **fixed).points[0]
        assert (point.eps_out, point.p_success) == (close(alone.eps_out), close(alone.p_success))


def test_one_plan_serves_a_logarithmic_grid(cli, monkeypatch):
    calls, find_route = [], planner.find_route
    monkeypatch.setattr(planner, "find_route", lambda *arguments: calls.append(1) or find_route(*arguments))
    flags = ["--gate-noise", "1e-4:1e-2:3:log", "--gate-rate", "h=0,0.1", "--engine", "contraction", "--json"]
    points = cli("simulate", "qr:5", "--eps", 0.1, *flags).json["points"]
    assert [(p["gate_noise"], p["gate_rates"]["h"]) for p in points] == list(
        itertools.product([1e-4, 1e-3, 1e-2], [0, 0.1])
    )
    assert len(calls) == 2  # The first only checks the code's size, before it is compiled.
    assert points[3]["eps_out"] == close(
        msdsim.simulate("qr:5", eps=0.1, gate_noise=1e-3, gate_rates={"h": 0.1}).points[0].eps_out
    )


def test_one_rate_is_recorded_as_a_number(cli):
    assert (
        cli("simulate", "qr:5", "--eps", 0.1, "--gate-noise", "1e-3", "--json").json["arguments"]["gate_noise"] == 0.001
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"gate_noise": "0:0.1:3:log"}, "cannot reach 0"),
        ({"gate_noise": "0:0.1:200", "idle_noise": "0:0.1:200"}, "40,000 combinations"),
        (
            {"protocol": "qr:37", "gate_noise": "0.001:0.01:9000", "engine": "contraction"},
            "9000 points would take about",
        ),
        ({"eps": None, "eps_each": [0.1] * 4}, "has 4 values, and there are 5 inputs"),
        ({"eps_each": [0.1] * 5}, "`eps` and `eps_each`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.simulate(**{"protocol": "qr:5", "eps": 0.1} | options)


def test_inputs_may_differ():
    """The parity of three states along Z is even with the chance (1 + product)/2."""
    circuit = "CX 0 1 2 1\nM 1\nM 2"
    point = msdsim.simulate(circuit=circuit, accept="0x", state_each="T,H,H", eps_each=[0.1, 0.2, 0.5]).points[0]
    assert point.p_success == close((1 + 0.9 / 3**0.5 * 0.8 * 0.5 / 2) / 2)
    assert point.eps == close(1 - 0.5 * (2 / 3) ** 0.5)
    alike = msdsim.simulate("qr:5", eps_each=[0.1] * 5)
    assert alike.agrees is None and alike.points[0].eps_out == close(msdsim.analyze("qr:5", eps=0.1).points[0].eps_out)
    assert msdsim.simulate("qr:5", eps_each=[0.3, 0, 0, 0, 0]).points[0].eps_out == 0


@pytest.mark.parametrize(
    "arguments, column, rows",
    [
        ("simulate qr:5 --eps 0.1,0.2 --gate-noise 0,1e-3 --shots 9", "sample.shots", 4),
        ("analyze qr:5 --eps 0:0.3:4", "eps_out", 4),
        ("noise qr:5 --gate-noise 0.001", "share", 6),
        ("weights qr:5", "stabilizers", 6),
        ("plan qr:5 --eps 0.05 --target 1e-6 --top 1", "cost", 3),
    ],
)
def test_csv(cli, arguments, column, rows):
    table = list(csv.DictReader(io.StringIO(cli(*arguments.split(), "--csv").out)))
    assert len([float(row[column]) for row in table]) == rows
    assert cli(*arguments.split(), "--csv", "--json").status == 2


def test_pandas_has_the_same_rows():
    result = msdsim.simulate(circuit=STEANE, noise_scale=[1, 2])
    frame = result.to_pandas()
    assert frame["observables.0.p_one"].tolist() == [point.logical_error for point in result.points]
    assert ",".join(frame.columns) == result.to_csv().splitlines()[0]


def test_names_stay_text(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "=1+$x^$.txt"
    (tmp_path / name).write_text("XZZXI\nIXZZX\nXIXZZ\nZXIXZ")
    assert f"'{name}" in cli("plan", name, "--eps", 0.05, "--target", 0.01, "--csv").out
    for kind in "noise", "budget", "basin":
        msdsim.plot(kind, name, path="out.svg", **({} if kind == "basin" else {"gate_noise": 0.001}))
        assert name in (tmp_path / "out.svg").read_text()


def test_the_noise_plot_meets_its_leading_terms():
    for axes in msdsim.plot("noise", circuit=STEANE, noise_scale="1e-3:1:4:log").figures[0].axes:
        exact, _, leading, _ = axes.lines
        assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
        assert exact.get_ydata()[0] == close(leading.get_ydata()[0], 0.01)


def test_the_budget_plot_holds_every_share():
    for image in (image for axes in msdsim.plot("budget", circuit=STEANE).figures[0].axes for image in axes.images):
        assert image.get_array().data.sum() == pytest.approx(100)


def test_the_error_plot_shows_the_order_on_log_axes():
    (axes,) = msdsim.plot("error", "qr:5", log=True, eps="1e-6:1e-5:2:log").figures[0].axes
    assert np.diff(np.log10(axes.lines[0].get_ydata())) == pytest.approx(2, abs=1e-4) and axes.get_yscale() == "log"
    with pytest.raises(msdsim.InputError, match="takes no `gate_noise`"):
        msdsim.plot("error", gate_noise=0.1)


@pytest.mark.usefixtures("precise")
@pytest.mark.parametrize("with_twirl", [False, True])
def test_a_basin_equals_rounds_of_the_simulation(with_twirl):
    target = named_state("T")
    found = basin.compute_basin(
        Recipe(target).build_protocol(load_code("qr:5"), Resources()), with_twirl, Resources(), 21
    )
    for row, column in (15, 17), (12, 19), (19, 13), (12, 12):
        vector, rounds = found.steps[column] * found.across + [0, 0, found.steps[row]], 0
        while np.linalg.norm(vector - found.target) > basin.ARRIVED and rounds < 12:
            vector, rounds = msdsim.simulate("qr:5", bloch=list(vector), twirl=with_twirl).points[0].bloch, rounds + 1
        assert found.rounds[row, column] == rounds or (rounds == 12 and found.rounds[row, column] < 0)
    assert found.rounds[15, 17] > 0 and found.rounds[12, 12] == basin.LOST
