"""Simulate magic state distillation and check it against theory.

    >>> import msdsim
    >>> point = msdsim.simulate("qr:5", eps=0.1).points[0]
    >>> round(point.eps_out, 7), round(point.analytic.eps_out, 7)
    (0.0273036, 0.0273036)

The names in `__all__` are the whole public API. Every subpackage is private:

                     ┌─ enumerators ── theory ──────────┐
    codes ─ protocol ┤                                  ├─ checks ─ studies ─ report ─ results ─ api ─ cli
                     └─ synthesis ─ circuits ─ engines ─┘
"""

import importlib
from typing import TYPE_CHECKING, Any

from msdsim.base.errors import InputError, InternalError, LimitError
from msdsim.base.version import __version__

if TYPE_CHECKING:
    from msdsim.api.analysis import analyze
    from msdsim.api.attractors import attractors
    from msdsim.api.budget import noise_budget
    from msdsim.api.catalogue import protocols
    from msdsim.api.circuit import Circuit
    from msdsim.api.codes import code
    from msdsim.api.counts import estimate
    from msdsim.api.enumeration import verify, weights
    from msdsim.api.environment import doctor
    from msdsim.api.equivalence import equivalent
    from msdsim.api.experiment import Experiment
    from msdsim.api.exporting import export, to_qiskit, to_stim
    from msdsim.api.planning import plan
    from msdsim.api.plotting import plot
    from msdsim.api.scanning import scan
    from msdsim.api.simulation import simulate
    from msdsim.api.validation import validate
    from msdsim.protocol.noise import Noise

__all__ = [
    "Circuit",
    "Experiment",
    "InputError",
    "InternalError",
    "LimitError",
    "Noise",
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
    "to_stim",
    "validate",
    "verify",
    "weights",
]

# A function's module is imported on first use, so that `import msdsim` and `--help` stay light.
_MODULES = {
    "analysis": ["analyze"],
    "attractors": ["attractors"],
    "circuit": ["Circuit", "Noise"],
    "experiment": ["Experiment"],
    "budget": ["noise_budget"],
    "catalogue": ["protocols"],
    "codes": ["code"],
    "counts": ["estimate"],
    "enumeration": ["verify", "weights"],
    "environment": ["doctor"],
    "equivalence": ["equivalent"],
    "exporting": ["export", "to_qiskit", "to_stim"],
    "planning": ["plan"],
    "plotting": ["plot"],
    "scanning": ["scan"],
    "simulation": ["simulate"],
    "validation": ["validate"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return globals().setdefault(name, getattr(importlib.import_module(f"msdsim.api.{module}"), name))
    raise AttributeError(f"module 'msdsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
