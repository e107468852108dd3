"""Define every stated limit, and check the available memory. docs/large-jobs.md lists the limits for users."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

from msdsim.base.errors import InputError, LimitError

DIMENSION = 127  # A sum of two symbols fits a byte.
CIRCUIT_DIMENSION = 31  # Two-qudit gates and states are dense matrices.
CODE_LENGTH = 1024
CODE_ROWS = 4096  # This includes redundant rows.
COMPILED_LENGTH = 256
CENSUS_LENGTH = 127  # A support of the extended code fits 128 bits.
FILE_BYTES = 16 * 2**20
CIRCUIT_QUBITS = 4096  # This counts those in use, whatever their numbers.
QUBIT_INDEX = 2**24 - 1  # Stim's format holds no larger one.
OPERATIONS = 1_000_000  # This is with loops and gates expanded. A noisy surface code of distance 25 has 230,000.
IDLE_CHANNELS = 1_000_000  # This counts qubits times layers, under a noise model that works by layers.
GATE_WIRES = 6  # A gate with its controls and conditions is a dense matrix.
DETECTORS = 40_000  # The run without noise keeps a bit for each at every reset and measurement.
# This counts measurements and T gates, when S gates are read as T gates. Each keeps a bit for every other.
FEED_FORWARD_EVENTS = 100_000
DECODED = 24  # This counts the detectors in an exact table of syndromes, which then has 2^25 entries.
OBSERVABLES = 4096
EXACT_OBSERVABLES = 16  # Their joint distribution is listed.
CHECKS_TIMES_OPERATIONS = 10**9  # A contraction and a fault search keep a bit for each check at each operation.
ROTATIONS = 10_000  # This counts the non-Clifford gates in one contraction.
TARGET_AMPLITUDES = 256  # All the Paulis of an entangled target are listed.
LOOK_UP_BITS = 16  # This counts the syndrome bits of one look-up table.
CHAIN_CASES = 1024  # This counts the cases of one correlated error, each of which lengthens the exact probabilities.
NESTING = 64
EXPRESSION_TERMS = 1000
EPS_VALUES = 10_000
WEIGHTED_CIRCUITS = 1024  # An export that prepares noisy inputs has a circuit for each set of wrong ones.
LOCAL_TERMS = 2**40  # This takes minutes on two cores.
OFFLOADED_TERMS = 2**50
LOCAL_STEPS = 2**44  # A contraction with this many steps takes up to an hour on two cores.
OFFLOADED_STEPS = 2**52
WIDE_SECONDS = 180  # This limits the estimated time of one point in ball arithmetic.
WIDE_BYTES = 2**31
SERIES_SECONDS = 3600  # This limits the estimated time on two cores.
AMPLITUDE_SECONDS = 3600  # This limits one run of the amplitudes engine, counted for two cores.
SERIES_ORDER = 100
FAILING_SETS = 1000  # A diagnosis lists the likeliest, and counts the rest.
GRID_SECONDS = 6 * 3600  # This limits all points together, when no checkpoint saves the work and no cluster shares it.

# For versions 2 and 1 of Linux control groups, these name the limit, the usage, and the cache that can be freed.
_MEMORY_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def is_prime(number: int) -> bool:
    return number >= 2 and all(number % factor for factor in range(2, math.isqrt(number) + 1))


def require_dimension(dimension: int, most: int = DIMENSION) -> None:
    if dimension > most:
        raise LimitError(f"Dimension {dimension} is past the limit of {most} here. Use a smaller prime.")
    if not is_prime(dimension):
        raise InputError(f"Dimension {dimension} is not prime, and stabilizer codes here need a prime: 2, 3, 5, 7, ...")


def require_memory(needed_bytes: int, purpose: str, remedy: str) -> None:
    """Refuse before allocating, when this machine cannot give a job the memory that it needs."""
    if needed_bytes < 2**27:
        return
    available = _available_memory()
    if needed_bytes > available:
        raise LimitError(
            f"{purpose} needs {needed_bytes / 1e9:.3g} GB of memory, "
            f"and {available / 1e9:.3g} GB is available. {remedy}"
        )


def how_many_fit(each_bytes: int, shared_bytes: int, most: int) -> int:
    """Return the number of threads, from 1 to `most`, that this machine has the memory for."""
    if shared_bytes + most * each_bytes < 2**27:
        return most
    return max(1, min(most, (_available_memory() - shared_bytes) // each_bytes))


def _available_memory() -> int:
    import psutil

    available = psutil.virtual_memory().available
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        usage = process.memory_info()
        for limit, used in (psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, getattr(usage, "data", 0)):
            cap, _ = process.rlimit(limit)
            if cap != psutil.RLIM_INFINITY:
                available = min(available, max(0, cap - used))
    return min([available, *read_control_group_memory(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


def read_control_group_memory(membership: Path, root: Path) -> Iterator[int]:
    """Yield the bytes left under the memory limit of each of this process's control groups and their parents.

    Batch systems set their limits there.
    """
    try:
        lines = membership.read_text().splitlines()
    except OSError:  # Only Linux has them.
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers in _MEMORY_FILES:
            limit, usage, cached = _MEMORY_FILES[controllers]
            own = Path(group.lstrip("/"))
            for folder in (root / controllers / level for level in (own, *own.parents)):
                with contextlib.suppress(OSError, ValueError):  # A group with no limit has no file, or says `max`.
                    unused = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    yield max(0, unused + _statistic(folder / "memory.stat", cached))


def _statistic(path: Path, name: str) -> int:
    words = path.read_text().split() if path.exists() else []
    return int(words[words.index(name) + 1]) if name in words else 0
