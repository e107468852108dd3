"""After any change of a job, its saved work is refused or kept apart. Released checkpoints still open."""

import hashlib
import io
import json
from dataclasses import fields, replace
from functools import partial

import numpy as np
import pytest

import msdsim
from msdsim.base.digest import digest
from msdsim.base.paulis import Paulis
from msdsim.circuits.conditions import Parity
from msdsim.circuits.task import LogicalState
from msdsim.compute.runner import Resources
from msdsim.compute.span import tally
from msdsim.compute.tiling import SiteTally, Span, Tiling
from msdsim.engines.contraction import sums
from msdsim.engines.faults import build_model, set_sum
from msdsim.engines.faults.passes import Pass
from msdsim.engines.faults.problem import build_problem
from msdsim.engines.plans import Parameters
from msdsim.protocol.joint import Joint
from tests.circuits_with_t import mirror, task_of
from tests.oracles import close

pytestmark = pytest.mark.usefixtures("precise")


def undone(rotation, inverse):
    return f"RX 0\n{rotation} 0\nX_ERROR(0.01) 0\n{inverse} 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"


def by_angle(angle):
    return undone(f"R_Z({angle})", f"R_Z({-angle})")


def compute_error(text, **options):
    return msdsim.simulate(circuit=text, **{"engine": "faults", "seed": 0} | options).points[0].logical_error


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def as_released(folder):
    """Give each pass of a search its short name, and take the problem's digest out of its parts."""
    for own in list(folder.glob("faults-*")):
        for part in list(own.glob("part-*.npz")):
            content = io.BytesIO()
            with np.load(part) as archive:
                np.savez(content, tiles=archive["tiles"], rows=archive["rows"])
            part.unlink()
            (own / f"part-{hashlib.sha256(content.getvalue()).hexdigest()[:32]}.npz").write_bytes(content.getvalue())
        own.rename(folder / f"faults-{json.loads((own / 'job.json').read_text())['job'][:16]}")


def listing(text, most=2, most_tries=1e9):
    model = build_model(task_of(text))
    odds = np.array(model.odds_at([Parameters()]).each).reshape(-1, 1)
    return Pass(build_problem(model, 0, odds[:, 0]), odds, -1, most, most_tries)


@pytest.fixture
def saves_every_stage(monkeypatch):
    monkeypatch.setattr(set_sum, "_CALIBRATION_STAGES", 1)


def test_a_search_keeps_other_angles_apart(saves_every_stage, tmp_path, caplog):
    for angle in 0.05, 0.4, 0.05:
        assert compute_error(by_angle(angle), checkpoint=tmp_path) == close(0.01 * np.sin(np.pi * angle) ** 2, 1e-9)
    saved = files_in(tmp_path)
    compute_error("# A comment moves every line.\n" + by_angle(0.4), checkpoint=tmp_path)
    assert saved and files_in(tmp_path) == saved and not caplog.text


def test_a_released_search_of_other_rotations_is_kept_apart(saves_every_stage, tmp_path, caplog):
    compute_error(by_angle(0.05), checkpoint=tmp_path)
    as_released(tmp_path)
    released = files_in(tmp_path)
    assert compute_error(by_angle(0.4), checkpoint=tmp_path) == close(0.01 * np.sin(np.pi * 0.4) ** 2, 1e-9)
    assert caplog.text.count("kept apart and not resumed") == 1 and released.items() < files_in(tmp_path).items()


def test_a_released_search_of_t_gates_resumes(tmp_path, monkeypatch):
    work, resources = listing(undone("T", "T_DAG")), Resources(checkpoint=tmp_path)
    first = work.run("Listing", resources)
    as_released(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [
        "faults-cb262fff2b47a503"
    ]  # As the released version names it.
    monkeypatch.setattr(Pass, "__call__", None)
    assert work.run("Listing", resources).sums.sum() == first.sums.sum() > 0


@pytest.mark.parametrize("changed", ["axes", "gauges", "groups", "hard", "odds", "reach"])
def test_every_array_of_a_search_identifies_it(changed):
    problem = listing(undone("T", "T_DAG")).problem
    arrays = problem.arrays._replace(**{changed: getattr(problem.arrays, changed) + 1})
    assert replace(problem).digest == problem.digest != replace(problem, arrays=arrays).digest


def test_a_listing_that_gave_up_runs_again_with_more_tries(tmp_path):
    short, resources = listing(mirror(1), most=3, most_tries=1), Resources(checkpoint=tmp_path)
    longer = replace(short, most_tries=1e9)
    assert short.run("Listing", resources).gave_up
    assert longer.run("Listing", resources).sums.sum() == longer.run("Listing", Resources()).sums.sum() > 0


def test_a_contraction_refuses_an_angle_that_differs_past_thirteen_decimals(tmp_path):
    options = {"engine": "contraction", "seed": None, "checkpoint": tmp_path}
    first = compute_error(by_angle(1e-6), **options)
    assert compute_error(by_angle(1e-6), **options) == first
    with pytest.raises(msdsim.InputError, match="another job"):
        compute_error(by_angle(1.000000001e-6), **options)


def test_a_contraction_refuses_slices_that_another_tree_has_scaled(tmp_path, monkeypatch):
    options = {"engine": "contraction", "eps": 0.1, "checkpoint": tmp_path}
    msdsim.simulate("five", **options)
    schedule_merges = sums.schedule_merges
    monkeypatch.setattr(
        sums, "schedule_merges", lambda *given, **more: replace(schedule_merges(*given, **more), exponent=99)
    )
    with pytest.raises(msdsim.InputError, match="another job"):
        msdsim.simulate("five", **options)


def test_products_refuse_a_rate_that_differs_past_thirteen_decimals(tmp_path):
    options = {"engine": "pauli", "eps": 0.1, "bias": 5, "checkpoint": tmp_path}
    msdsim.simulate("five", gate_noise=1e-14, **options)
    with pytest.raises(msdsim.InputError, match="another job"):
        msdsim.simulate("five", gate_noise=2e-14, **options)


def test_a_sweep_resumes_from_the_folder_of_its_first_noise_scale(tmp_path, monkeypatch):
    """The released version counted each scale again, in a folder of its own."""
    options = {"engine": "pauli", "eps": 0.1, "gate_noise": 0.01}
    for scale in 0.0, 0.5:
        msdsim.simulate("five", noise_scale=scale, checkpoint=tmp_path / f"scale-{scale}", **options)
    expected = [msdsim.simulate("five", noise_scale=scale, **options).points[0].eps_out for scale in (0, 0.5, 2)]
    experiment = msdsim.Experiment.from_protocol("five", msdsim.Noise(gate=0.01))
    monkeypatch.setattr(Tiling, "__call__", None)
    for count in 2, 3:
        resumed = experiment.simulate(eps=0.1, engine="pauli", noise_scale=[0, 0.5, 2][:count], checkpoint=tmp_path)
        assert [point.eps_out for point in resumed.points] == expected[:count]


def test_a_sweep_counts_again_where_equal_rates_come_apart():
    options = {"engine": "pauli", "eps": 0.1, "idle_noise": 0.01}
    rates = [0.01, 0, 0.02, 0.03]
    swept = msdsim.simulate("five", single_noise=rates, **options).points
    alone = [msdsim.simulate("five", single_noise=rate, **options).points[0] for rate in rates]
    assert [point.eps_out for point in swept] == [point.eps_out for point in alone]


def test_a_digest_ignores_only_the_last_bits():
    values = np.array([0.5, 1e-30, 0.0])
    assert digest(values) == digest(np.array([np.nextafter(0.5, 0), np.nextafter(1e-30, 1), -0.0]))
    problems = [(values,), (values * (1 + 1e-12),), (values * 1j,), (1, 23), (12, 3), ([1], 23), ([1, 23],)]
    assert len({digest(*problem) for problem in problems}) == len(problems)


def test_a_histogram_refuses_another_layout_of_the_same_sites(tmp_path):
    """The two spans have the same symbols and the same bins, but count from another least value."""
    rows = Paulis.from_symbols(2, np.array([[1, 1], [0, 0]]))
    first, second = (Span(rows, 1, (SiteTally(np.ones((2, 1, 1), int), 3, least),)) for least in (0, -1))
    tally(first, Resources(checkpoint=tmp_path), "Count")
    with pytest.raises(msdsim.InputError, match="another job"):
        tally(second, Resources(checkpoint=tmp_path), "Count")


def test_every_field_of_a_task_decides_its_digest():
    task = task_of(by_angle(0.1))
    changes = {
        "circuit": task_of(by_angle(0.1).replace("X_ERROR", "Y_ERROR")).circuit,
        "inputs": {0: task.target},
        "accept": (Parity((0,), 1),),
        "outputs": (0,),
        "target": task.target.depolarized(1e-20),
        "observables": (),
        "joint": Joint.copies(task.target, 2),
        "decoded": (Parity((0,)),),
        "decoder": "pymatching",
        "decoder_model": "error(0.1) D0 L0",
        "decoded_checks": ((task.observables[0], 1),),
        "state": LogicalState(0, 0.5, (0,)),
        "min_gap": 0,
    }
    assert changes.keys() == {field.name for field in fields(task)}
    others = [replace(task, **{name: value}) for name, value in changes.items()]
    others += [task.scaled(1.000000000000001), *(replace(task, decoder=partial(max, n)) for n in (1, 2))]
    assert len({one.digest() for one in (task, *others)}) == 1 + len(others)


def test_a_digest_ignores_lines_and_survives_a_copy():
    text = "HERALDED_ERASE(0.1) 0\nDETECTOR rec[-1]\nE(0.1) X0\nELSE_CORRELATED_ERROR(0.1) Z0\n" + by_angle(0.1)
    first, second = (
        msdsim.Experiment(msdsim.Circuit.read(comment + text).with_noise(msdsim.Noise(single=0.01)))._definition.noisy
        for comment in ("", "# A comment moves every line.\n")
    )
    assert first.digest() == second.digest() == replace(first).digest()


def test_a_longer_sweep_resumes_the_points_of_a_shorter_one(tmp_path):
    options = {"engine": "contraction", "eps": 0.1, "checkpoint": tmp_path}
    first = msdsim.simulate("five", gate_noise=[0.01, 0.02], **options).points
    assert msdsim.simulate("five", gate_noise=[0.01, 0.02, 0.03], **options).points[1].eps_out == first[1].eps_out


def test_the_digest_of_a_task_is_part_of_the_stored_formats():
    """If this fails, saved work would no longer resume. Keep the old names in the digest, or migrate."""
    text = "RX 0\nT 0\nE(0.01) X0\nELSE_CORRELATED_ERROR(0.02) Z1\nHERALDED_ERASE(0.01) 1\nDETECTOR rec[-1]\nTICK\n"
    text += "CX 0 1\nX_ERROR(0.1) 0\nM(0.01) 1\nCX rec[-1] 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    own = msdsim.Experiment(text, noise=msdsim.Noise(gate=0.01, bias=2))
    compiled = msdsim.Experiment.from_protocol("qr:5", msdsim.Noise(idle=0.01, measure=0.01))
    assert [one._definition.noisy.digest()[:16] for one in (own, compiled)] == ["dca24e9a4efc2a27", "56d0698f7dfe6b77"]
