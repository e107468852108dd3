"""Compare the factory of `to_qre` with Bravyi and Kitaev's formulas, and with the estimator's own 15-to-1 factory."""

import math
from fractions import Fraction

import pytest

import msdsim
from msdsim.base.balls import high_precision
from tests.oracles import close


def distil(error):
    """Return the output error and the success of 15-to-1, in closed form."""
    x = 1 - 2 * Fraction(error)
    return float((1 - 15 * x**7 + 15 * x**8 - x**15) / (2 + 30 * x**8)), float((1 + 15 * x**8) / 16)


@pytest.mark.slow
def test_the_factory_has_the_known_figures_of_fifteen_to_one(monkeypatch):
    monkeypatch.setenv("QDK_PYTHON_TELEMETRY", "none")
    from qdk.qre.instruction_ids import LATTICE_SURGERY, T
    from qdk.qre.models import GateBased, RoundBasedFactory, SurfaceCode

    from msdsim.api.exporting import _build_estimator_unit
    from msdsim.studies.estimator_factory import LogicalQubits, chain_rounds

    with high_precision():
        unit = _build_estimator_unit("rm15", {})
    perfect = LogicalQubits(error_rate=0.0, cycle=10**6, space=100)
    first, first_success = distil(0.02)
    second, second_success = distil(first)
    found = chain_rounds(unit, [perfect, perfect], 0.02)
    assert found.error_rate == close(second) and found.space == 100 * (1 + math.ceil(15 / first_success))
    assert found.time == math.ceil(2 * unit.layers * 10**6 / second_success)

    machine = GateBased(error_rate=1e-3, gate_time=50, measurement_time=100)
    ours = [isa[T] for isa in msdsim.to_qre("rm15").q().enumerate(machine.context())]
    theirs = [isa[T] for isa in RoundBasedFactory.q(use_cache=False).enumerate(machine.context())]
    (code,) = (isa[LATTICE_SURGERY] for isa in SurfaceCode.q(distance=17).enumerate(machine.context()))
    (one_round,) = (one for one in ours if one.expect_space() == code.expect_space(unit.qubits))
    assert one_round.expect_error_rate() == close(distil(1e-3)[0], 0.005)  # This code's gates hardly ever fail.
    assert any(one.expect_error_rate() == close(one_round.expect_error_rate(), 0.01) for one in theirs)
    # The largest code's gates set both floors. The estimator's unit has 7.1 times their rate, and ours has no routing.
    floors = [min(one.expect_error_rate() for one in offered) for offered in (ours, theirs)]
    assert 0.3 < floors[0] / floors[1] < 1


@pytest.mark.slow
def test_the_units_noisy_figures_agree_with_shots_of_another_simulator():
    tsim = pytest.importorskip("tsim")
    from msdsim.api.exporting import _build_estimator_unit

    noise = dict.fromkeys(["gate_noise", "single_noise", "idle_noise", "measure_noise"], 3e-3)
    text = msdsim.export("rm15", "tsim", compact=True, infidelity=0.03, **noise)
    detectors, observables = (
        tsim.Circuit(text).compile_detector_sampler(seed=1).sample(10**6, separate_observables=True)
    )
    accepted = observables[~detectors.any(axis=1)]
    with high_precision():
        error, success = _build_estimator_unit("rm15", {}).evaluate(0.03, 3e-3, 3e-3)
    assert accepted.mean() == close(error, 0.05) and len(accepted) / 10**6 == close(success, 0.005)
