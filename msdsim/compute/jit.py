"""Define how every CPU kernel is compiled, and the random number generators that kernels share."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.extending import intrinsic

_MODULES: set[str] = set()


class _FirstCompilation(event.Listener):
    """This listener tells a person at a terminal or in a notebook why the first run pauses."""

    _told = False

    def on_start(self, started: Any) -> None:
        if not self._told and started.data["dispatcher"].py_func.__module__ in _MODULES:
            self._told = True
            if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
                print("Compiling kernels for this machine. Later runs start at once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and cache on disk wherever a folder is writable."""
    _MODULES.add(function.__module__)
    try:
        return numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:  # numba found no writable folder.
        return numba.njit(nogil=True, error_model="numpy")(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that LLVM expands inside kernels. It may not allocate, so it counts no references."""
    return numba.njit(nogil=True, error_model="numpy", forceinline=True, _nrt=False)(function)


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@inlined
def random_word(state: Any) -> Any:
    """Advance the SplitMix64 generator in `state[0]`, all of whose 64 bits are usable."""
    state[0] = word = state[0] + numba.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> numba.uint64(30)) * numba.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> numba.uint64(27)) * numba.uint64(0x94D049BB133111EB)
    return word ^ word >> numba.uint64(31)


@inlined
def random_fraction(state: Any) -> float:
    return numba.int64(random_word(state) >> numba.uint64(11)) * 2.0**-53


@inlined
def random_below(state: Any, bound: int) -> int:
    """Advance the 64-bit linear congruential generator in `state[0]`: the same on every machine."""
    state[0] = state[0] * numba.uint64(6364136223846793005) + numba.uint64(1442695040888963407)
    return numba.int64(((state[0] >> numba.uint64(32)) * numba.uint64(bound)) >> numba.uint64(32))


@inlined
def shuffle(state: Any, items: Any, count: int) -> None:
    """Shuffle the first `count` items."""
    for last in range(count - 1, 0, -1):
        other = random_below(state, last + 1)
        items[last], items[other] = items[other], items[last]
