"""Provide `plot`, which computes the numbers for each kind of figure and passes them to `msdsim.report` to draw."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from msdsim.api.adapter import (
    Options,
    by_circuit,
    read_code,
    read_inputs,
    read_job,
    read_recipe,
)
from msdsim.api.loading import listed_sources
from msdsim.api.options import (
    CIRCUIT,
    NOISE,
    PLOT,
    PROTOCOL,
    select,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.api.values import probabilities
from msdsim.base.errors import InputError, LimitError, option, require_choice
from msdsim.base.files import PathLike, require_not_input, require_writable, write_file
from msdsim.checks.published import BEYOND_THE_PAPER, published_codes
from msdsim.circuits.deferral import defer
from msdsim.circuits.lowering import with_named_gates
from msdsim.compute.runner import Resources
from msdsim.experiments.analysis import run_analysis
from msdsim.experiments.noise_plots import NamedJobs, budget_figure, noise_figure, tradeoff_figure, volume_figure
from msdsim.experiments.on_device import task_to_export
from msdsim.experiments.simulation import run_simulation
from msdsim.report.curves import Curve, Panel, draw_panels
from msdsim.report.diagram import draw_circuit
from msdsim.report.figures import FORMATS, Look, drawing_with, picture
from msdsim.report.lettering import shorten_name, shorten_paths
from msdsim.report.maps import draw_basin
from msdsim.results.analysis import Analysis
from msdsim.results.result import Block, Result
from msdsim.results.scan_file import load_rows
from msdsim.studies.discovery import discovered
from msdsim.studies.floors import floor_curve
from msdsim.theory.basin import compute_basin

_MOST_INCHES = 50
_INPUT = "input error ε"
_OUTPUT = "output error ε′"
_DEFAULTS = ["qr:5", "qr:23", "qr:29"]

# Each of the paper's figures has a quantity and a dimension, and may include the codes that have no threshold.
_PAPER = {
    "figure1": ("error", 2, False),
    "figure2": ("success", 2, False),
    "figure3": ("error", 3, False),
    "figure4": ("success", 3, False),
    "figure5": ("error", 2, True),
    "figure6": ("error", 3, True),
}


@dataclass(frozen=True)
class Plot(Result):
    """This is the result of `plot`. Jupyter displays its first figure.

    Attributes:
        paths: The files that were written.
        figures: The Matplotlib figures, which you can edit and save again.

    Examples:
        >>> import msdsim
        >>> drawn = msdsim.plot("success", "qr:5")
        >>> drawn.paths, drawn.figures[0].get_size_inches().tolist()
        ([], [3.4, 2.6])
    """

    paths: list[str]
    figures: list[Any] = field(repr=False, compare=False)

    def _blocks(self) -> list[Block]:
        return [f"Wrote {path}" for path in self.paths]

    def _repr_html_(self) -> Any:
        return None

    def _repr_png_(self) -> bytes:
        return picture(self.figures[0], "png", dpi=170)


@public(PLOT)
def plot(
    kind: str,
    protocols: CodeSource | None = None,
    *,
    path: PathLike | None = None,
    **options: Any,
) -> Plot:
    """Draw a figure that fits one column of a paper.

    The kinds of plot are these:

    - `error` and `success` show the output error and the success probability against the input error, from theory.
      They take a range `eps`, and `log` for logarithmic axes.
    - `agreement` shows simulated points on the curves from theory, and their relative difference.
    - `floor` shows the error at which repeated rounds settle, against the gate noise.
    - `circuit` is the diagram of a protocol's circuit.
    - `basin` shows which input states repeated rounds take to the target, and `attractors` draws one such figure for
      each pure state that the code distils.
    - `noise` shows a noisy circuit's error and discard rate against the noise scale.
    - `budget` shows where in a noisy circuit the error and the discards arise.
    - `tradeoff` and `volume` show the error of a kept state against the success probability, and against the expected
      spacetime volume of a kept state.
    - `scan` shows threshold against code length. It takes the results or the CSV files of scans in place of protocols.
    - `figure1` to `figure6` redraw the figures of arXiv:2603.18560 from msdsim's numbers, and `paper` draws all six.

    A figure is 3.4 inches wide with 8-point text, unless `size` says otherwise. The diagram and the budget of a long
    circuit are 7 inches wide. Titles and labels are drawn as they are written, so `$` starts no mathematics. For that,
    edit the returned figure with Matplotlib.

    Args:
        kind: One of the names above.
        protocols: One protocol, or a list of them.
        path: A file in which to save the figure. Its suffix chooses PNG, SVG or PDF. Several figures are numbered.

    Returns:
        The Matplotlib figures, and the paths that were written.

    Examples:
        >>> import msdsim
        >>> (figure,) = msdsim.plot("error", "qr:5", labels=["5-qubit code"]).figures
        >>> [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
        ['5-qubit code', 'no change']
    """
    choices = {name: options.pop(name, None) for name in select("look")}
    look = Look(size=_read_size(choices.pop("size")), **choices)
    require_choice("kind of plot", kind, [*_KINDS, "paper", *_PAPER])
    sources = listed_sources(protocols)
    if kind not in _KINDS and (sources or options):
        raise InputError(f"`{kind}` draws the paper's codes, and takes no others. Use `error` or `success` for those.")
    for name in options:
        if name not in (*PROTOCOL, *_OWN_OPTIONS.get(kind, ())):
            raise InputError(f"`plot {kind}` takes no {option(name)}. Leave it out.")
    kinds = list(_PAPER) if kind == "paper" else [kind]
    paths = []
    if path is not None:
        file = Path(path)
        require_choice("picture suffix", file.suffix.lower(), [f".{format}" for format in FORMATS])
        paths = [file.with_stem(f"{file.stem}-{each[-1]}") for each in kinds] if kind == "paper" else [file]
    for file in paths:
        require_not_input(
            file, *sources, options.get("state"), options.get("stats"), *listed_sources(options.get("circuit"))
        )
        require_writable(file)
    with drawing_with(look):
        drawn = [_KINDS[each](sources, options) if each in _KINDS else _paper_figure(each) for each in kinds]
    figures = drawn[0] if kind == "attractors" else drawn
    if kind == "attractors" and len(figures) > 1:
        paths = [file.with_stem(f"{file.stem}-{number}") for file in paths for number in range(1, len(figures) + 1)]
    for file, figure in zip(paths, figures, strict=False):
        write_file(file, picture(figure, file.suffix[1:].lower()))
    return Plot(list(map(str, paths)), figures)


def _read_size(size: Any) -> list[float] | None:
    """Return a width and a height in inches, from a pair of numbers or from text such as `3.4x2.5`."""
    if size is None:
        return None
    inches = probabilities(option("size"), size.replace("x", ",") if isinstance(size, str) else size, _MOST_INCHES)
    if len(inches) != 2 or min(inches) < 1:
        raise InputError(
            f"{option('size')} is a width and a height, from 1 to {_MOST_INCHES} inches. Write it as in 3.4,2.5."
        )
    return inches


def paper_pictures() -> dict[str, bytes]:
    """Return the paper's six figures as SVG, keyed by their captions."""
    return {
        f"Figure {kind[-1]} of the paper, from msdsim's numbers": picture(_paper_figure(kind), "svg") for kind in _PAPER
    }


def _analyses(sources: Sequence[CodeSource], options: Options, highest: float) -> list[Analysis]:
    """Analyze each protocol over the range `eps`, which by default ends at `highest`."""
    default = f"0.001:{highest}:151:log" if "log" in options else f"0:{highest}:151"
    analyses = []
    for source in sources or _DEFAULTS:
        code = read_code(source, options)
        recipe = read_recipe(options, code.dimension)
        analyses.append(run_analysis(code, recipe, read_inputs({"eps": default, **options}, recipe.state), Resources()))
    if len(analyses[0].points) < 2 or ("log" in options and not all(point.eps for point in analyses[0].points)):
        raise InputError(
            f"{option('eps')} is the range of the plot, and has no 0 on log axes. Write it as 1e-4:0.5:100:log."
        )
    return analyses


def _curve(analysis: Analysis, quantity: str) -> Curve:
    """Return the curve of one field of an analysis's points. That of the output error has a dot at the threshold."""
    is_new = analysis.protocol in BEYOND_THE_PAPER
    label = f"{analysis.protocol} (new)" if is_new else shorten_name(analysis.protocol)
    inputs = [point.eps or 0.0 for point in analysis.points]
    threshold = analysis.threshold
    is_marked = threshold and quantity == "eps_out" and min(inputs) <= threshold <= max(inputs)
    marks = [(threshold or 0.0, threshold)] if is_marked else []
    return Curve(label, inputs, [getattr(point, quantity) for point in analysis.points], marks, is_new)


def _states(analyses: Sequence[Analysis]) -> str:
    return " and ".join(dict.fromkeys(analysis.state for analysis in analyses))


def _error_figure(analyses: Sequence[Analysis], prefix: str = "", log: bool = False) -> Any:
    panel = Panel([_curve(analysis, "eps_out") for analysis in analyses], _OUTPUT, log_y=log, diagonal=True)
    return draw_panels(f"{prefix}Distilling {_states(analyses)} (• threshold)", _INPUT, [panel], log_x=log)


def _success_figure(analyses: Sequence[Analysis], prefix: str = "", log: bool = False) -> Any:
    panel = Panel([_curve(analysis, "p_success") for analysis in analyses], "success probability", log_y=True)
    return draw_panels(f"{prefix}Distilling {_states(analyses)}", _INPUT, [panel], log_x=log)


def _paper_figure(kind: str) -> Any:
    drawn, dimension, every_code = _PAPER[kind]
    names = [entry.name for entry in published_codes() if entry.d == dimension and entry.weights]
    analyses = _analyses(
        [*names, *(BEYOND_THE_PAPER if dimension == 2 else ())],
        {},
        1.0 if every_code or drawn == "success" else 0.5,
    )
    chosen = [analysis for analysis in analyses if every_code or analysis.threshold]
    draw = _error_figure if drawn == "error" else _success_figure
    return draw(chosen, f"Figure {kind[-1]}. ")


def _agreement(sources: Sequence[CodeSource], options: Options) -> Any:
    """Plot simulated points on the curves from theory. In the lower panel, a difference of 0 is drawn at 1e-17."""
    analyses = _analyses(sources, options, 0.5)
    runs = [
        run_simulation(read_job(source, {**options, "eps": "0.025:0.475:10"})).points for source in sources or _DEFAULTS
    ]
    curves = [
        replace(_curve(analysis, "eps_out"), marks=[(point.eps or 0.0, point.eps_out) for point in points])
        for analysis, points in zip(analyses, runs, strict=True)
    ]
    residuals = [Curve("", [], [], [(p.eps or 0.0, max(p.difference or 0, 1e-17)) for p in points]) for points in runs]
    highest = max(1e-9, *(gap or 0 for curve in residuals for _, gap in curve.marks))
    panels = [
        Panel(curves, _OUTPUT, diagonal=True),
        Panel(residuals, "rel. difference\n(0 at 1e-17)", True, y_limits=(1e-18, 10 * highest), inches=0.9),
    ]
    return draw_panels(f"Theory (lines) and simulation (dots), {_states(analyses)}", _INPUT, panels)


def _floor(sources: Sequence[CodeSource], options: Options) -> Any:
    """Plot the error at which repeated rounds settle, against the gate noise."""
    curves = []
    rates = np.geomspace(1e-6, 0.3, 34).tolist()
    for source in sources or ["qr:5", "qr:23", "qr:11:3"]:
        experiment = read_job(source, options).experiment
        if experiment.task.joint is not None:
            raise InputError(f"{experiment.name} has no floor: its output cannot be the input of another round.")
        floors = floor_curve(experiment.task, rates)
        label = shorten_name(experiment.name) + ("" if floors else " (no floor)")
        curves.append(Curve(label, [rate for rate, _ in floors], [floor for _, floor in floors], floors[-1:]))
    panel = Panel(curves, "floor of ε in repeated rounds", log_y=True)
    return draw_panels("Error floors (rounds stop helping at the dot)", "gate noise p", [panel], log_x=True)


def _circuit(sources: Sequence[CodeSource], options: Options) -> Any:
    if len(sources) > 1:
        raise InputError("A diagram shows one circuit. Give one PROTOCOL.")
    experiment = read_job((sources or _DEFAULTS)[0], options).experiment
    circuit = defer(with_named_gates(task_to_export(experiment)))
    return draw_circuit(f"{shorten_name(experiment.name)}, distilling {experiment.task.aim.name}", circuit)


def _basin(sources: Sequence[CodeSource], options: Options) -> Any:
    if len(sources) > 1:
        raise InputError("A basin is that of one protocol. Give one PROTOCOL.")
    code = read_code((sources or _DEFAULTS)[0], options)
    with_twirl = "twirl" in options
    protocol = read_recipe(options, code.dimension).build_protocol(code, Resources(), needs_correction=True)
    title = f"{shorten_name(code.name)} on {protocol.target.name}, {'with' if with_twirl else 'without'} twirling"
    try:
        return draw_basin(title, compute_basin(protocol, with_twirl, Resources()))
    except LimitError as error:
        raise LimitError(f"The basin of {code.name} cannot be drawn: {error} Use a smaller code.") from error


def _basins_of_attractors(sources: Sequence[CodeSource], options: Options) -> list[Any]:
    found = [
        one
        for source in sources[:1]
        for one in discovered(read_code(source, options), 64, 0, Resources())[0]
        if one.order
    ]
    if not found or "state" in options:
        raise InputError(
            "This draws the basin of each pure attractor of one qubit code. Give such a PROTOCOL, and no "
            f"{option('state')}."
        )
    return [_basin(sources, {**options, "state": one.state, "twirl": True}) for one in found]


def _scan(sources: Sequence[Any], options: Options) -> Any:
    """Plot threshold against length for each scan's result or CSV file. A line joins the best code of each length."""
    curves = []
    files = {at: os.fspath(source) for at, source in enumerate(sources) if isinstance(source, str | os.PathLike)}
    names = dict(zip(files, shorten_paths(list(files.values())), strict=True))
    for at, source in enumerate(sources):
        rows = load_rows(source, None) if at in files else getattr(source, "codes", [])
        dots = [(row.n or 0, row.threshold or 0.0) for row in rows if row.threshold]
        best = dict(sorted(dots))
        curves.append(Curve(names.get(at, f"scan {at + 1}"), list(best), list(best.values()), dots))
    if not any(curve.marks for curve in curves):
        raise InputError(
            "No code here has a threshold. Give the CSV files that `scan -o` wrote, or in Python its results."
        )
    return draw_panels("Thresholds (a line joins the best codes)", "code length n", [Panel(curves, "threshold ε")])


def _noisy_jobs(sources: Sequence[CodeSource], options: Options, sweeps: bool = False) -> NamedJobs:
    """Return a job for each circuit, or else for each protocol."""
    if "circuit" not in options or len(sources) > 1:
        jobs = [read_job(source, options, sweeps) for source in sources or [None]]  # type: ignore[list-item]
        named = [(shorten_name(job.experiment.name), job) for job in jobs]
    else:
        source = sources[0] if sources else None
        circuits = by_circuit(options, None if source is None else read_code(source, options).dimension)
        names = shorten_paths([name for name, _ in circuits])
        named = [(name, read_job(source, own, sweeps)) for name, (_, own) in zip(names, circuits, strict=True)]
    for name, job in named:
        if not job.experiment.noisy.is_noisy:
            raise InputError(f"This plot is about noise, and {name} has none. Add {option('gate_noise', 0.001)}.")
    return named


_OF_A_CIRCUIT = select("eps", "encoding", NOISE, CIRCUIT)
_OF_A_SEARCH = ("precision", "time_limit")
_OF_A_CURVE = ("decoding", "min_gap", "shots", "stats", "noise_scale", "method", "workers")
_OWN_OPTIONS = {
    "error": ("eps", "log"),
    "success": ("eps", "log"),
    "basin": ("twirl",),
    "noise": (*_OF_A_CIRCUIT, "noise_scale", *_OF_A_SEARCH),
    "budget": (*_OF_A_CIRCUIT, *_OF_A_SEARCH),
    **dict.fromkeys(("tradeoff", "volume"), select(_OF_A_CIRCUIT, _OF_A_SEARCH, _OF_A_CURVE)),
}
_KINDS: dict[str, Callable[[Sequence[CodeSource], Options], Any]] = {
    "error": lambda sources, options: _error_figure(_analyses(sources, options, 0.5), log="log" in options),
    "success": lambda sources, options: _success_figure(_analyses(sources, options, 1.0), log="log" in options),
    "agreement": _agreement,
    "floor": _floor,
    "circuit": _circuit,
    "basin": _basin,
    "attractors": _basins_of_attractors,
    "scan": _scan,
    "noise": lambda sources, options: noise_figure(_noisy_jobs(sources, options)),
    "budget": lambda sources, options: budget_figure(_noisy_jobs(sources, options)),
    "tradeoff": lambda sources, options: tradeoff_figure(_noisy_jobs(sources, options, sweeps=True)),
    "volume": lambda sources, options: volume_figure(_noisy_jobs(sources, options, sweeps=True)),
}
