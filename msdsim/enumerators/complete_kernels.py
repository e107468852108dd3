"""Provide kernels that count a coset's words by composition, and evaluate those counts at many states at once."""

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.jit import kernel


@kernel
def count_words(heads: Array, first: int, tails: Array, sums: Array, names: Array, table: Array) -> bool:
    """Count words by composition in a hash table, and return False if the table fills up.

    Each word is the sum of a head, from `first` on, and a tail, and its last entry is its phase. `sums[site, a, b]` is
    the sum of two entries. A composition's hash is the sum of the random `names` of its entries. A row of `table` holds
    a hash, its count, and the index of one word that has it.
    """
    last = len(table) - 1
    sites = heads.shape[1]
    by_tail = np.empty((sites, sums.shape[1]), np.int64)
    batch = np.empty(len(tails), np.int64)
    free = np.count_nonzero(table[:, 1] == 0) - len(table) // 8
    for head in range(first, len(heads)):
        for site in range(sites):
            for entry in range(sums.shape[1]):
                by_tail[site, entry] = names[site, sums[site, heads[head, site], entry]]
        for tail in range(len(tails)):
            name = 0
            for site in range(sites):
                name += by_tail[site, tails[tail, site]]
            batch[tail] = name
        # This is a separate loop, so that many reads of the table can be in flight at once.
        for tail in range(len(tails)):
            place = batch[tail] >> 20 & last
            while table[place, 1] and table[place, 0] != batch[tail]:
                place = (place + 1) & last
            if not table[place, 1]:
                table[place, 0] = batch[tail]
                table[place, 2] = head * len(tails) + tail
                free -= 1
                if free < 0:
                    return False
            table[place, 1] += 1
    return True


@kernel
def evaluate(symbols: Array, coefficients: Array, values: Array) -> Array:
    """Return Σ coefficient·Π value over rows of sorted symbols, for each state.

    `values[part, symbol, state]` holds real and imaginary parts. The rows are sorted too, so each can reuse most of the
    product of the row before it.
    """
    sites, states = symbols.shape[1], values.shape[2]
    real, imaginary = np.zeros((sites + 1, states)), np.zeros((sites + 1, states))
    real[0] = 1
    totals = np.zeros((2, states))
    for row in range(len(symbols)):
        shared = 0
        while row and shared < sites and symbols[row, shared] == symbols[row - 1, shared]:
            shared += 1
        for site in range(shared, sites):
            symbol = symbols[row, site]
            for state in range(states):
                a, b = real[site, state], imaginary[site, state]
                c, d = values[0, symbol, state], values[1, symbol, state]
                real[site + 1, state] = a * c - b * d
                imaginary[site + 1, state] = a * d + b * c
        c, d = coefficients[row].real, coefficients[row].imag
        for state in range(states):
            totals[0, state] += real[sites, state] * c - imaginary[sites, state] * d
            totals[1, state] += real[sites, state] * d + imaginary[sites, state] * c
    return totals
