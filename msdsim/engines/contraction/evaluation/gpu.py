"""Run the slices of a contraction on a GPU. Our kernels gather and transform, and CuPy multiplies the matrices."""

import math
from collections.abc import Sequence

import numpy as np

from msdsim.compute.cuda import Device, DeviceArray, blocks_for, kernel_source, on_device
from msdsim.engines.contraction.evaluation.arithmetic import Scaled, roots_of_unity, scale_product
from msdsim.engines.contraction.evaluation.merges import Fold, Gather, MatrixMerge
from msdsim.engines.contraction.evaluation.program import MergeSchedule
from msdsim.engines.contraction.network.addresses import codes, decoder, tiled_codes
from msdsim.engines.contraction.network.forms import Form

_TABLES_ALIVE = 16  # Of the largest size: operands, their gathered copies, results, and what CuPy holds for later.
_TABLE_BYTES = 2**16, 2**31


def table_bytes() -> int:
    """Return the most memory that one table of a slice may take on this thread's device."""
    with on_device() as device:
        return 2 ** int(math.log2(np.clip(device.free_bytes // _TABLES_ALIVE, *_TABLE_BYTES)))


def source_for(dimension: int, dtype: np.dtype) -> str:
    real = "float" if dtype in (np.float32, np.complex64) else "double"
    constants = {
        "D": dimension,
        "REAL": real,
        "IS_COMPLEX": int(dtype.kind == "c"),
        "DECODED": decoder(dimension).shape[1],
    }
    return kernel_source(__file__, "merges.cu", constants)


def slice_sum(
    program: MergeSchedule, job: str, run: int, shared: Sequence[Scaled], number: int, dtype: np.dtype
) -> Scaled:
    """Do as `MergeSchedule.slice_sum` does, where every merge is a matrix product.

    Each `run` has its own shared tables.
    """
    with on_device() as device:
        runners: dict[int, _DeviceRunner] = device.kept(job, dict)
        if run not in runners:
            runners[run] = _DeviceRunner(device, program, shared, dtype)
        return runners[run].slice_sum(number)


class _DeviceRunner:
    """This class does on a GPU what `Runner` does on the CPU. The tables that all slices share are sent only once."""

    def __init__(self, device: Device, program: MergeSchedule, shared: Sequence[Scaled], dtype: np.dtype) -> None:
        self._device = device
        self._program = program
        self._dtype = dtype
        self._field = program.field
        self._d = program.field.dimension
        self._source = source_for(self._d, dtype)
        self._shared = [table._replace(values=device.upload(table.values, dtype)) for table in shared]
        self._decoder = device.upload(np.append(decoder(self._d), 0))  # An array on a device cannot be empty.
        roots = roots_of_unity(self._d, dtype)
        self._roots = {sign: device.upload(roots[sign * np.arange(self._d) % self._d]) for sign in (1, -1)}
        self._lists: dict[tuple[tuple[Form, ...], Form], list[DeviceArray]] = {}

    def slice_sum(self, number: int) -> Scaled:
        """Contract one slice. Only the root's table comes back to the host."""
        program = self._program
        tables = dict(enumerate(self._shared))
        values = program.slice_values(number)
        for step in program.per_slice:
            operands = [tables.pop(node) for node in step.operands]
            if isinstance(step.action, Fold):
                result = self._gathered(operands[0].values, step.action.source, values).sum(axis=0)
            else:
                assert isinstance(step.action, MatrixMerge)
                first = self._transformed(self._gathered(operands[0].values, step.action.left, values), 1)
                second = self._transformed(self._gathered(operands[1].values, step.action.right, values), 1)
                product = self._device.cupy.matmul(second.swapaxes(2, 3), first)
                result = self._transformed(self._device.cupy.ascontiguousarray(product), -1).reshape(-1)
            growth = (step.summed + 2 * step.triples) * math.log2(self._d)
            tables[step.result] = scale_product(result, operands, growth, self._dtype)
        root = tables[program.root]
        return program.over_open_forms(root._replace(values=self._device.cupy.asnumpy(root.values)), values)

    def _gathered(self, table: DeviceArray, gather: Gather, slice_values: list[int]) -> DeviceArray:
        field, device = self._field, self._device
        steps = tuple(step for axis in gather.axes for step in axis)
        offset = field.combine(gather.by_slice, slice_values)
        if (steps, offset) not in self._lists:
            tiles, inner, places = tiled_codes(field, steps)
            self._lists[steps, offset] = [device.upload(one) for one in (codes(field, tiles, offset), inner, *places)]
        # Those that depend on the slice would pile up.
        lists = self._lists.pop((steps, offset)) if offset else self._lists[steps, offset]
        out = device.cupy.empty(tuple(self._d ** len(axis) for axis in gather.axes), self._dtype)
        device.launch(
            self._source, "relist", [len(lists[0])], [table, *lists, np.int32(len(lists[1])), self._decoder, out]
        )
        return out

    def _transformed(self, table: DeviceArray, sign: int) -> DeviceArray:
        """Apply the Fourier transform along axis 1, in place."""
        stride = table.shape[2] * table.shape[3]
        count = table.size // self._d
        for digit in range(round(math.log(table.shape[1], self._d))):
            arguments = [table, np.int64(stride * self._d**digit), np.int64(count), self._roots[sign]]
            self._device.launch(self._source, "transform", [blocks_for(count)], arguments)
        return table
