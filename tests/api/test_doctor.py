"""Compare what `doctor` knows with the extras in pyproject.toml."""

import importlib.metadata
import re
import tomllib

import msdsim
from msdsim.compute import cuda
from tests.oracles import ROOT

EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


def test_doctor_names_every_extra_and_its_packages_when_nothing_is_installed(monkeypatch):
    def find_nothing(name):
        raise importlib.metadata.PackageNotFoundError(name)

    def find_no_gpu():
        raise msdsim.InputError("CuPy is not installed.")

    msdsim.doctor()  # Libraries look their own versions up when they are first imported.
    monkeypatch.setattr(importlib.metadata, "version", find_nothing)
    monkeypatch.setattr(cuda, "installed_cupy", lambda: None)
    monkeypatch.setattr(cuda, "proved_devices", find_no_gpu)
    result = msdsim.doctor()
    advised = {}
    for component in result.components:
        for extra in re.findall(r"pip install '\.\[(\w+)\]'", component.remedy or ""):
            advised.setdefault(extra, set()).add(component.name)
    assert advised.keys() == EXTRAS.keys()
    for extra in EXTRAS.keys() - {"gpu", "gpu13", "dev"}:
        assert {re.match(r"[\w-]+", requirement)[0] for requirement in EXTRAS[extra]} <= advised[extra]
    assert str(result).count("pip install '.[decoding]'") == 1
