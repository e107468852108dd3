"""`plot noise` and `plot budget`: the figures of one noisy circuit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msdsim.api.budget import load_at_one_input
from msdsim.api.inputs import names_an_input
from msdsim.api.request import Request
from msdsim.api.shares import shares_of
from msdsim.api.sources import CodeSource
from msdsim.api.sweeps import sweep_from
from msdsim.base.balls import Ball, known_digits, to_float
from msdsim.base.errors import InputError
from msdsim.circuits.locations import in_layers
from msdsim.circuits.noisy import with_noise
from msdsim.circuits.task import Task
from msdsim.engines import AUTO, run
from msdsim.engines.plans import Parameters
from msdsim.report.figures import Curve, Panel, draw_panels, plain
from msdsim.report.maps import draw_timeline
from msdsim.studies.curves import default_scales, leading_terms
from msdsim.studies.expansion import expanded_error
from msdsim.studies.savings import savings_of


def _noisy_task(sources: Sequence[CodeSource], request: Request) -> tuple[str, Task, float]:
    """Its name, and the ε of its inputs, which is 0 unless it is given."""
    if len(sources) > 1:
        raise InputError("This plot shows one circuit. Give one PROTOCOL, or --circuit FILE.")
    source = sources[0] if sources else None
    experiment, eps = load_at_one_input(source, request, request.resources, AUTO, prefers_as_written=True)
    task = with_noise(experiment.task, request.noise)
    if not task.is_noisy:
        raise InputError("This plot is about noise, and the circuit has none. Add --gate-noise 0.001.")
    return experiment.name, task, eps if names_an_input(request) else 0.0


def noise_figure(sources: Sequence[CodeSource], request: Request) -> Any:
    name, task, eps = _noisy_task(sources, request)
    resources = request.resources
    scales = default_scales(task) if request.noise_scale is None else sorted(sweep_from(request).scales)
    if not scales[0]:
        raise InputError("--noise-scale has 0, and the axes are logarithmic. Give a range such as 0.01:10:13:log.")
    task.scaled(scales[-1])
    outcomes = run(AUTO, task, [Parameters(eps, scale) for scale in scales], resources).outcomes
    curves = {"discard rate": [_drawn(1 - outcome.success) for outcome in outcomes]}
    error_name = "logical error" if task.ideals else "output error ε′"
    if task.ideals or task.outputs:
        curves = {error_name: [_drawn(expanded_error(task, outcome)) for outcome in outcomes]} | curves
    of_error, of_discards = leading_terms(task, eps, resources)
    panels = []
    for label, values in curves.items():
        drawn = [Curve("exact", scales, values, list(zip(scales, values, strict=True)))]
        term = of_error if label == error_name else of_discards
        if term:
            power, size = term.power, term.size
            line = [size * scale**power if size * scale**power <= 2 else None for scale in scales]
            drawn.append(Curve(f"{size:.4g} × s^{power}", scales, line, dashed=True))
        panels.append(Panel(drawn, label, log_y=any(values), has_legend=True))
    title = f"Noise in {plain(name)}: dashes are the series' leading terms"
    return draw_panels(title, "noise scale s", panels, log_x=True)


def _drawn(ball: Ball | None) -> float | None:
    """A gap where a logarithmic axis has no place for it, or where rounding hides it."""
    return to_float(ball) if ball is not None and ball > 0 and known_digits(ball) >= 2 else None


def budget_figure(sources: Sequence[CodeSource], request: Request) -> Any:
    name, task, eps = _noisy_task(sources, request)
    resources = request.resources
    circuit = task.circuit
    whole = run(AUTO, task, [Parameters(eps)], resources)
    timeline = [(layer, operation) for layer, operation in in_layers(circuit) if circuit.is_physical(operation)]
    shares = shares_of(savings_of(task, eps, whole, AUTO, resources))
    used = [*(operation.qudits for _, operation in timeline), *(share.qudits for share in shares), [0]]
    last_qudit = max(qudit for qudits in used for qudit in qudits)
    last_layer = max((layer for layer, _ in timeline), default=0)
    shape = last_qudit + 1, last_layer + 1
    panels = {"the error": np.zeros(shape), "the discards": np.zeros(shape)}
    for share in shares:
        for panel, part in zip(panels.values(), (share.share, share.discard_share), strict=True):
            panel[share.qudits, share.layer] += part / max(1, len(share.qudits))
    panels = {label: panel for label, panel in panels.items() if panel.max() > 0}
    if not panels:
        raise InputError("No noise changes this circuit's error or its success, so there is no budget to draw.")
    gates = [(layer, min(one.qudits), max(one.qudits)) for layer, one in timeline if len(one.qudits) > 1]
    return draw_timeline(name, panels, gates)
