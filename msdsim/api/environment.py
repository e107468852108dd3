"""Provide `doctor`, which reports what is installed and how to install the rest."""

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
# These are the packages that each extra of pyproject.toml adds. Pytest stands for all the developers' tools.
_EXTRAS = {
    "decoding": ("sinter", "pymatching", "cloudpickle"),
    "sampling": ("bloqade-tsim",),
    "cluster": ("dask", "distributed"),
    "qudit": ("cirq-core",),
    "tables": ("pandas", "sympy"),
    "estimator": ("qdk",),
    "docs": ("mkdocs-material", "mkdocstrings", "mkdocstrings-python"),
    "dev": ("pytest",),
}
_CUPY = "CuPy GPU"  # The extras `gpu` and `gpu13` are alternatives, and are checked by running a kernel.
_AER_GPU = (
    "On x86-64 Linux with CUDA 12, run `pip install qiskit-aer-gpu`, which overwrites qiskit-aer. "
    "For CUDA 11 it is qiskit-aer-gpu-cu11."
)


@dataclass(frozen=True)
class Component:
    """A component is one package or device that msdsim can use.

    Attributes:
        name: The package's name, or what kind of device it is.
        available: Whether msdsim can use it.
        detail: Its version or description, or the reason why it is not available.
        remedy: How to make it available, or None if it is.
    """

    name: str
    available: bool
    detail: str
    remedy: str | None = None


@dataclass(frozen=True)
class Installation(Result):
    """This is the result of `doctor`.

    Attributes:
        components: The packages and the devices, each with its `name`, `available`, `detail` and `remedy`.

    Examples:
        >>> import msdsim
        >>> [part.name for part in msdsim.doctor().components[:4]]
        ['python', 'processor', 'cache', 'numpy']
    """

    components: list[Component]

    def _blocks(self) -> list[Block]:
        extras = {name: extra for extra, names in _EXTRAS.items() for name in names} | {_CUPY: "gpu or gpu13"}
        rows = [(one.name, extras.get(one.name), one.available, one.detail) for one in self.components]
        missing: dict[str, list[str]] = {}
        for one in self.components:
            if one.remedy:
                missing.setdefault(one.remedy, []).append(one.name)
        table = Table(["component", "extra", "available", "detail"], rows)
        return [table, *(f"{', '.join(names)}: {remedy}" for remedy, names in missing.items())]


@public()
def doctor() -> Installation:
    """Report the packages, the processor and any GPU, with the command that adds what is missing.

    Returns:
        Each component, whether it is available, and how to install it if it is not.

    Examples:
        >>> import msdsim
        >>> {part.name: part.available for part in msdsim.doctor().components}["stim"]
        True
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
            *(_check_package(name, ".") for name in _REQUIRED),
            *(_check_package(name, f"'.[{extra}]'") for extra, names in _EXTRAS.items() for name in names),
            _check_cupy(),
            _check_aer_gpu(),
        ]
    )


def _check_package(name: str, requirement: str) -> Component:
    try:
        return Component(name, True, importlib.metadata.version(name))
    except importlib.metadata.PackageNotFoundError:
        return Component(name, False, "not installed", f"Run `pip install {requirement}` in the msdsim checkout.")


def _check_cupy() -> Component:
    try:
        return Component(_CUPY, True, cuda.proved_devices())
    except InputError as error:
        advice = cuda.installation_advice()
        reason = str(error).removesuffix(advice).split(". Run `msdsim doctor`")[0].strip()
        return Component(_CUPY, False, "not installed" if "is not installed" in reason else reason, advice)


def _check_aer_gpu() -> Component:
    try:
        from qiskit_aer import AerSimulator
    except ImportError:
        return Component("Aer GPU", False, "Aer is not installed", _AER_GPU)
    devices = AerSimulator().available_devices()
    return Component(
        "Aer GPU", "GPU" in devices, f"devices: {', '.join(devices)}", None if "GPU" in devices else _AER_GPU
    )
