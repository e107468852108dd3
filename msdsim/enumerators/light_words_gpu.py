"""Compute one tile of `LightWords` on a GPU. Both lists are made there, and only the light words come back."""

from collections.abc import Sequence

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.cuda import blocks_for, kernel_source, on_device

Sums = tuple[int, int, int, int, int]  # What `list_sums` takes: anchor, low, size, first and count.


def source_for(dimension: int) -> str:
    bits = (dimension - 1).bit_length()
    return kernel_source(__file__, "light_words.cu", {"D": dimension, "BITS": bits, "PLANES": 2 * bits})


def close_sums(multiples: Array, dimension: int, lists: Sequence[Sums], budget: int, capacity: int) -> Array:
    """Return each light word as a row of (information mask, redundancy mask).

    `capacity` is a first guess at their number.
    """
    source = source_for(dimension)
    planes = 2 * (dimension - 1).bit_length()
    with on_device() as device:
        cupy = device.cupy
        rows = device.kept(multiples.tobytes(), lambda: device.upload(multiples))
        listed = []
        for anchor, low, size, first, count in lists:
            words = cupy.empty((planes, count), np.uint64)
            masks = cupy.empty(count, np.uint64)
            scalars = np.int32(anchor), np.int32(low), np.int32(size), np.int64(first), np.int32(count)
            device.launch(source, "list_sums", [blocks_for(count)], [rows, *scalars, words, masks])
            listed += [words, masks, np.int32(count)]
        grid = [blocks_for(count) for *_, count in lists[::-1]]
        while True:
            found = cupy.zeros(1, np.uint64)
            out = cupy.empty((capacity, 2), np.uint64)
            device.launch(source, "close_pairs", grid, [*listed, np.int32(budget), found, out, np.uint64(capacity)])
            if (hits := int(found.get()[0])) <= capacity:
                return out[:hits].get()
            capacity = hits
