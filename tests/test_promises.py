"""A release keeps its public names, and still opens the files that earlier releases stored."""

import dataclasses
import inspect
import json
import shutil
import typing

import pytest
import typer

import msdsim
from msdsim.cli.commands import app
from tests.oracles import PUBLISHED, ROOT, close

FORMATS = ROOT / "tests/formats"


def members(kind, prefix):
    """A result's fields and methods, and those of the results within it."""
    for inner in typing.get_args(kind):
        yield from members(inner, prefix)
    if dataclasses.is_dataclass(kind):
        yield from (f"{prefix}.{name}()" for name, _ in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_")
        for field in dataclasses.fields(kind):
            if field.name[0] != "_":
                yield f"{prefix}.{field.name}"
                yield from members(field.type, f"{prefix}.{field.name}")


def arguments_of(function):
    parameters = inspect.signature(function).parameters.values()
    return [str(parameter.replace(annotation=parameter.empty)) for parameter in parameters if parameter.name[0] != "_"]


def public_surface():
    surface = {"names": msdsim.__all__}
    for name in msdsim.__all__:
        if inspect.isfunction(value := getattr(msdsim, name)):
            surface[name] = [*arguments_of(value), *members(inspect.signature(value).return_annotation, "")]
        elif inspect.isclass(value) and not issubclass(value, Exception):
            surface[name] = arguments_of(value)
            for member, method in inspect.getmembers(value):
                if member[0] != "_":
                    surface[f"{name}.{member}"] = arguments_of(method) if callable(method) else ["property"]
    for name, command in typer.main.get_command(app).commands.items():
        surface[f"msdsim {name}"] = [spelling for parameter in command.params for spelling in parameter.opts]
    return {name: " ".join(items) for name, items in surface.items()}


def test_the_public_surface_is_pinned():
    assert public_surface() == json.loads((ROOT / "tests/public_surface.json").read_text())


def test_a_misspelt_option_fails():
    with pytest.raises(TypeError, match="gate_nosie"):
        msdsim.simulate("qr:5", eps=0.1, gate_nosie=0.1)


def published(n):
    return next(entry["weights"] for entry in PUBLISHED if (entry["d"], entry["n"]) == (2, n))


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(FORMATS / "1", tmp_path / "samples")


def test_a_cached_enumerator_opens(samples, monkeypatch):
    monkeypatch.setenv("MSDSIM_CACHE", str(samples / "cache"))
    found = msdsim.weights("golay23")
    assert (found.source, found.weights) == ("stored", published(23))


@pytest.mark.parametrize("method", ["walk", "census", "information-sets", "pauli", "products"])
def test_a_checkpoint_opens_whole(samples, monkeypatch, method):
    def no_new_work(*_):
        pytest.fail("A finished tile was run again.")

    monkeypatch.setattr("msdsim.compute.checkpoint.Checkpoint.record", no_new_work)
    folder = samples / f"checkpoint-{method}"
    if method == "pauli":
        assert msdsim.simulate("qr:13", eps=0.1, checkpoint=folder).points[0].eps_out == close(0.789772, 1e-6)
    elif method == "products":
        options = {"state": [0.3, 1, -0.8 + 0.1j], "eps": 0.1}
        assert msdsim.simulate("qr:11:3", checkpoint=folder, **options).agrees
    else:
        assert msdsim.weights("qr:29", method=method, checkpoint=folder).weights == published(29)


def test_a_contractions_plan_and_checkpoint_open(samples, monkeypatch):
    options = {"eps": 0.1, "gate_noise": 0.001}
    afresh = msdsim.simulate("qr:23", **options).points[0]
    monkeypatch.setattr("msdsim.engines.contraction.planning.planner.TABLE_BYTES", 2**16)
    monkeypatch.setattr("msdsim.engines.contraction.planning.planner._Search", None)
    monkeypatch.setattr("msdsim.compute.checkpoint.Checkpoint.record", None)
    resumed = msdsim.simulate("qr:23", **options, checkpoint=samples / "checkpoint-contraction")
    assert resumed.engine == "contraction"
    assert resumed.points[0].eps_out == close(afresh.eps_out)


def test_a_certificate_opens(samples):
    assert {check.status for check in msdsim.verify(samples / "certificate.txt").checks} == {"passed"}


def test_a_scan_opens(samples):
    scan = msdsim.scan(cyclic=7, path=samples / "scan.csv")
    assert scan.resumed == len(scan.codes) and scan.codes[0].threshold == close(1 - (3 / 7) ** 0.5)


def test_a_report_keeps_its_keys(samples, tmp_path):
    msdsim.validate("five", report=tmp_path)
    old, new = (json.loads((folder / "report.json").read_text()) for folder in (samples, tmp_path))
    assert old.keys() <= new.keys() and old["checks"][0].keys() <= new["checks"][0].keys()


@pytest.fixture
def later_samples(tmp_path):
    return shutil.copytree(FORMATS / "2", tmp_path / "samples")


def test_checkpoints_of_format_2_open_whole(later_samples, monkeypatch):
    monkeypatch.setattr("msdsim.compute.checkpoint.Checkpoint.record", None)
    assert msdsim.weights("qr:29", method="walk", checkpoint=later_samples / "checkpoint-walk").weights == published(29)


def test_a_checkpoint_of_amplitudes_opens_whole(later_samples, monkeypatch):
    monkeypatch.setattr("msdsim.compute.checkpoint.Checkpoint.record", None)
    folder = later_samples / "checkpoint-amplitudes"
    assert msdsim.simulate("qr:11:3", eps=0.1, engine="amplitudes", checkpoint=folder).agrees


@pytest.mark.parametrize("effort", [{"engine": "sampler", "shots": 1000}, {"engine": "importance", "precision": 0.1}])
def test_a_checkpoint_of_decoded_shots_opens_whole(later_samples, monkeypatch, effort):
    monkeypatch.setattr("msdsim.compute.checkpoint.Checkpoint.record", None)
    job = {"circuit": FORMATS / "1" / "counts.stim", "postselect": "all=x", "decoder": "pymatching"}
    (point,) = msdsim.simulate(**job, **effort, checkpoint=later_samples / f"checkpoint-{effort['engine']}").points
    assert point.logical_error == pytest.approx(0.028, abs=4 * point.standard_error)


def test_a_scan_of_format_2_opens(later_samples):
    scan = msdsim.scan(random=5, length=5, linear=True, path=later_samples / "scan.csv")
    assert scan.resumed == len(scan.codes) > 0 and all(row.generators for row in scan.codes)


def test_a_complete_enumerator_opens(samples, monkeypatch):
    monkeypatch.setenv("MSDSIM_CACHE", str(samples / "cache"))
    monkeypatch.setattr("msdsim.enumerators.complete._CACHED_SECONDS", 0)
    monkeypatch.setattr("msdsim.enumerators.complete.counted_terms", None)
    assert msdsim.attractors("qr:5", starts=0).attractors[0].threshold == close(1 - (3 / 7) ** 0.5, 1e-5)


def test_sampled_counts_open(samples, monkeypatch):
    monkeypatch.chdir(samples)
    before = (samples / "counts.csv").read_text()
    options = {"postselect": "all=x", "decoder": "pymatching", "shots": 1000, "stats": "counts.csv"}
    assert msdsim.simulate(circuit="counts.stim", **options).points[0].sample.shots == 1000
    assert (samples / "counts.csv").read_text() == before


def test_the_checkpoint_of_a_scored_state_opens(later_samples, monkeypatch):
    options = {"circuit": later_samples / "magic-state.stim", "engine": "contraction"}
    afresh = msdsim.simulate(**options).points[0]
    monkeypatch.setattr("msdsim.compute.checkpoint.Checkpoint.record", None)
    resumed = msdsim.simulate(**options, checkpoint=later_samples / "checkpoint-magic-state").points[0]
    assert resumed.logical_error == close(afresh.logical_error)
