"""`plot`: gathers the numbers for each kind of figure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from msdsim.api.analysis import Analysis, analysis_of
from msdsim.api.experiment import load_experiment
from msdsim.api.exporting import task_to_export
from msdsim.api.inputs import load_target
from msdsim.api.loading import listed_sources, load_code, load_protocol
from msdsim.api.noise_plots import budget_figure, noise_figure
from msdsim.api.options import CircuitOptions, LayoutOptions, NoiseOptions, ProtocolOptions, public
from msdsim.api.request import Request
from msdsim.api.result import Block, Result
from msdsim.api.simulation import simulation_of
from msdsim.api.sources import CodeSource, Values
from msdsim.base.errors import InputError, LimitError, require_choice
from msdsim.base.files import PathLike, require_not_input, require_writable, write_file
from msdsim.checks.published import BEYOND_THE_PAPER, published_codes
from msdsim.circuits.deferral import defer
from msdsim.circuits.lowering import with_named_gates
from msdsim.compute.runner import Resources
from msdsim.report.diagram import draw_circuit
from msdsim.report.figures import FORMATS, Curve, Panel, draw_panels, picture
from msdsim.report.maps import draw_basin
from msdsim.studies.curves import floor_at
from msdsim.theory.basin import basin_of

_INPUT = "input error ε"
_OUTPUT = "output error ε′"
_DEFAULTS = ["qr:5", "qr:23", "qr:29"]

# The paper's figures: (what is drawn, the dimension, whether codes with no threshold are included).
_PAPER = {
    "figure1": ("error", 2, False),
    "figure2": ("success", 2, False),
    "figure3": ("error", 3, False),
    "figure4": ("success", 3, False),
    "figure5": ("error", 2, True),
    "figure6": ("error", 3, True),
}


class PlotOptions(ProtocolOptions, LayoutOptions, NoiseOptions, CircuitOptions, total=False):
    eps: Values | None
    log: bool | None
    twirl: bool | None
    noise_scale: Values | None


@dataclass(frozen=True)
class Plot(Result):
    """`figures` are Matplotlib's. Jupyter shows the first."""

    paths: list[str]
    figures: list[Any] = field(repr=False, compare=False)

    def _blocks(self) -> list[Block]:
        return [f"Wrote {path}" for path in self.paths]

    def _repr_html_(self) -> Any:
        return None

    def _repr_png_(self) -> bytes:
        return picture(self.figures[0], "png")


@public
def plot(
    kind: str,
    protocols: CodeSource | None = None,
    *,
    path: PathLike | None = None,
    **options: Unpack[PlotOptions],
) -> Plot:
    """Draw `error`, `success`, `agreement`, `floor` or `circuit` for one protocol, or a list of them.

    `error` and `success` take a range `eps`, and `log` axes. `basin` shows which states repeated rounds take to the
    target. `noise` and `budget` show a noisy circuit's error against the noise scale, and along its timeline.
    `figure1` … `figure6` are the paper's figures, from our own numbers, and `paper` is all six.

    Args:
        kind: One of the names above.
        protocols: One protocol, or a list.
        path: Also save the picture, as PNG, SVG or PDF.

    Returns:
        Matplotlib's figures, and the paths that were written.
    """
    request = Request(**options)
    require_choice("kind of plot", kind, [*_KINDS, "paper", *_PAPER])
    sources = listed_sources(protocols)
    if kind not in _KINDS and (sources or request.given):
        raise InputError(f"`{kind}` draws the paper's codes, and takes no others. Use `error` or `success` for those.")
    for name in request.given:
        if name not in (*ProtocolOptions.__annotations__, *_OWN_OPTIONS.get(kind, ())):
            raise InputError(f"`plot {kind}` takes no --{name.replace('_', '-')}. Leave it out.")
    kinds = list(_PAPER) if kind == "paper" else [kind]
    paths = []
    if path is not None:
        file = Path(path)
        require_choice("picture suffix", file.suffix.lower(), [f".{format}" for format in FORMATS])
        paths = [file.with_stem(f"{file.stem}-{each[-1]}") for each in kinds] if kind == "paper" else [file]
    for file in paths:
        require_not_input(file, *sources, request.state, request.circuit)
        require_writable(file)
    figures = [_KINDS[each](sources, request) if each in _KINDS else _paper_figure(each) for each in kinds]
    for file, figure in zip(paths, figures, strict=False):
        write_file(file, picture(figure, file.suffix[1:].lower()))
    return Plot(list(map(str, paths)), figures)


def paper_pictures() -> dict[str, bytes]:
    return {
        f"Figure {kind[-1]} of the paper, from msdsim's numbers": picture(_paper_figure(kind), "svg") for kind in _PAPER
    }


def _analyses(sources: Sequence[CodeSource], request: Request, highest: float) -> list[Analysis]:
    eps = request.eps
    if eps is None:
        eps = f"0.001:{highest}:151:log" if request.log else f"0:{highest}:151"
    analyses = [analysis_of(source, replace(request, eps=eps)) for source in sources or _DEFAULTS]
    if len(analyses[0].points) < 2 or (request.log and not all(point.eps for point in analyses[0].points)):
        raise InputError("--eps is the range of the plot, and has no 0 on log axes. Write it as 1e-4:0.5:100:log.")
    return analyses


def _curve(analysis: Analysis, figure: str) -> Curve:
    is_new = analysis.protocol in BEYOND_THE_PAPER
    label = f"{analysis.protocol} (new)" if is_new else analysis.protocol
    inputs = [point.eps or 0.0 for point in analysis.points]
    threshold = analysis.threshold
    is_marked = threshold and figure == "eps_out" and min(inputs) <= threshold <= max(inputs)
    marks = [(threshold or 0.0, threshold)] if is_marked else []
    return Curve(label, inputs, [getattr(point, figure) for point in analysis.points], marks, is_new)


def _states(analyses: Sequence[Analysis]) -> str:
    return " and ".join(dict.fromkeys(analysis.state for analysis in analyses))


def _error_figure(analyses: Sequence[Analysis], prefix: str = "", log: bool = False) -> Any:
    panel = Panel([_curve(analysis, "eps_out") for analysis in analyses], _OUTPUT, log_y=log, diagonal=True)
    return draw_panels(f"{prefix}Distilling {_states(analyses)}: dots mark thresholds", _INPUT, [panel], log_x=log)


def _success_figure(analyses: Sequence[Analysis], prefix: str = "", log: bool = False) -> Any:
    panel = Panel([_curve(analysis, "p_success") for analysis in analyses], "success probability", log_y=True)
    return draw_panels(f"{prefix}Distilling {_states(analyses)}: how often a round accepts", _INPUT, [panel], log_x=log)


def _paper_figure(kind: str) -> Any:
    drawn, dimension, every_code = _PAPER[kind]
    names = [entry.name for entry in published_codes() if entry.d == dimension and entry.weights]
    analyses = _analyses(
        [*names, *(BEYOND_THE_PAPER if dimension == 2 else ())],
        Request(),
        1.0 if every_code or drawn == "success" else 0.5,
    )
    chosen = [analysis for analysis in analyses if every_code or analysis.threshold]
    draw = _error_figure if drawn == "error" else _success_figure
    return draw(chosen, f"Figure {kind[-1]}. ")


def _agreement(sources: Sequence[CodeSource], request: Request) -> Any:
    analyses = _analyses(sources, request, 0.5)
    runs = [simulation_of(source, replace(request, eps="0.025:0.475:10")).points for source in sources or _DEFAULTS]
    curves = [
        replace(_curve(analysis, "eps_out"), marks=[(point.eps or 0.0, point.eps_out) for point in points])
        for analysis, points in zip(analyses, runs, strict=True)
    ]
    residuals = [Curve("", [], [], [(p.eps or 0.0, max(p.difference or 0, 1e-17)) for p in points]) for points in runs]
    highest = max(1e-9, *(gap or 0 for curve in residuals for _, gap in curve.marks))
    panels = [
        Panel(curves, _OUTPUT, diagonal=True),
        Panel(residuals, "relative gap\n(0 as 1e-17)", True, y_limits=(1e-18, 10 * highest)),
    ]
    return draw_panels(f"Distilling {_states(analyses)}: theory (lines) and simulation (dots)", _INPUT, panels)


def _floor(sources: Sequence[CodeSource], request: Request) -> Any:
    curves = []
    rates = np.geomspace(1e-6, 0.3, 34).tolist()
    for source in sources or ["qr:5", "qr:23", "qr:11:3"]:
        experiment = load_experiment(source, request, Resources())
        if experiment.task.joint is not None:
            raise InputError(f"{experiment.name} has no floor: its output is no input of another round.")
        floors = [floor_at(experiment.task, rate) for rate in rates]
        last = [(rate, floor) for rate, floor in zip(rates, floors, strict=True) if floor][-1:]
        curves.append(Curve(experiment.name if last else f"{experiment.name} (no floor)", rates, floors, last))
    panel = Panel(curves, "error floor of repeated rounds", log_y=True)
    return draw_panels(
        "Error floors under gate noise: a curve ends where rounds stop helping",
        "gate noise p",
        [panel],
        log_x=True,
    )


def _circuit(sources: Sequence[CodeSource], request: Request) -> Any:
    if len(sources) > 1:
        raise InputError("A diagram shows one circuit. Give one PROTOCOL.")
    experiment = load_experiment((sources or _DEFAULTS)[0], request, Resources())
    circuit = defer(with_named_gates(task_to_export(experiment, request, eps=0.0)))
    return draw_circuit(f"{experiment.name}, distilling {experiment.task.aim.name}", circuit)


def _basin(sources: Sequence[CodeSource], request: Request) -> Any:
    if len(sources) > 1:
        raise InputError("A basin is that of one protocol. Give one PROTOCOL.")
    code = load_code((sources or _DEFAULTS)[0], request)
    with_twirl = bool(request.twirl)
    protocol = load_protocol(code, load_target(code, request), request, Resources(), required=True)
    title = f"Rounds of {code.name} on {protocol.target.name}, {'with' if with_twirl else 'without'} the twirl"
    try:
        return draw_basin(title, basin_of(protocol, with_twirl, Resources()))
    except LimitError as error:
        raise LimitError(f"The basin of {code.name} cannot be drawn: {error} Use a smaller code.") from error


_OF_A_CIRCUIT = ("eps", *LayoutOptions.__annotations__, *NoiseOptions.__annotations__, *CircuitOptions.__annotations__)
_OWN_OPTIONS = {
    "error": ("eps", "log"),
    "success": ("eps", "log"),
    "basin": ("twirl",),
    "noise": (*_OF_A_CIRCUIT, "noise_scale"),
    "budget": _OF_A_CIRCUIT,
}
_KINDS: dict[str, Callable[[Sequence[CodeSource], Request], Any]] = {
    "error": lambda sources, request: _error_figure(_analyses(sources, request, 0.5), log=bool(request.log)),
    "success": lambda sources, request: _success_figure(_analyses(sources, request, 1.0), log=bool(request.log)),
    "agreement": _agreement,
    "floor": _floor,
    "circuit": _circuit,
    "basin": _basin,
    "noise": noise_figure,
    "budget": budget_figure,
}
