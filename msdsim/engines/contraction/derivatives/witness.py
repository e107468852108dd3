"""Finds a smallest set of faults that is accepted and does harm, once its size is known.

At a low noise scale the harm comes from the smallest sets alone. So the location with the largest share of it belongs
to one, and so does that location's most harmful error. That error is then forced, which leaves a set that is smaller by
one. At the end all other noise is taken away, and the forced faults must do harm by themselves.

In a vote among three bits, the first pass picks any one flip. With that forced, the next picks a second.
"""

from dataclasses import replace
from fractions import Fraction

import flint
import numpy as np

from msdsim.base.balls import Ball, fourier, root_of_unity
from msdsim.base.modular import Array
from msdsim.circuits.channels import BitFlip, Channel, Fault, MeasurementError, PauliChannel, location_of, total_rate
from msdsim.compute.runner import Resources
from msdsim.engines.answers import FaultEvent, Witness
from msdsim.engines.contraction.derivatives.scores import Score
from msdsim.engines.contraction.derivatives.sensitivity import PASSES, Sensitivity
from msdsim.engines.contraction.network import tables
from msdsim.engines.contraction.network.building import error_generators
from msdsim.engines.contraction.network.tables import SiteTable
from msdsim.engines.plans import Parameters

# The faults that a run is expected to have, in each try, and whether it takes balls. Doubles lose a smaller harm.
_TRIES = ((0.1, False), (0.002, False), (1e-20, True))


def find_witness(score: Score, size: int, resources: Resources) -> Witness | None:
    """With ideal inputs. None if rounding hides every such set."""
    faults = [factor.fault for factors in score.sum.network.factors for factor in factors if factor.fault]
    rate = float(total_rate(faults))
    for expected, is_wide in _TRIES:
        if is_wide and score.sum.obstacle_to_balls(PASSES * size + 1):
            break
        point = Parameters(noise_scale=min(1, expected / (rate or 1)))
        forced = score
        struck = []
        for _ in range(size):
            one, table = _most_harmful(forced, point, is_wide, resources)
            struck.append(one)
            forced = replace(forced, sum=forced.sum.with_tables({one.fault: table}))
        if (figures := _alone(forced, is_wide, resources)) is not None:
            return Witness(struck, *figures)
    return None


def _alone(score: Score, is_wide: bool, resources: Resources) -> tuple[Ball, Ball] | None:
    """The success and the error without any noise that is not forced, if both are surely positive."""

    def harm_of(values: Array) -> Array:
        weights = score.harm if values.dtype == object else score.harm.astype(complex)
        return np.tensordot(weights[None], values, 1)

    point = Parameters(noise_scale=0)
    success, errors = score.sum.in_balls(point, harm_of) if is_wide else score.sum.in_doubles(point, harm_of, resources)
    return (success, errors[0].real) if errors is not None and errors[0].real > 0 else None


def _most_harmful(score: Score, point: Parameters, is_wide: bool, resources: Resources) -> tuple[FaultEvent, SiteTable]:
    sensitivity = Sensitivity(score.sum, [score.harm], point, is_wide, resources)
    network = score.sum.network
    changes = sensitivity.without_each_location()
    location = min(changes, key=lambda location: changes[location][0].mid())
    candidates = []
    for factor in (factor for factors in network.factors for factor in factors):
        if factor.fault and location_of(factor.fault) == location:
            weights = sensitivity.by_entry(factor.fault)
            balls = weights if is_wide else np.array([flint.acb(complex(weight)) for weight in weights])
            harm, error, entries = _worst_error(factor.fault, balls, network.field.dimension)
            candidates.append((harm, FaultEvent(factor.fault, error), _forced(entries, factor.fault, factor.table)))
    _, struck, table = max(candidates, key=lambda candidate: candidate[0])
    return struck, table


def _forced(entries: Array, fault: Fault, before: SiteTable) -> SiteTable:
    """A channel that is repeated can strike again."""
    if isinstance(fault, Channel) and fault.repeats > 1:
        return SiteTable(lambda point: entries * before.entries(point).ravel())
    return SiteTable(lambda _: entries)


def _worst_error(fault: Fault, weights: Array, d: int) -> tuple[Ball, tuple[int, ...], Array]:
    """The harm with that error forced, the error, and its table."""
    if isinstance(fault, MeasurementError) and fault.rate_of_one is not None:
        sure = replace(fault, rate=Fraction(fault.rate > 0), rate_of_one=Fraction(fault.rate_of_one > 0))
        entries = tables.misreading(sure, d).entries(Parameters())
        return flint.acb(sum(weights * entries)).real.mid(), (1,), entries
    errors, powers = _possible_errors(fault, d)
    shape = (d,) * powers.shape[1]
    harms = [harm.real.mid() for harm in fourier(weights.reshape(shape), d)[tuple(powers.T)]]
    worst = harms.index(max(harms))
    roots = np.array([root_of_unity(power, d) for power in range(d)], object)
    return harms[worst], errors[worst], roots[np.array(list(np.ndindex(shape))) @ powers[worst] % d]


def _possible_errors(fault: Fault, d: int) -> tuple[list[tuple[int, ...]], Array]:
    """Each error, and a row of powers. Forced, its table is ω to those powers of the site's forms."""
    shifts = np.arange(1, d)[:, None]
    if isinstance(fault, MeasurementError):
        return [(shift,) for shift in range(1, d)], shifts
    if isinstance(fault, BitFlip):
        return [(shift * d,) for shift in range(1, d)], shifts
    if isinstance(fault, PauliChannel):
        errors = [symbols for _, symbols in fault.errors]
        can_happen = [number for number, (chance, _) in enumerate(fault.errors) if chance]
        return [errors[number] for number in can_happen], error_generators(tuple(errors), d)[1][can_happen]
    symbols = np.argwhere(replace(fault, repeats=1).probabilities(d) > 0)
    symbols = symbols[symbols.any(axis=1)]
    return list(map(tuple, symbols.tolist())), np.hstack([-symbols % d, symbols // d])
