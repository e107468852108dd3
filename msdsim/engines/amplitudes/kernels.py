"""These compiled kernels carry out the sum over a graph, on vectors of 16 complex doubles.

A table is held as [block, entry, real or imaginary part, lane]. Each lane of each block is a *column*, which is an
independent small sum. The arithmetic uses LLVM's vector types, so one source serves AVX-512, AVX2 and NEON.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types, uint64
from numba.extending import intrinsic

from msdsim.base.modular import Array
from msdsim.compute.jit import kernel

LANES = 16
ROW = 2 * LANES  # One entry of a block takes this many doubles.


@intrinsic
def _multiply_add(
    _: Any, out: Any, at: Any, left: Any, left_at: Any, right: Any, right_at: Any, is_added: Any
) -> tuple[Any, Any]:
    """Multiply two rows of complex lanes, and store the product at `out[at]` or add it to what is there."""
    arrays = out, left, right

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        fused = ("contract",)

        def point_to_parts(number: int) -> list[Any]:
            data = context.make_array(arrays[number])(context, builder, values[2 * number]).data
            real = builder.bitcast(builder.gep(data, [values[2 * number + 1]]), vector.as_pointer())
            return [real, builder.gep(real, [ir.IntType(32)(1)])]

        results = point_to_parts(0)
        a, b, c, d = (builder.load(part, align=8) for part in point_to_parts(1) + point_to_parts(2))
        real = builder.fsub(builder.fmul(a, c, flags=fused), builder.fmul(b, d, flags=fused), flags=fused)
        imaginary = builder.fadd(builder.fmul(a, d, flags=fused), builder.fmul(b, c, flags=fused), flags=fused)
        for part, result in zip((real, imaginary), results, strict=True):
            if is_added.literal_value:
                part = builder.fadd(part, builder.load(result, align=8))
            builder.store(part, result, align=8)

    if not isinstance(is_added, types.BooleanLiteral):
        return None  # type: ignore[return-value]
    return types.void(out, types.int64, left, types.int64, right, types.int64, is_added), generate


@kernel
def sum_segment(
    table: Array,
    out: Array,
    sources: Array,
    fields: Array,
    vectors: Array,
    roots: Array,
    starts: Array,
    terms: Array,
    scratch: Array,
) -> None:
    """Sum over some vertices, one block at a time, so that all steps of a block stay in the processor's cache.

    Args:
        table: The sum over the later vertices.
        out: Receives the sum that includes these vertices.
        sources: Entry [block, entry, lane] is the place in `table` that is read.
        fields: Entry [step, column] is the part of the field on that step's vertex that is constant in the column.
        vectors: Entry [pattern, step, x] is the vertex's factor. The pattern changes fastest along the columns.
        roots: Entry [x, field] is ω^(x·field).
        starts: The rows of `terms` at which each step begins.
        terms: For each entry that a step makes: the rest of the field, and then the entry that each x reads.
        scratch: Two blocks.
    """
    patterns, steps, d = vectors.shape
    factors = np.empty(d * d * ROW)
    pattern_of = np.empty(LANES, np.int64)
    size = (starts[steps] - starts[steps - 1]) * ROW
    half = len(scratch) // 2
    for block in range(len(sources)):
        for lane in range(LANES):
            pattern_of[lane] = (block * LANES + lane) % patterns
        for entry in range(sources.shape[1]):
            for lane in range(LANES):
                source, place = uint64(sources[block, entry, lane]), uint64(entry * ROW + lane)
                scratch[place] = table[source]
                scratch[place + uint64(LANES)] = table[source + uint64(LANES)]
        for step in range(steps):
            for lane in range(LANES):
                for x in range(d):
                    own = vectors[pattern_of[lane], step, x] * roots[x, fields[step, block * LANES + lane]]
                    for field in range(d):
                        factor = own * roots[x, field]
                        factors[(field * d + x) * ROW + lane] = factor.real
                        factors[(field * d + x) * ROW + LANES + lane] = factor.imag
            read = step % 2 * half
            target, at = (out, block * size) if step == steps - 1 else (scratch, half - read)
            for row in range(uint64(starts[step]), uint64(starts[step + 1])):
                first = terms[row, 0] * d * ROW
                _multiply_add(target, at, scratch, read + terms[row, 1] * ROW, factors, first, False)
                for x in range(1, d):
                    source = read + terms[row, uint64(x + 1)] * ROW
                    _multiply_add(target, at, scratch, source, factors, first + x * ROW, True)
                at += ROW


@kernel
def list_sources(cosets: Array, entries: Array, coset_digits: int, patterns: int, d: int, sources: Array) -> None:
    """Fill in the place of each entry of each column, in the table that the previous segment made.

    The rows of `cosets` are a basis of this segment's columns, and `entries` lists the entries of one column. Both are
    in that table's coordinates, of which the first `coset_digits` name its column.
    """
    digits = cosets.shape[1]
    strides = np.zeros(digits, np.int64)
    columns = size = 1
    for digit in range(coset_digits):
        strides[digit] = columns * patterns
        columns *= d
    for digit in range(coset_digits, digits):  # The high half of an index holds the entry, and the low half the column.
        strides[digit] = size << 32
        size *= d
    coset = np.zeros(digits, np.int64)
    for number in range(d ** len(cosets)):
        for entry in range(len(entries)):
            index = 0
            for digit in range(digits):
                total = coset[digit] + entries[entry, digit]
                index += strides[digit] * (total - d if total >= d else total)
            for pattern in range(patterns):
                own, column = number * patterns + pattern, (index & 0xFFFFFFFF) + pattern
                place = (column // LANES * size + (index >> 32)) * ROW + column % LANES
                sources[own // LANES, entry, own % LANES] = place
        following = number + 1
        for row in range(len(cosets)):  # Counting up adds 1 modulo d to each digit up to the first that does not wrap.
            for digit in range(digits):
                total = coset[digit] + cosets[row, digit]
                coset[digit] = total - d if total >= d else total
            if following % d:
                break
            following //= d


@kernel
def read_open_state(table: Array, sources: Array, phases: Array, roots: Array, state: Array) -> None:
    """Write each pattern's state of the open qudits, with the phases of the edges among them."""
    patterns = len(state)
    for index in range(state.shape[1]):
        phase = roots[phases[index]]
        for pattern in range(patterns):
            source = uint64(sources[index * patterns + pattern])
            state[pattern, index] = complex(table[source], table[source + uint64(LANES)]) * phase


@kernel
def add_squares(amplitudes: Array, bins: Array, histograms: Array) -> None:
    """Add each squared amplitude to its bin, for each pattern."""
    for pattern in range(len(amplitudes)):
        for index in range(len(bins)):
            amplitude = amplitudes[pattern, index]
            histograms[pattern, bins[index]] += amplitude.real**2 + amplitude.imag**2
