"""Choose a method for computing a code's weight distribution, estimate its cost, and run it.

Every result is checked against the MacWilliams identity before it is stored or used.
"""

import functools
import math
import shlex
import sys
import time
import timeit
from dataclasses import dataclass, replace

from msdsim.base import limits
from msdsim.base.errors import InputError, InternalError, LimitError, option, require_choice
from msdsim.base.files import PathLike
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.progress import duration
from msdsim.compute.runner import Resources
from msdsim.enumerators import store
from msdsim.enumerators.census.plan import CensusPlan
from msdsim.enumerators.gleason import words_to_scan
from msdsim.enumerators.identities import is_stabilizer_distribution
from msdsim.enumerators.store import Enumerator

METHODS = ("walk", "census", "information-sets")

# These rates are for one core of a Zen 5. The method is chosen by them, so that the choice is the same on every
# machine.
_ENUMERATED_WORDS_PER_SECOND = 2e9
_SCAN_PLANES_PER_SECOND = 4.2e10
_HIT_POINTS_PER_SECOND = 5e7
_HITS_PER_ORBIT = 25
_CENSUS_SETUP_SECONDS = 0.1

_QUICK_SECONDS = 10
_ANNOUNCED_SECONDS = 30
_CLUSTER_CORES = 64
_CACHED_SECONDS = 1e-3  # Below this estimated time, reading a file costs more than counting again.
_MOST_IMPLICIT_SECONDS = 1200


@dataclass(frozen=True)
class MethodCost:
    """This is a method's time on one core, split into the tiles that a cluster can take and the local remainder."""

    method: str
    tiled_seconds: float
    local_seconds: float = 0.0
    memory_bytes: float = 0.0

    @property
    def seconds(self) -> float:
        return self.tiled_seconds + self.local_seconds

    def described(self, threads: int) -> str:
        on_cluster = self.tiled_seconds / _CLUSTER_CORES + self.local_seconds / threads
        memory = f", in {math.ceil(self.memory_bytes / 1e8) / 10:g} GB" if self.memory_bytes else ""
        return (
            f"about {duration(self.seconds)} on one core, {duration(self.seconds / threads)} on {threads}, or "
            f"{duration(on_cluster)} with a cluster of {_CLUSTER_CORES} more{memory}"
        )


def estimate(code: StabilizerCode, method: str = "auto") -> MethodCost:
    """Estimate a method's cost on this machine. `auto` takes the cheaper of exhaustive enumeration and the census."""
    require_choice("method", method, ["auto", *METHODS])
    cost = _nominal(code, method)
    if cost.method == "walk" or cost.seconds < _QUICK_SECONDS:
        return cost
    return replace(cost, tiled_seconds=cost.tiled_seconds * _SCAN_PLANES_PER_SECOND / _scan_rate())


@functools.cache
def _scan_rate() -> float:
    """Measure how many bit planes a second this machine scans.

    Processors differ severalfold, depending on whether they have a vector instruction for counting bits.
    """
    import numpy as np

    from msdsim.enumerators.scan_kernels import close_pairs

    planes = np.random.default_rng(0).integers(2**63, size=(2, 2**13), dtype=np.uint64)
    out = np.empty((1, 2), np.uint64)
    seconds = timeit.repeat(lambda: close_pairs(planes, planes[0], ~planes, planes[0], 0, out), number=1, repeat=4)
    return planes.size * planes.shape[1] / min(seconds)


def _nominal(code: StabilizerCode, method: str) -> MethodCost:
    symmetric = code.is_quadratic_residue and code.n <= limits.CENSUS_LENGTH
    if method == "auto":
        choices = [_nominal(code, "walk")]
        if symmetric:
            choices.append(_nominal(code, "census"))
        return min(choices, key=lambda choice: choice.seconds)
    if method == "walk":
        return MethodCost(method, min(code.dimension ** len(code.generators), 10**200) / _ENUMERATED_WORDS_PER_SECOND)
    if not symmetric:
        raise InputError(
            f"{option('method')} {method} serves QR codes (qr:N) through length {limits.CENSUS_LENGTH}, "
            f"and {code.name} is not one. Use {option('method', 'walk')}."
        )
    plan = CensusPlan(code.n, code.dimension)
    scan_rate = _SCAN_PLANES_PER_SECOND / (2 * (code.dimension - 1).bit_length())
    if method == "information-sets":
        depth = plan.basis.fixing_weights[-1] // 2
        return MethodCost(method, 2 * words_to_scan((code.n + 1) // 2, code.dimension, depth) / scan_rate)
    random_seconds = plan.expected_orbits * _HITS_PER_ORBIT * plan.basis.top / _HIT_POINTS_PER_SECOND
    return MethodCost(
        method, plan.exhaustive_words / scan_rate, _CENSUS_SETUP_SECONDS + random_seconds, plan.table_bytes
    )


def find_enumerator(code: StabilizerCode, resources: Resources) -> Enumerator:
    """Return the stored enumerator, or compute it for a command that needs it. Refuse a census that would be long."""
    if stored := store.load(code):
        return stored
    cost = estimate(code)
    if cost.method == "census" and cost.seconds > _MOST_IMPLICIT_SECONDS and not resources.offloaded:
        raise LimitError(
            f"The enumerator of {code.name} is not stored, and takes about {duration(cost.seconds)} on one core. "
            f"Run `msdsim weights {code.name} --checkpoint DIR` first."
        )
    return compute_enumerator(code, resources)


def quick_enumerator(code: StabilizerCode) -> Enumerator | None:
    """Return the enumerator if it is stored or takes only seconds to compute, and otherwise None."""
    stored = store.load(code)
    return compute_enumerator(code, Resources()) if not stored and estimate(code).seconds < _QUICK_SECONDS else stored


def compute_enumerator(
    code: StabilizerCode, resources: Resources, method: str = "auto", certificate: PathLike | None = None
) -> Enumerator:
    """Compute the enumerator, ignoring any stored one. Store it only if it satisfies the MacWilliams identity."""
    if certificate is not None and (method not in {"auto", "census"} or not code.is_quadratic_residue):
        raise InputError(
            f"A certificate lists the orbits of a census. Give a QR code, and leave out {option('method')}."
        )
    cost = estimate(code, "census" if certificate is not None else method)
    started = time.perf_counter()
    if cost.method == "walk":
        from msdsim.enumerators.walk import group_weights

        weights = group_weights(code.name, code.generators, resources)
    elif cost.method == "information-sets":
        from msdsim.enumerators import information_sets

        information_sets.require_feasible(code.n, code.dimension)
        _announce(code, cost, resources)
        weights = information_sets.information_set_weights(code.n, code.dimension, resources)
    else:
        from msdsim.enumerators.census.certificate import write_certificate
        from msdsim.enumerators.census.search import run_census

        plan = CensusPlan(code.n, code.dimension)
        purpose = f"The census of {code.name} ({cost.described(resources.threads)})"
        limits.require_memory(plan.table_bytes, purpose, "Use a shorter code or a larger machine.")
        _announce(code, cost, resources)
        census = run_census(plan, resources)
        weights = census.weights
        if certificate is not None:
            write_certificate(certificate, plan, census)
    if not is_stabilizer_distribution(weights, code.dimension, len(code.generators)):
        symptom = f"The counts for {code.name} fail the MacWilliams identity."
        if resources.checkpoint is not None:  # Version 1 of the checkpoint format does not record the dimension.
            raise InputError(f"{symptom} {resources.checkpoint} holds the work of another job. Give another folder.")
        raise InternalError(symptom)
    command = f"msdsim weights {shlex.quote(code.name)} --recompute"
    if method != "auto":
        command += f" --method {method}"
    if resources.checkpoint is not None:
        command += " --checkpoint DIR"
    if resources.on_gpu:
        command += " --device gpu"
    enumerator = Enumerator(weights, cost.method, round(time.perf_counter() - started, 3), command)
    if cost.seconds > _CACHED_SECONDS or code.is_quadratic_residue:
        store.save(code, enumerator)
    return enumerator


def _announce(code: StabilizerCode, cost: MethodCost, resources: Resources) -> None:
    if cost.seconds > _ANNOUNCED_SECONDS:
        print(f"{code.name} by {cost.method}: {cost.described(resources.threads)}.", file=sys.stderr, flush=True)
