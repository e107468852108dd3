"""`doctor`: what is installed, and how to install the rest."""

import importlib.metadata
import platform
from dataclasses import dataclass

from msdsim.api.public import public
from msdsim.base.errors import InputError
from msdsim.base.files import cache_folder
from msdsim.compute import cuda
from msdsim.compute.runner import Resources
from msdsim.report.tables import Table
from msdsim.results.result import Block, Result

_REQUIRED = ("numpy", "numba", "python-flint", "stim", "qiskit", "qiskit-aer", "igraph", "matplotlib")
_EXTRAS = {
    "distributed": "cluster",
    "cirq-core": "qudit",
    "bloqade-tsim": "sampling",
    "pandas": "tables",
    "sympy": "tables",
}
_AER_GPU = (
    "On x86-64 Linux with CUDA 12, run `pip install qiskit-aer-gpu`, which overwrites qiskit-aer. "
    "For CUDA 11 it is qiskit-aer-gpu-cu11."
)


@dataclass(frozen=True)
class Component:
    """One package or device, with the `remedy` that would make it available."""

    name: str
    available: bool
    detail: str
    remedy: str | None = None


@dataclass(frozen=True)
class Installation(Result):
    """What `doctor` gives."""

    components: list[Component]

    def _blocks(self) -> list[Block]:
        table = Table(["component", "available", "detail"], [(c.name, c.available, c.detail) for c in self.components])
        return [table, *(f"{c.name}: {c.remedy}" for c in self.components if c.remedy)]


@public()
def doctor() -> Installation:
    """Report the packages, the processor and any GPU, with the command that adds what is missing.

    Returns:
        Each component, whether it works, and if not its remedy.
    """
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    vectors = "AVX2" if features.get("avx2") else "generic"
    if features.get("avx512vpopcntdq"):
        vectors = "AVX-512 with popcount"
    return Installation(
        [
            Component("python", True, platform.python_version()),
            Component("processor", True, f"{binding.get_host_cpu_name()}, {Resources().threads} cores, {vectors}"),
            Component("cache", True, str(cache_folder())),
            *(_package(name, ".") for name in _REQUIRED),
            *(_package(name, f"'.[{extra}]'") for name, extra in _EXTRAS.items()),
            _cupy(),
            _aer_gpu(),
        ]
    )


def _package(name: str, requirement: str) -> Component:
    try:
        return Component(name, True, importlib.metadata.version(name))
    except importlib.metadata.PackageNotFoundError:
        return Component(name, False, "not installed", f"Run `pip install {requirement}` in the msdsim checkout.")


def _cupy() -> Component:
    try:
        return Component("CuPy GPU", True, cuda.proved_devices())
    except InputError as error:
        advice = cuda.installation_advice()
        reason = str(error).removesuffix(advice).split(". Run `msdsim doctor`")[0].strip()
        return Component("CuPy GPU", False, "not installed" if "is not installed" in reason else reason, advice)


def _aer_gpu() -> Component:
    try:
        from qiskit_aer import AerSimulator
    except ImportError:
        return Component("Aer GPU", False, "Aer is not installed", _AER_GPU)
    devices = AerSimulator().available_devices()
    return Component(
        "Aer GPU", "GPU" in devices, f"devices: {', '.join(devices)}", None if "GPU" in devices else _AER_GPU
    )
