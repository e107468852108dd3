"""Count long runs of a span's tiles on a GPU. The tails and the counts stay there, and the heads are made there."""

import math
from dataclasses import dataclass

import numpy as np

from msdsim.base.errors import LimitError, option
from msdsim.base.modular import Array
from msdsim.compute.cuda import THREADS, Device, DeviceArray, blocks_for, kernel_source, on_device
from msdsim.compute.tiling import Tiling

TERMS_PER_DOWNLOAD = 2**36
_HEADS_PER_LAUNCH = 2**20
_STAGED_WORDS = 2048  # 16 kB.
_STAGED_BYTES = 8 * _STAGED_WORDS + 4 * THREADS
_MOST_COPIES = 32  # One for each bank of shared memory.
_GLOBAL_COPIES_BYTES = 2**24
_BLOCKS_PER_PROCESSOR = 64
_MOST_TAILS = 4
_WORDS_IN_REGISTERS = 48


def _tails_per_thread(tiling: Tiling) -> int:
    """Return how many tails a thread holds. Each head that it reads from shared memory serves them all."""
    return int(np.clip(_WORDS_IN_REGISTERS // tiling.group_ends[-1], 1, _MOST_TAILS))


def _site_masks(tiling: Tiling) -> list[str]:
    """Return a mask for each plane, which leaves out the upper 32 sites if its group is 0 on all of them."""
    upper_halves = tiling.symbols.reshape(len(tiling.symbols), -1, 2, 32)[:, :, 1]
    is_wide = np.repeat(upper_halves.any(axis=(0, 2)), tiling.bits)
    groups = np.split(is_wide, tiling.group_ends[:-1])
    return ["~0ull" if group.any() else "0xFFFFFFFFull" for group in groups for _ in group]


def source_for(tiling: Tiling, shared_bytes: int) -> tuple[str, int, bool]:
    """Return the kernels' source, the number of copies of the histogram, and whether those fit in `shared_bytes`."""
    strides = np.zeros(tiling.group_ends[-1], np.int64)
    strides[tiling.group_ends - 1] = tiling.group_strides
    if len(strides) > _STAGED_WORDS:
        raise LimitError(
            f"This circuit has too many noise locations for the GPU kernel. Use {option('device', 'cpu')}."
        )
    room = shared_bytes - _STAGED_BYTES
    is_shared = 4 * tiling.bins <= room
    # Most terms fall in a few bins. Copies spread those, as far as leaves room for a second block.
    fitting = room // 2 // (4 * tiling.bins) if is_shared else _GLOBAL_COPIES_BYTES // (8 * tiling.bins)
    copies = 2 ** int(math.log2(max(1, min(_MOST_COPIES, fitting))))
    constants = {
        "D": tiling.d,
        "BITS": tiling.bits,
        "PLANES": len(strides),
        "SIGN_GROUPS": tiling.sign_groups,
        "PLANE_STRIDES": ", ".join(map(str, strides)),
        "PLANE_SITES": ", ".join(_site_masks(tiling)),
        "TAILS": _tails_per_thread(tiling),
        "HEADS": min(THREADS, _STAGED_WORDS // len(strides)),
        "BINS": tiling.bins,
        "COPIES": copies,
        "IS_SHARED": int(is_shared),
    }
    return kernel_source(__file__, "span.cu", constants), copies, is_shared


@dataclass(frozen=True)
class DeviceTiles:
    """This callable returns the rows of (key, count) of consecutive tiles. `job` distinguishes it from other spans."""

    tiling: Tiling
    job: str

    def __call__(self, tiles: range) -> Array:
        tiling = self.tiling
        rows = []
        heads_per_tile = tiling.d ** (tiling.tile_rank - tiling.tail_rank)
        with on_device() as device:
            resident = device.kept(self.job, lambda: _Resident(device, tiling))
            for coset in range(tiles[0] // tiling.tiles_per_coset, tiles[-1] // tiling.tiles_per_coset + 1):
                first = coset * tiling.tiles_per_coset
                start = max(0, tiles.start - first)
                stop = min(tiling.tiles_per_coset, tiles.stop - first)
                heads = range(start * heads_per_tile, stop * heads_per_tile)
                rows.append(tiling.as_rows(coset, resident.counts(coset, heads)))
        return np.concatenate(rows)


class _Resident:
    """This class keeps a span's rows and tails on one device."""

    def __init__(self, device: Device, tiling: Tiling) -> None:
        self._device = device
        self._tiling = tiling
        self._source, self._copies, self._is_shared = source_for(tiling, device.shared_bytes)
        planes = np.packbits(tiling.symbols & 1, axis=1, bitorder="little").view(np.uint64)
        self._rows = device.upload(planes), device.upload(tiling.symbols), device.upload(tiling.phases, np.int32)
        # For odd d, equal planes mean that head − tail vanishes, so the tail enters inverted.
        self._tails = self._listed(-1, 0, range(tiling.d**tiling.tail_rank), phase_sign=-1)

    def _listed(self, start: int, first: int, numbers: range, phase_sign: int) -> tuple[DeviceArray, DeviceArray]:
        """List the products of row `start` (none if it is −1) with the rows from `first` on.

        Each of `numbers` gives one product, in which the powers of the rows are its digits in base d.
        """
        cupy = self._device.cupy
        count = len(numbers)
        words = cupy.empty((int(self._tiling.group_ends[-1]), count), np.uint64)
        phases = cupy.empty(count, np.int32)
        scalars = np.int32(start), np.int32(first), np.int64(numbers.start), np.int32(count), np.int32(phase_sign)
        self._device.launch(self._source, "list_words", [blocks_for(count)], [*self._rows, *scalars, words, phases])
        return words, phases

    def counts(self, coset: int, heads: range) -> Array:
        """Return the histogram of those heads with every tail. Nothing else comes back from the device."""
        device = self._device
        tiling = self._tiling
        tails = len(self._tails[1])
        columns = blocks_for(math.ceil(tails / _tails_per_thread(tiling)))
        counts = device.cupy.zeros((1 if self._is_shared else self._copies, tiling.bins), np.uint64)
        shared_bytes = 4 * tiling.bins * self._copies if self._is_shared else 0
        for first in range(0, len(heads), _HEADS_PER_LAUNCH):
            numbers = heads[first : first + _HEADS_PER_LAUNCH]
            listed = self._listed(tiling.span.rank + coset, tiling.tail_rank, numbers, phase_sign=1)
            rows = max(1, _BLOCKS_PER_PROCESSOR * device.processors // columns)
            per_block = THREADS * blocks_for(math.ceil(len(numbers) / rows))
            arguments = [*listed, np.int32(len(numbers)), np.int32(per_block), *self._tails, np.int32(tails)]
            grid = columns, math.ceil(len(numbers) / per_block)
            device.launch(
                self._source, "count_pairs", grid, [*arguments, np.int32(tiling.key_offset), counts], shared_bytes
            )
        return counts.sum(axis=0).get()
