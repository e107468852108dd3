"""Provide integer vectors of a fixed width for numba kernels.

They are LLVM's own vector types, so one source serves AVX-512, AVX2, NEON and plain scalar code, and no kernel depends
on the auto-vectoriser. Vectors take `+ - * ^ | &`, lane by lane, with wrap-around. Loads and stores take a flat element
offset into a contiguous array, unchecked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WORD_LANES = 32
BYTE_LANES = 64


class Lanes(types.Type):
    """This is numba's type for a vector of `count` unsigned integers. LLVM maps it to the machine's registers."""

    def __init__(self, bits: int, count: int) -> None:
        self.bits = bits
        self.count = count
        super().__init__(name=f"Lanes({count} x u{bits})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), self.count)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    """This model tells numba to hold a `Lanes` as one LLVM vector."""

    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


_WORDS, _BYTES = Lanes(64, WORD_LANES), Lanes(8, BYTE_LANES)


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, pointee: Any) -> Any:
    if array_type.layout != "C":
        raise TypeError("Flat offsets need a C-contiguous array.")
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), pointee.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Load 64 bytes from a uint8 array, or 32 words from a uint64 array."""
    lanes = _BYTES if array.dtype.bitwidth == 8 else _WORDS

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1], lanes.llvm), align=1)

    return lanes(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], lanes.llvm), align=1)

    return types.void(array, types.int64, lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], ir.IntType(8))
        read, keep_close, data = (ir.IntType(32)(flag) for flag in (0, 3, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, keep_close, data)

    return types.void(array, types.int64), generate


def _broadcaster(lanes: Lanes) -> Any:
    @intrinsic
    def broadcast(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            scalar = context.cast(builder, values[0], value, types.Integer(f"uint{lanes.bits}"))
            first = builder.insert_element(lanes.llvm(ir.Undefined), scalar, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.count)(None))

        return lanes(value), generate

    return broadcast


broadcast_word = _broadcaster(_WORDS)
broadcast_byte = _broadcaster(_BYTES)


def _lanewise(build: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return left(left, right), lambda context, builder, signature, values: build(builder, *values)

    return apply


def _define_operator(python_operator: Any, instruction: str) -> None:
    apply = _lanewise(getattr(ir.IRBuilder, instruction))

    @overload(python_operator, jit_options={"forceinline": True})
    def implementation(left, right):  # type: ignore[no-untyped-def]  # numba compares both signatures.
        if isinstance(left, Lanes) and left == right:
            return lambda left, right: apply(left, right)
        return None


for _operator, _instruction in [
    (operator.add, "add"),
    (operator.sub, "sub"),
    (operator.mul, "mul"),
    (operator.xor, "xor"),
    (operator.or_, "or_"),
    (operator.and_, "and_"),
]:
    _define_operator(_operator, _instruction)

minimum = _lanewise(lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b))


@intrinsic
def one_in_byte(_: Any, places: Any) -> Any:
    """Return, in each lane, a word whose byte at that place is 1. From place 8 on, the word is 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero, one, three, width = (places.llvm([number] * places.count) for number in (0, 1, 3, 64))
        shifts = builder.shl(values[0], three)
        return builder.select(builder.icmp_unsigned("<", shifts, width), builder.shl(one, shifts), zero)

    return places(places), generate


@intrinsic
def add_modulo(_: Any, left: Any, right: Any, modulus: Any) -> Any:
    """Add two reduced vectors, and reduce the sum. Twice the modulus must fit a lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = builder.add(values[0], values[1])
        lowered = builder.sub(total, values[2])
        return builder.select(builder.icmp_unsigned("<", total, lowered), total, lowered)

    return left(left, right, modulus), generate


@intrinsic
def popcount(_: Any, value: Any) -> Any:
    """Count the set bits, lane by lane for a vector, or as an int64 for a 64-bit scalar."""
    is_vector = isinstance(value, Lanes)
    name = f"llvm.ctpop.v{value.count}i{value.bits}" if is_vector else "llvm.ctpop.i64"

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, name, values[0].type, values[0])

    return (value(value) if is_vector else types.int64(types.uint64)), generate


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """Return the position of a nonzero word's lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.uint64), generate


@intrinsic
def less_mask(_: Any, left: Any, right: Any) -> Any:
    """Return a word whose bit i says whether lane i of `left` is below that of `right`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.bitcast(builder.icmp_unsigned("<", *values), ir.IntType(left.count))
        return builder.zext(mask, ir.IntType(64))

    return types.uint64(left, right), generate


def _incrementer(bits: int) -> Any:
    @intrinsic
    def increment(_: Any, counts: Any, keys: Any) -> Any:
        """Add one to a uint32 array at each lane's key, which must fit `bits` bits.

        The keys leave the vector through registers. Were they read back from memory, processors that
        do not let loads pass stores would finish each increment before starting the next.
        """

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            word = ir.IntType(64)
            count = ir.IntType(32)
            words = keys.count * bits // 64
            narrow = builder.trunc(values[1], ir.VectorType(ir.IntType(bits), keys.count))
            packed = builder.bitcast(narrow, ir.VectorType(word, words))
            for lane in range(words):
                several = builder.extract_element(packed, count(lane))
                for shift in range(0, 64, bits):
                    key = builder.and_(builder.lshr(several, word(shift)), word(2**bits - 1))
                    address = _address(context, builder, counts, values[0], key, count)
                    builder.store(builder.add(builder.load(address), count(1)), address)

        return types.void(counts, keys), generate

    return increment


increment_at = _incrementer(32)
increment_at_short = _incrementer(16)
