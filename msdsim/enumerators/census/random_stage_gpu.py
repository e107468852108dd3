"""Run the census's random search, and find its canonical forms, on a GPU.

Each device keeps a table of the forms that it has sent back, and so sends each about once. The host still works out
every orbit's words for itself, so a fault here can cost time and cannot change a count.
"""

import threading
from collections.abc import Hashable

import numpy as np

from msdsim.base.errors import LimitError, option
from msdsim.base.field import quadratic_field
from msdsim.base.modular import Array
from msdsim.compute.cuda import Device, DeviceArray, blocks_for, kernel_source, on_device
from msdsim.enumerators.census.canonical import group_tables
from msdsim.enumerators.census.plan import SLOT_BYTES, CensusPlan, slots_for

_SUMS = 512
_FIRST_SETS, _MOST_SETS = 4, 2**16  # Information sets in one launch.
_MOST_LAUNCHES = 16
_LARGEST_FIELD = 256  # An element is one byte.

_lock = threading.Lock()
_seen: dict[int, tuple[Hashable, DeviceArray]] = {}  # By device, for all its threads.


def source_for(plan: CensusPlan) -> str:
    p = plan.length
    order = plan.dimension**2
    if order > _LARGEST_FIELD:
        raise LimitError(f"The census has no GPU kernel for dimension {plan.dimension}. Use {option('device', 'cpu')}.")
    constants = {"P": p, "LENGTH": p + 1, "RANK": (p + 1) // 2, "ORDER": order, "BITS": (order - 1).bit_length()}
    constants |= {"TOP": plan.basis.top, "SUMS": _SUMS, "ALLOWED": len(group_tables(p)[6])}
    return kernel_source(__file__, "random_stage.cu", constants)


def forget_seen() -> None:
    with _lock:
        _seen.clear()


class DeviceSearch:
    """This class holds one thread's tables on its device. `epoch` names the table of forms that have been sent back."""

    def __init__(self, device: Device, plan: CensusPlan, rows: Array, epoch: Hashable) -> None:
        self._device = device
        self._source = source_for(plan)
        self._sets = _FIRST_SETS
        field = quadratic_field(plan.dimension)
        elements = np.arange(field.order)
        arithmetic = (
            field.add(elements[:, None], elements),
            field.multiply(elements[:, None], elements),
            field.negate(field.inverses),
        )
        _, moved, _, _, keys, scales, allowed, inverses = group_tables(plan.length)
        self._code = [device.upload(table, np.uint8) for table in (rows, *arithmetic)]
        self._group = [device.upload(table) for table in (moved, keys, scales, allowed, inverses)]
        with _lock:
            if device.number not in _seen or _seen[device.number][0] != epoch:
                _seen.pop(device.number, None)
                slots = min(slots_for(plan.expected_orbits), device.free_bytes // 2 // SLOT_BYTES)
                _seen[device.number] = epoch, device.cupy.zeros((slots, 2), np.uint64)
                device.stream.synchronize()  # Other streams will read it.
            self._seen = _seen[device.number][1]

    def supports(self, seed: int, capacity: int) -> DeviceArray:
        """Sample the supports of light words. Later calls take enough information sets to about fill the `capacity`."""
        cupy = self._device.cupy
        found = cupy.zeros(1, np.uint64)
        out = cupy.empty((capacity, 2), np.uint64)
        arguments = [*self._code, np.uint64(seed), found, out, np.uint64(capacity)]
        self._device.launch(self._source, "sample_supports", [self._sets], arguments)
        hits = int(found.get()[0])
        self._sets = int(np.clip(self._sets * capacity // (hits + 1), 1, min(_MOST_SETS, 8 * self._sets)))
        return out[: min(hits, capacity)]

    def new_forms(self, supports: DeviceArray) -> Array:
        cupy = self._device.cupy
        count = len(supports)
        if not count:
            return np.zeros((0, 2), np.uint64)
        found = cupy.zeros(1, np.uint64)
        out = cupy.empty((count, 2), np.uint64)
        arguments = [supports, np.int32(count), *self._group, self._seen, np.uint64(len(self._seen)), found, out]
        self._device.launch(self._source, "new_forms", [blocks_for(count)], arguments)
        return out[: int(found.get()[0])].get()


def search(plan: CensusPlan, rows: Array, epoch: Hashable, seed: int, wanted_hits: int) -> tuple[Array, int]:
    """Return the canonical supports that this device has not sent before, and the number of light words that it
    sampled.
    """
    forms = []
    hits = 0
    with on_device() as device:
        searcher = device.kept(epoch, lambda: DeviceSearch(device, plan, rows, epoch))
        for own_seed in np.random.SeedSequence(seed).generate_state(_MOST_LAUNCHES, np.uint64).tolist():
            supports = searcher.supports(own_seed, wanted_hits)
            forms.append(searcher.new_forms(supports))
            hits += len(supports)
            if hits >= wanted_hits // 2:
                break
    return np.concatenate(forms), hits
