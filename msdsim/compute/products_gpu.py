"""Compute one tile of a sum in doubles on a GPU. The tables and the tails stay there from tile to tile."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.cuda import blocks_for, kernel_source, on_device

_BLOCK_ROWS = 64


class Words(NamedTuple):
    """Each word has a complex phase, and its part of the index into each input table and each noise table."""

    phases: Array
    input_parts: Array
    noise_parts: Array

    def parts(self) -> Array:
        return np.hstack([self.input_parts, self.noise_parts])


class Tables(NamedTuple):
    """The tables of each kind are stored end to end in one array.

    An input table's entry also adds to a term's weight.
    """

    input_starts: Array
    input_factors: Array
    input_weights: Array
    noise_starts: Array
    noise_factors: Array


def source_for(tables: Tables, width: int, by_xor: bool) -> str:
    constants = {"INPUTS": len(tables.input_starts), "NOISE": len(tables.noise_starts), "WEIGHTS": width + 1}
    return kernel_source(__file__, "products.cu", constants | {"BY_XOR": int(by_xor)})


def sum_products(
    job: str, heads: Words, list_tails: Callable[[], Words], crossings: Array, tables: Tables, width: int, by_xor: bool
) -> tuple[Array, Array]:
    """Return the sum of the terms of each weight, and the sum of their absolute values.

    A term's sign is the parity of the AND of its head's entry in `crossings` with its tail's number.
    """
    with on_device() as device:

        def resident() -> tuple[list[Array], list[Array]]:
            tails = list_tails()
            starts = np.concatenate([tables.input_starts, tables.noise_starts])
            noise_factors = np.append(tables.noise_factors, 0)  # An array on a device cannot be empty.
            of_tails = [device.upload(tails.phases, complex), device.upload(tails.parts().T, np.uint32)]
            of_tables = [
                device.upload(starts, np.uint32),
                device.upload(tables.input_factors, complex),
                device.upload(tables.input_weights, np.int32),
                device.upload(noise_factors, float),
            ]
            return of_tails, of_tables

        tails, factors = device.kept(job, resident)
        head_count, tail_count = len(heads.phases), len(tails[0])
        rows = min(_BLOCK_ROWS, head_count)
        sums = device.cupy.zeros((rows, width + 1, 3, tail_count), float)
        listed = (
            device.upload(heads.phases, complex),
            device.upload(heads.parts(), np.uint32),
            device.upload(crossings),
        )
        arguments = [*listed, np.int32(head_count), *tails, np.int32(tail_count), *factors, sums]
        device.launch(source_for(tables, width, by_xor), "sum_products", [blocks_for(tail_count), rows], arguments)
        # In two steps, so that no term meets more additions than there are heads and tails.
        real, imaginary, sizes = sums.sum(axis=3).sum(axis=0).get().T
    return real + 1j * imaginary, sizes
