"""Compute and draw the plots of noisy circuits.

They show the error against the noise scale, against the success probability, against the expected volume of a kept
state, and along the circuit's timeline. Each plot says whether its curves are exact or estimates.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msdsim.base.balls import Ball, known_digits, to_float
from msdsim.base.errors import InputError, option
from msdsim.circuits.locations import in_layers
from msdsim.engines import AUTO, run
from msdsim.engines.plans import Parameters
from msdsim.experiments.diagnosis import attribute_noise, choose_input_error
from msdsim.experiments.simulation import run_simulation
from msdsim.experiments.sweep import Job
from msdsim.protocol.outcome import EstimatedOutcome, Kept, Outcome
from msdsim.report.curves import Curve, Panel, draw_panels
from msdsim.report.maps import draw_timeline
from msdsim.report.tables import shown
from msdsim.results.shares import compute_shares
from msdsim.results.simulated_points import SimulatedPoint
from msdsim.studies.curves import Term, default_scales, leading_terms

_ERROR_NAMES = {"eps_out": "output error ε′", "logical_error": "logical error", None: ""}
_DISCARDS = "discard rate"
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")

NamedJobs = list[tuple[str, Job]]  # There is a job for each circuit or protocol, with its name in the legend.


def _get_input_error(job: Job) -> float:
    """Return the error ε of the job's input states, which is 0 unless it is given."""
    eps = choose_input_error(job)
    return eps if job.sweep.inputs else 0.0


def noise_figure(named: NamedJobs) -> Any:
    """Plot the error and the discard rate against the noise scale. A single circuit also gets their leading terms."""
    curves: dict[str, list[Curve]] = {}
    is_alone = len(named) == 1
    for number, (name, job) in enumerate(named):
        for label, (curve, term) in _sweep_the_scale(job, with_terms=is_alone).items():
            entry = curve.label if is_alone else f"{name} ({curve.label})"
            curves.setdefault(label, []).append(replace(curve, label=entry, key=number))
            if term:
                line = [size if (size := term.size * scale**term.power) <= 2 else None for scale in curve.x]
                power = "" if term.power == 1 else str(term.power).translate(_SUPERSCRIPTS)
                entry = f"leading term, {term.size:.4g} s{power}" if term.power else f"at s = 0, {term.size:.4g}"
                curves[label].append(Curve(entry, curve.x, line, dashed=True, key=2 if label == _DISCARDS else 1))
    labels = sorted(curves, key=lambda label: label == _DISCARDS)
    panels = [
        Panel(curves[label], label, log_y=any(any(curve.y) for curve in curves[label]), inches=inches)
        for label, inches in zip(labels, (1.7, 1.1, 1.1), strict=False)
    ]
    title = f"Effect of noise on {named[0][0]}" if is_alone else "Effect of noise"
    if eps := _get_input_error(named[0][1]):
        title += f" at ε = {eps:.4g}"
    return draw_panels(title, "noise scale s", panels, log_x=True)


def _sweep_the_scale(job: Job, with_terms: bool) -> dict[str, tuple[Curve, Term | None]]:
    """Return the job's curve in each panel, with the leading term of its series, keyed by the panel's label."""
    experiment = job.experiment
    eps, task, resources = _get_input_error(job), experiment.scored, job.resources
    scales = sorted(job.sweep.scales or default_scales(task))
    if not scales[0]:
        raise InputError(
            f"{option('noise_scale')} has 0, and the axes are logarithmic. Give a range such as 0.01:10:13:log."
        )
    task.require_valid_scales(scales)
    points = [Parameters(eps, scale) for scale in scales]
    of_error = of_success = run(AUTO, task, points, resources).outcomes
    terms = leading_terms(task, eps, resources) if with_terms else (None, None)
    if experiment.unscored:
        of_success = run(AUTO, experiment.unscored, points, resources).outcomes
        terms = terms[0], None

    def curve(outcomes: Sequence[Outcome], figure: Callable[[Outcome], Ball | None]) -> Curve:
        values = [_drawn(figure(outcome)) for outcome in outcomes]
        label = "estimate" if isinstance(outcomes[0], EstimatedOutcome) else "exact"
        return Curve(label, scales, values, list(zip(scales, values, strict=True)))

    curves = {_DISCARDS: (curve(of_success, lambda outcome: 1 - outcome.success), terms[1])}
    if task.metric:
        intervals = [one.error for one in of_error if isinstance(one, EstimatedOutcome) and one.error]
        drawn = replace(curve(of_error, task.error_in), band=[(one.low, one.high) for one in intervals])
        curves[_ERROR_NAMES[task.metric]] = drawn, terms[0]
    return curves


def tradeoff_figure(named: NamedJobs) -> Any:
    """Plot the error of a kept state against the success probability, as the cut on confidence varies."""
    panel, shared = _kept_panel(_simulated(named), lambda kept: kept.p_success)
    return draw_panels(f"Error against success probability{shared}", "success probability", [panel])


def volume_figure(named: NamedJobs) -> Any:
    """Plot the error of a kept state against its expected spacetime volume, which counts the discarded attempts."""
    for name, job in named:
        if not job.experiment.task.circuit.has_ticks:
            raise InputError(f"The volume counts a circuit's layers, and {name} marks none. Add TICKs between them.")
    panel, shared = _kept_panel(_simulated(named, survival=True), lambda kept: kept.expected_volume or 0.0)
    label = "volume per kept state (qubit-layers)"
    return draw_panels(f"Error against expected volume{shared}", label, [panel], log_x=True)


def _simulated(named: NamedJobs, survival: bool | None = None) -> list[tuple[str, SimulatedPoint]]:
    """Return every point of every job, with a name that gives the circuit and the values that are swept."""
    found = []
    for name, job in named:
        simulation = run_simulation(job, survival)
        places = [column for column in simulation._places(simulation.points) if len(set(column[1])) > 1]
        for at, point in enumerate(simulation.points):
            if job.experiment.roles.metric is None or not (point.p_success or point.tradeoff):
                raise InputError(f"This plot needs {name} to have an error, and some accepted run.")
            swept = [f"{heading} {shown(values[at], 4)}" for heading, values in places]
            found.append((", ".join([name, *swept] if len(named) > 1 or not swept else swept), point))
    return found


def _kept_curve(name: str, point: SimulatedPoint, place: Callable[[Kept], float]) -> Curve:
    """Return a point's trade-off curve, with its 95% band if it is sampled. Without a decoder, it is one dot."""
    error = point.logical_error if point.eps_out is None else point.eps_out
    curve = point.tradeoff or [Kept(point.p_success, error or 0.0, expected_volume=point.expected_volume)]
    band = [kept.error_interval for kept in curve if kept.error_interval]
    places, errors = list(map(place, curve)), [kept.logical_error or None for kept in curve]
    return Curve(name, places, errors, [(places[0], errors[0]), (places[-1], errors[-1])], band=band)


def _kept_panel(simulated: list[tuple[str, SimulatedPoint]], place: Callable[[Kept], float]) -> tuple[Panel, str]:
    """Return the panel of these points' curves, and the remark for the title if several curves would all repeat it."""
    remarks = [_describe_method(point) for _, point in simulated]
    shared = remarks[0] if len(remarks) > 1 and len(set(remarks)) == 1 else ""
    pairs = zip(simulated, remarks, strict=True)
    curves = [_kept_curve(name if shared else name + remark, point, place) for (name, point), remark in pairs]
    return Panel(curves, "error of a kept state", log_y=any(any(curve.y) for curve in curves)), shared


def _describe_method(point: SimulatedPoint) -> str:
    ranking = f", by {point.confidence}" if point.confidence else ""
    measure = "" if point.eps_out is None else "ε′, "  # For a qubit that is twice the infidelity of the other curves.
    return f" ({measure}{'estimate' if point.is_estimate else 'exact'}{ranking})"


def _drawn(ball: Ball | None) -> float | None:
    """Return the value to draw, or None if it is not positive or fewer than two of its digits are known."""
    return to_float(ball) if ball is not None and ball > 0 and known_digits(ball) >= 2 else None


def budget_figure(named: NamedJobs) -> Any:
    """Plot each noise location's share of the error and of the discards, at its qudits and in its layer."""
    (name, job), *others = named
    experiment = job.experiment
    if others:
        raise InputError(f"This plot shows one circuit. Give one PROTOCOL, or one {option('circuit', 'FILE')}.")
    circuit = experiment.scored.circuit
    timeline = [(layer, operation) for layer, operation in in_layers(circuit) if circuit.is_physical(operation)]
    shares = compute_shares(attribute_noise(experiment, _get_input_error(job), AUTO, job.resources)[2])
    used = [*(operation.qudits for _, operation in timeline), *(share.qudits for share in shares)]
    rows = {qudit: row for row, qudit in enumerate(sorted({qudit for qudits in used for qudit in qudits}))}
    last_layer = max((layer for layer, _ in timeline), default=0)
    shape = len(rows), last_layer + 1
    panels = {"the error": np.zeros(shape), "the discards": np.zeros(shape)}
    for share in shares:
        for panel, part in zip(panels.values(), (share.share, share.discard_share), strict=True):
            panel[[rows[qudit] for qudit in share.qudits], share.layer] += part / max(1, len(share.qudits))
    panels = {label: panel for label, panel in panels.items() if panel.max() > 0}
    if not panels:
        raise InputError("No noise changes this circuit's error or its success, so there is no budget to draw.")
    gates = [(layer, rows[min(one.qudits)], rows[max(one.qudits)]) for layer, one in timeline if len(one.qudits) > 1]
    return draw_timeline(name, panels, gates, list(rows))
