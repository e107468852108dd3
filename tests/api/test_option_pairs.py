"""Pairs of `simulate`'s options on random small circuits. Most wrong results have come from where two features meet.

The pairs are drawn from the function's own signature, so a new option joins at once. `make test-slow` tries them all.
"""

import csv
import io
import itertools
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import msdsim
from tests.random_jobs import (
    CHECKED,
    INPUTS,
    MAGIC,
    NOISE,
    PARAMETERS,
    PROTOCOL,
    figures_by_brute_force,
    random_job,
    ways_to_give,
)

PAIRS = list(itertools.combinations(PARAMETERS, 2))
OF_EXPORT = {"protocol", "circuit", "t_for_s", "t_lines", *NOISE}
OF_PROTOCOL = {
    "dimension",
    "syndrome",
    "state",
    "target",
    "correct",
    "compact",
    "over_rotation",
    "encode",
    "eps",
    "infidelity",
}


def quick_pairs():
    """Each option, with three others that suit the same kind of job."""
    random = np.random.default_rng(0)
    suited = [pair for pair in PAIRS if set(ways_to_give(pair[0])[0]) & set(ways_to_give(pair[1])[0])]
    return sorted({tuple(pair) for name in PARAMETERS for pair in random.choice([p for p in suited if name in p], 3)})


def simulated(options, **changes):
    """The result, or None if the call is refused."""
    try:
        return msdsim.simulate(**options | changes)
    except msdsim.InputError:
        return None


def figures(point):
    """An error that does not exist, as where no run is accepted, counts as −1."""
    return point.p_success, next(error for error in (point.eps_out, point.logical_error, -1) if error is not None)


def approximately(wanted, point):
    if point.is_estimate:
        return pytest.approx(wanted, rel=0.1, abs=0.05 if point.sample else 1e-12)
    return pytest.approx(wanted, rel=1e-8, abs=1e-12)


def check_against_brute_force(job, result):
    if job.kind == PROTOCOL:
        assert result.agrees is not False
        return
    options = job.options
    if "erasure_noise" in options and options.get("postselect") == "all=x":  # This frees the heralds too.
        assert [point.p_success for point in result.points] == pytest.approx([1] * len(result.points))
        return
    eps_values = [2 * options["infidelity"]] if "infidelity" in options else np.ravel(options.get("eps", 0))
    grid = itertools.product(np.ravel(options.get("noise_scale", 1)), eps_values)
    for point, (scale, eps) in zip(result.points, grid, strict=True):
        success, error = figures_by_brute_force(job, eps, scale)
        assert point.p_success == approximately(success, point)
        if success < 1e-14 or (point.sample and point.is_estimate and point.sample.accepted < 1000):
            continue
        if options.get("decoder") == "pymatching":
            assert error - (0.02 if point.sample else 1e-12) <= point.logical_error <= 2 * error + 0.03
        elif job.kind != MAGIC or options.get("t_for_s") or "t_lines" in options:
            assert figures(point)[1] == approximately(error, point)


def check_the_three_outputs(result):
    """Each printed figure is the JSON's, to the digits that it shows."""
    points = json.loads(json.dumps(result.to_dict(), allow_nan=False))["points"]
    names = ["p_success", "eps_out", "logical_error", "noise_scale"]
    for point, row in zip(points, csv.DictReader(io.StringIO(result.to_csv())), strict=True):
        assert [float(row[name]) if row[name] else None for name in names] == [point[name] for name in names]
    lines = str(result).splitlines()
    top = next(at for at, line in enumerate(lines) if "p_success" in line.split())
    for point, line in zip(points, lines[top + 1 :], strict=False):
        for name in set(names) & set(lines[top].split()):
            cell = line[re.search(rf"\b{name}\b", lines[top]).start() :].split()[0]
            if re.fullmatch(r"[\d.]+(e[-+]\d+)?", cell):
                digits = len(cell.partition("e")[0].replace(".", "").lstrip("0"))
                assert float(cell) == pytest.approx(point[name], rel=10.0 ** (1 - digits) if digits else 0, abs=0)


def check_the_scale_zero(job, result):
    at_zero = simulated(job.options, noise_scale=0, checkpoint=None, stats=None)
    if job.kind != PROTOCOL:
        if at_zero:
            check_against_brute_force(replace(job, options=job.options | {"noise_scale": 0}), at_zero)
        return
    if at_zero is None and "backend" in job.options:  # Relaxation has no rate to scale.
        return
    clean = simulated(job.options, **dict.fromkeys([*NOISE, "noise_scale", "checkpoint"]))
    for point, wanted in zip(at_zero.points, clean.points, strict=True):
        assert figures(point) == approximately(figures(wanted), point)


def check_the_export(job, result):
    options, (point, *others) = job.options, result.points
    exported = OF_EXPORT | (OF_PROTOCOL if job.kind == PROTOCOL else set())
    if others or "noise_scale" in options or (job.kind == PROTOCOL and options.keys() & {*INPUTS} - exported):
        return
    if "erasure_noise" in options and "accept" in options:
        return  # In the export, `accept` would have to count the heralds too.
    try:
        text = msdsim.export(format="tsim", **{name: options[name] for name in options.keys() & exported})
    except msdsim.InputError:
        return
    if job.kind == PROTOCOL:
        again = msdsim.simulate(circuit=text).points[0]
        assert figures(again) == approximately(
            (point.p_success, -1 if point.infidelity_joint is None else point.infidelity_joint), point
        )
    else:
        rest = {name: options[name] for name in options.keys() - exported - {"checkpoint", "stats", "engine"}}
        again = msdsim.simulate(circuit=text, **rest).points[0]
        assert figures(again) == approximately(figures(point), point)


def check_saved_work(job, names, result):
    """Work that was saved without one of the two options must not answer for the job that has both."""
    before = {name: value for name, value in job.options.items() if name != names[1]}
    if job.kind == CHECKED and "engine" not in job.options:
        counted = {"stats": "shared.csv", "shots": 300, "checkpoint": None, "seed": None}
        first = simulated(before, **counted)
        saved = Path("shared.csv").read_text() if first else ""
        exact = simulated(before, stats=None, checkpoint=None)
        errors = [one.points[0].logical_error or 0 for one in (exact or result, result)]
        has_changed = first and exact and not (exact.points[0].is_estimate or result.points[0].is_estimate)
        if (
            has_changed
            and abs(exact.points[0].p_success - result.points[0].p_success) + abs(errors[0] - errors[1]) > 1e-9
        ):
            assert simulated(job.options, **counted) is None or len(Path("shared.csv").read_text()) > len(saved)
    if simulated(before, checkpoint="shared"):
        costs = simulated(job.options, checkpoint="shared", dry_run=True)
        resumed = simulated(job.options, checkpoint="shared")
        assert (resumed is None) == (costs is None or costs.refusal is not None)
        for point, wanted in zip(resumed.points if resumed else [], result.points, strict=False):
            assert figures(point) == approximately(figures(wanted), wanted)


def check_pair(names, seed):
    job = random_job(names, np.random.default_rng([seed, *map(list(PARAMETERS).index, names)]))
    costs = simulated(job.options, dry_run=True)
    result = simulated(job.options)
    assert (result is None) == (costs is None or costs.refusal is not None), job.options
    if result is not None:
        check_against_brute_force(job, result)
        check_the_three_outputs(result)
        check_the_scale_zero(job, result)
        check_the_export(job, result)
        check_saved_work(job, names, result)
    return result is not None


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("msdsim.experiments.layouts.CANDIDATES", 1)


@pytest.mark.parametrize("names", quick_pairs(), ids="+".join)
def test_a_pair_of_options(names):
    check_pair(names, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("names", PAIRS, ids="+".join)
def test_every_pair_of_options(names):
    check_pair(names, seed=1)


def test_noise_that_goes_missing_is_noticed(monkeypatch):
    assert check_pair(("gate_noise", "t_for_s"), seed=0)
    monkeypatch.setattr("msdsim.circuits.channels.UniformChannel.uniform_factor", lambda *_: 1)
    with pytest.raises(AssertionError):
        check_pair(("gate_noise", "t_for_s"), seed=0)


def test_a_dry_run_sees_another_jobs_work_in_the_subfolders_of_its_points():
    job = {"protocol": "qr:5", "eps": [0.2, 0.05], "engine": "contraction", "checkpoint": "saved"}
    assert simulated(job, gate_noise=0.01)
    assert simulated(job, gate_noise=0.02) is None and simulated(job, gate_noise=0.02, dry_run=True).refusal
    assert simulated(job, gate_noise=0.01, dry_run=True).refusal is None
