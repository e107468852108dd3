"""A search for attractors keeps to its time limit, and shows its progress."""

import itertools
from types import SimpleNamespace

import pytest

import msdsim


def test_a_search_in_dimension_seven_is_quick():
    assert msdsim.attractors("qr:3:7", starts=0, time_limit=60).starts == 40


def test_the_estimate_counts_the_output_corrections():
    with pytest.raises(msdsim.LimitError, match="would take about"):
        msdsim.attractors("qr:5", starts=10**5, time_limit=30)


def test_a_search_that_outlasts_its_estimate_stops(monkeypatch):
    monkeypatch.setattr("msdsim.theory.attractors.time", SimpleNamespace(monotonic=itertools.count().__next__))
    with pytest.raises(msdsim.LimitError, match="did not end within the limit of 0:01:00"):
        msdsim.attractors("qr:5", time_limit=60)


def test_both_stages_show_progress(monkeypatch, capsys):
    monkeypatch.setattr("msdsim.compute.progress.QUIET_SECONDS", 0)
    msdsim.attractors("qr:5")
    shown = capsys.readouterr().err
    assert "Attractors: " in shown and "Thresholds: " in shown
