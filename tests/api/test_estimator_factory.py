"""Compare the factory of `to_qre` with Bravyi and Kitaev's formulas, and with the estimator's own 15-to-1 factory."""

import math
from fractions import Fraction

import pytest

import msdsim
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

    unit, perfect = _build_estimator_unit("rm15", {}), LogicalQubits(error_rate=0.0, cycle=10**6, space=100)
    first, first_success = distil(0.02)
    second, second_success = distil(first)
    found = chain_rounds(unit, [perfect, perfect], 0.02)
    assert found.error_rate == close(second) and found.space == 100 * (1 + math.ceil(15 / first_success))
    assert found.time == math.ceil(2 * unit.layers * 10**6 / second_success)

    machine = GateBased(error_rate=1e-3, gate_time=50, measurement_time=100)
    ours = [isa[T] for isa in msdsim.to_qre("rm15").q().enumerate(machine.context())]
    theirs = [isa[T] for isa in RoundBasedFactory.q(use_cache=False).enumerate(machine.context())]
    codes = [isa[LATTICE_SURGERY] for isa in SurfaceCode.q().enumerate(machine.context())]
    largest = min(codes, key=lambda code: code.expect_error_rate(1))
    (one_round,) = (one for one in ours if one.expect_space() == largest.expect_space(unit.qubits))
    assert one_round.expect_error_rate() == close(distil(1e-3)[0], 1e-3)
    # Both end at the floor that the largest code's gates set, which the estimator takes as 7.1 times their rate.
    floors = [min(one.expect_error_rate() for one in offered) for offered in (ours, theirs)]
    print(floors, largest.expect_error_rate(1), unit.layers)
    assert 0.5 < floors[0] / floors[1] < 2
