"""Find a smallest set of faults that passes the checks and causes an error, given the size of such a set.

At a low noise scale the harm comes from the smallest sets alone. The location with the largest share of the harm
therefore belongs to such a set, and so does that location's most harmful error. That error is forced to occur, which
leaves a set with one fault fewer to find. Finally all other noise is removed, to confirm that the forced faults cause
an error by themselves.

For a majority vote of three bits, the first pass picks any one flip. With that flip forced, the next picks a second.
"""

from dataclasses import replace
from fractions import Fraction

import flint
import numpy as np

from msdsim.base.balls import Ball, fourier, root_of_unity
from msdsim.base.modular import Array
from msdsim.circuits.channels import (
    BitFlip,
    Channel,
    Fault,
    MeasurementError,
    PauliChannel,
    get_noise_location,
    total_rate,
)
from msdsim.compute.runner import Resources
from msdsim.engines.answers import FaultEvent, Witness
from msdsim.engines.contraction.derivatives.scores import Score
from msdsim.engines.contraction.derivatives.sensitivity import PASSES, Sensitivity
from msdsim.engines.contraction.network import tables
from msdsim.engines.contraction.network.building import error_generators
from msdsim.engines.contraction.network.tables import SiteTable
from msdsim.engines.plans import Parameters

# Each try sets the expected number of faults in a run, and whether to use balls. Doubles would lose a smaller harm.
_TRIES = ((0.1, False), (0.002, False), (1e-20, True))


def find_witness(score: Score, size: int, resources: Resources) -> Witness | None:
    """Return a witness of `size` faults with ideal inputs, or None if rounding hides every such set."""
    faults = [factor.fault for factors in score.sum.network.factors for factor in factors if factor.fault]
    rate = float(total_rate(faults))
    for expected, is_wide in _TRIES:
        if is_wide and score.sum.obstacle_to_balls(PASSES * size + 1):
            break
        point = Parameters(noise_scale=min(1, expected / (rate or 1)))
        forced = score
        events = []
        for _ in range(size):
            event, table = _most_harmful(forced, point, is_wide, resources)
            events.append(event)
            forced = replace(forced, sum=forced.sum.with_tables({event.fault: table}))
        if (figures := _alone(forced, is_wide, resources)) is not None:
            return Witness(events, *figures)
    return None


def _alone(score: Score, is_wide: bool, resources: Resources) -> tuple[Ball, Ball] | None:
    """Return the success and the error with only the forced faults, or None unless both are certainly positive."""

    def weigh_harm(values: Array) -> Array:
        weights = score.harm if values.dtype == object else score.harm.astype(complex)
        return np.tensordot(weights[None], values, 1)

    point = Parameters(noise_scale=0)
    success, errors = (
        score.sum.in_balls(point, weigh_harm) if is_wide else score.sum.in_doubles(point, weigh_harm, resources)
    )
    return (success, errors[0].real) if errors is not None and errors[0].real > 0 else None


def _most_harmful(score: Score, point: Parameters, is_wide: bool, resources: Resources) -> tuple[FaultEvent, SiteTable]:
    sensitivity = Sensitivity(score.sum, [score.harm], point, is_wide, resources)
    network = score.sum.network
    changes = sensitivity.without_each_location()
    location = min(changes, key=lambda location: changes[location][0].mid())
    candidates = []
    for factor in (factor for factors in network.factors for factor in factors):
        if factor.fault and get_noise_location(factor.fault) == location:
            weights = sensitivity.by_entry(factor.fault)
            balls = weights if is_wide else np.array([flint.acb(complex(weight)) for weight in weights])
            harm, error, entries = _worst_error(factor.fault, balls, network.field.dimension)
            candidates.append((harm, FaultEvent(factor.fault, error), _forced(entries, factor.fault, factor.table)))
    _, event, table = max(candidates, key=lambda candidate: candidate[0])
    return event, table


def _forced(entries: Array, fault: Fault, before: SiteTable) -> SiteTable:
    """Return the table of a channel with one error forced. A repeated channel keeps its noise, since it can recur."""
    if isinstance(fault, Channel) and fault.repeats > 1:
        return SiteTable(lambda point: entries * before.entries(point).ravel())
    return SiteTable(lambda _: entries)


def _worst_error(fault: Fault, weights: Array, d: int) -> tuple[Ball, tuple[int, ...], Array]:
    """Find the fault's most harmful error. Return the harm with that error forced, the error, and its table."""
    if isinstance(fault, MeasurementError) and fault.rate_of_one is not None:
        sure = replace(fault, rate=Fraction(fault.rate > 0), rate_of_one=Fraction(fault.rate_of_one > 0))
        entries = tables.measurement_error(sure, d).entries(Parameters())
        return flint.acb(sum(weights * entries)).real.mid(), (1,), entries
    errors, powers = _possible_errors(fault, d)
    shape = (d,) * powers.shape[1]
    harms = [harm.real.mid() for harm in fourier(weights.reshape(shape), d)[tuple(powers.T)]]
    worst = harms.index(max(harms))
    roots = np.array([root_of_unity(power, d) for power in range(d)], object)
    return harms[worst], errors[worst], roots[np.array(list(np.ndindex(shape))) @ powers[worst] % d]


def _possible_errors(fault: Fault, d: int) -> tuple[list[tuple[int, ...]], Array]:
    """Return the fault's errors and a row of powers for each. A forced error's table is ω ** (powers · forms)."""
    shifts = np.arange(1, d)[:, None]
    if isinstance(fault, MeasurementError):
        return [(shift,) for shift in range(1, d)], shifts
    if isinstance(fault, BitFlip):
        return [(shift * d,) for shift in range(1, d)], shifts
    if isinstance(fault, PauliChannel):
        errors = [symbols for _, symbols in fault.errors]
        can_happen = [number for number, (rate, _) in enumerate(fault.errors) if rate]
        return [errors[number] for number in can_happen], error_generators(tuple(errors), d)[1][can_happen]
    symbols = np.argwhere(replace(fault, repeats=1).probabilities(d) > 0)
    symbols = symbols[symbols.any(axis=1)]
    return list(map(tuple, symbols.tolist())), np.hstack([-symbols % d, symbols // d])
