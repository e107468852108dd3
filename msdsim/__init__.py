"""Simulate magic state distillation and check it against theory.

The names in `__all__` are the whole public API. Every subpackage is private:

                     ┌─ enumerators ── theory ──────────┐
    codes ─ protocol ┤                                  ├─ checks ─ studies ─ report ─ results ─ experiments ─ api ─ cli
                     └─ synthesis ─ circuits ─ engines ─┘

Examples:
    >>> import msdsim
    >>> point = msdsim.simulate("qr:5", eps=0.1).points[0]
    >>> round(point.eps_out, 7), round(point.analytic.eps_out, 7)
    (0.0273036, 0.0273036)
"""

import importlib
from typing import TYPE_CHECKING, Any

from msdsim.base.errors import InputError, InternalError, LimitError
from msdsim.base.version import __version__

if TYPE_CHECKING:
    from msdsim.api.analysis import analyze
    from msdsim.api.attractors import attractors
    from msdsim.api.budget import noise_budget
    from msdsim.api.catalogue import Catalogue, protocols
    from msdsim.api.circuit import Circuit
    from msdsim.api.codes import code
    from msdsim.api.counts import estimate
    from msdsim.api.enumeration import verify, weights
    from msdsim.api.environment import Installation, doctor
    from msdsim.api.equivalence import Equivalence, equivalent
    from msdsim.api.experiment import Experiment
    from msdsim.api.exporting import export, to_qiskit, to_qre, to_stim
    from msdsim.api.planning import plan
    from msdsim.api.plotting import Plot, plot
    from msdsim.api.scanning import scan
    from msdsim.api.simulation import simulate
    from msdsim.api.validation import validate
    from msdsim.protocol.noise import Noise
    from msdsim.protocol.noise_rules import NoiseRule
    from msdsim.results.analysis import Analysis
    from msdsim.results.attractors import Attractors
    from msdsim.results.budget import Budget
    from msdsim.results.code import Code
    from msdsim.results.comparison import Comparison
    from msdsim.results.costs import Costs
    from msdsim.results.counts import Estimate
    from msdsim.results.plan import RoundPlan
    from msdsim.results.sampled_shots import Shots
    from msdsim.results.scan import Scan
    from msdsim.results.simulation import Simulation
    from msdsim.results.verdict import Verdict
    from msdsim.results.weights import Weights

__all__ = [
    "Analysis",
    "Attractors",
    "Budget",
    "Catalogue",
    "Circuit",
    "Code",
    "Comparison",
    "Costs",
    "Equivalence",
    "Estimate",
    "Experiment",
    "InputError",
    "Installation",
    "InternalError",
    "LimitError",
    "Noise",
    "NoiseRule",
    "Plot",
    "RoundPlan",
    "Scan",
    "Shots",
    "Simulation",
    "Verdict",
    "Weights",
    "__version__",
    "analyze",
    "attractors",
    "code",
    "doctor",
    "equivalent",
    "estimate",
    "export",
    "noise_budget",
    "plan",
    "plot",
    "protocols",
    "scan",
    "simulate",
    "to_qiskit",
    "to_qre",
    "to_stim",
    "validate",
    "verify",
    "weights",
]

# A name's module is imported on first use, so that `import msdsim` and `--help` stay light.
_MODULES = {
    "api.analysis": ["analyze"],
    "api.attractors": ["attractors"],
    "api.budget": ["noise_budget"],
    "api.catalogue": ["protocols", "Catalogue"],
    "api.circuit": ["Circuit"],
    "api.codes": ["code"],
    "api.counts": ["estimate"],
    "api.enumeration": ["verify", "weights"],
    "api.environment": ["doctor", "Installation"],
    "api.equivalence": ["equivalent", "Equivalence"],
    "api.experiment": ["Experiment"],
    "api.exporting": ["export", "to_qiskit", "to_qre", "to_stim"],
    "api.planning": ["plan"],
    "api.plotting": ["plot", "Plot"],
    "api.scanning": ["scan"],
    "api.simulation": ["simulate"],
    "api.validation": ["validate"],
    "protocol.noise": ["Noise"],
    "protocol.noise_rules": ["NoiseRule"],
    "results.analysis": ["Analysis"],
    "results.attractors": ["Attractors"],
    "results.budget": ["Budget"],
    "results.code": ["Code"],
    "results.comparison": ["Comparison"],
    "results.costs": ["Costs"],
    "results.counts": ["Estimate"],
    "results.plan": ["RoundPlan"],
    "results.sampled_shots": ["Shots"],
    "results.scan": ["Scan"],
    "results.simulation": ["Simulation"],
    "results.verdict": ["Verdict"],
    "results.weights": ["Weights"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return globals().setdefault(name, getattr(importlib.import_module(f"msdsim.{module}"), name))
    raise AttributeError(f"module 'msdsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
