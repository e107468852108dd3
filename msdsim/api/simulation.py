"""`simulate`: the simulation road, beside theory."""

from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from msdsim.api.experiment import Experiment, load_experiment
from msdsim.api.options import (
    CircuitOptions,
    InputOptions,
    NoiseOptions,
    ProtocolOptions,
    ResourceOptions,
    noise_from,
    public,
    resources_from,
)
from msdsim.api.points import Point, measure_names, point_of
from msdsim.api.result import UNPROVED, Block, Result
from msdsim.api.shots import CONFIDENCE, Sample, sample_of, shown_interval
from msdsim.base.errors import InputError, LimitError, log
from msdsim.checks.agreement import TOLERANCE, agree, relative_difference
from msdsim.circuits.noisy import with_noise
from msdsim.compute.runner import Resources
from msdsim.engines import choose_engine, load_engine
from msdsim.protocol.outcome import Response
from msdsim.report.tables import Table
from msdsim.theory.responses import is_proved, protocol_response

_MOST_SHOTS = 10**18


class SimulateOptions(ProtocolOptions, InputOptions, NoiseOptions, CircuitOptions, ResourceOptions, total=False):
    pass


@dataclass(frozen=True)
class SimulatedPoint(Point):
    """`analytic` is theory's point, and `difference` the largest relative gap to it."""

    analytic: Point | None
    difference: float | None
    sample: Sample | None


@dataclass(frozen=True)
class Simulation(Result):
    """`agrees` is None where theory has nothing to say: with noisy gates, or a circuit alone."""

    protocol: str
    state: str
    engine: str
    two_qudit_gates: int
    agrees: bool | None
    seed: int | None
    points: list[SimulatedPoint]
    _as_infidelity: bool = field(repr=False, compare=False)

    def _failed(self) -> bool:
        return self.agrees is False

    def _blocks(self) -> list[Block]:
        given, out = measure_names(self._as_infidelity)
        header = [given, out, "p_success"]
        rows = [[getattr(point, name) for name in header] for point in self.points]
        if self.agrees is not None:
            header = [given, out, "theory", "p_success", "theory", "difference"]
            rows = [
                [x, error, getattr(point.analytic, out), success, point.analytic.p_success, f"{point.difference:.1e}"]
                for (x, error, success), point in zip(rows, self.points, strict=True)
                if point.analytic
            ]
        blocks: list[Block] = [
            f"{self.protocol}, distilling {self.state}: {self.two_qudit_gates} two-qudit gates, {self.engine} engine",
            Table(header, rows),
        ]
        if samples := [(getattr(p, given), p.sample) for p in self.points if p.sample]:
            interval = f"{CONFIDENCE:.0%} interval"
            rows = [
                [
                    x,
                    s.accepted,
                    s.wrong,
                    s.eps_out,
                    shown_interval(s.eps_out_interval),
                    s.p_success,
                    shown_interval(s.p_success_interval),
                ]
                for x, s in samples
            ]
            blocks.append(f"{samples[0][1].shots} shots, seed {self.seed}:")
            blocks.append(Table([given, "accepted", "wrong", "eps_out", interval, "p_success", interval], rows, 4))
        return blocks + [self._verdict()] * (self.agrees is not None)

    def _verdict(self) -> str:
        if not self.agrees:
            return f"Simulation and theory DISAGREE by more than {TOLERANCE:g}. `msdsim validate` names the cause."
        if all((point.difference or 0) <= TOLERANCE for point in self.points):
            return f"Simulation and theory agree to {TOLERANCE:g}, relative."
        advice = "" if self.engine == "pauli" else " --engine pauli resolves smaller figures."
        return f"Simulation and theory agree only within rounding, which exceeds {TOLERANCE:g} of a figure.{advice}"


@public
def simulate(
    protocol: Any = None,
    *,
    engine: str = "auto",
    shots: int | None = None,
    seed: int | None = None,
    **options: Unpack[SimulateOptions],
) -> Simulation:
    """Run a protocol's circuit, or your own, exactly. `shots` are then drawn from the exact probabilities.

    >>> result = simulate("qr:5", eps=0.1, gate_noise=0.001)
    >>> result.engine, round(result.points[0].eps_out, 6)
    ('pauli', 0.030055)
    """
    resources, noise = resources_from(options), noise_from(options)
    if (shots is not None and not 1 <= shots <= _MOST_SHOTS) or (seed is not None and (seed < 0 or shots is None)):
        raise InputError(f"Give --shots from 1 to {_MOST_SHOTS:.0e}, and with it a --seed of 0 or more.")
    if engine != "aer":
        resources.require_reachable()
    experiment = load_experiment(protocol, options, resources, engine)
    inputs, target = experiment.inputs, experiment.target
    if not inputs.eps_values:
        raise InputError("No input state is given. Add --eps 0.1, or --infidelity, --bloch or --density.")
    circuit = with_noise(experiment.circuit, noise)
    engine = choose_engine(engine, circuit, resources)
    outcomes = load_engine(engine).run(circuit, inputs.state, inputs.eps_values, resources)
    theory = (
        None if any(circuit.channels()) else _theory(experiment, resources.local() if engine == "aer" else resources)
    )

    if shots is not None and seed is None:
        seed = int(np.random.SeedSequence().generate_state(1)[0])
    random, points = np.random.default_rng(seed), []
    expected = [theory.at(eps) if theory else None for eps in inputs.eps_values]
    for error, outcome, wanted in zip(inputs.errors, outcomes, expected, strict=True):
        point = point_of(outcome, target, error)
        points.append(
            SimulatedPoint(
                **vars(point),
                analytic=point_of(wanted, target, error) if wanted else None,
                difference=relative_difference(outcome, wanted, target) if wanted else None,
                sample=_draw(random, shots, point, target.dimension) if shots else None,
            )
        )
    verdicts = [agree(outcome, wanted, target) for outcome, wanted in zip(outcomes, expected, strict=True) if wanted]
    agrees, gates = all(verdicts) if verdicts else None, circuit.gate_count(2)
    return Simulation(experiment.name, target.name, engine, gates, agrees, seed, points, inputs.as_infidelity)


def _theory(experiment: Experiment, resources: Resources) -> Response | None:
    if experiment.protocol is None:
        return None
    try:
        response = protocol_response(experiment.protocol, experiment.inputs.state, resources.aside("theory"))
    except LimitError as error:
        log.warning(f"There is no theory to compare with. {error}")
        return None
    if not is_proved(experiment.protocol):
        log.warning(UNPROVED)
    return response


def _draw(random: np.random.Generator, shots: int, point: Point, dimension: int) -> Sample:
    accepted = int(random.binomial(shots, min(1.0, point.p_success)))
    wrong = int(random.binomial(accepted, np.clip(point.infidelity_out or 0, 0, 1)))
    return sample_of(shots, accepted, wrong, dimension)
