"""Compute a digest of a value's whole content, so that saved work is reused only for the job that produced it.

Every field of a record is included under its name, so a new field cannot be forgotten. A field at its default is left
out, so adding one preserves the digests of work that is already saved. Renaming a field or a class changes them.
"""

import dataclasses
import functools
import hashlib
import uuid
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import flint
import numpy as np

_PLACES = ("line", "path")  # These fields only say where something was read, which a comment or a move would change.
_IGNORED_BITS = 8  # The last bits of a double differ between machines. Thirteen significant digits remain.


def digest(*parts: object) -> str:
    """Return the digest of arrays, balls, plain values, and containers or records of those.

    Any other object, such as a decoder, is digested by `identify`. One that cannot be inspected gets a unique digest.
    """
    return hashlib.sha256(_encode(parts).encode()).hexdigest()


def _encode(value: Any) -> str:
    if value is None or type(value) in (int, str, bool, float, Fraction):
        return repr(value)
    if type(value) in (tuple, list):
        return f"[{','.join(map(_encode, value))}]"
    if fields := _list_fields(value.__class__):
        held = ((name, getattr(value, name), default) for name, default in fields)
        given = (
            f"{name}={_encode(own)}" for name, own, default in held if type(own) is not type(default) or own != default
        )
        return f"{type(value).__name__}({','.join(given)})"
    if isinstance(value, Mapping):
        return _encode(list(value.items()))
    if isinstance(value, frozenset | set):
        return _encode(sorted(map(_encode, value)))
    if isinstance(value, flint.acb | flint.arb):
        ball = flint.acb(value)
        return _encode(
            [part.mid().str(30, radius=False) if abs(part) > 1e-100 else 0 for part in (ball.real, ball.imag)]
        )
    if isinstance(value, np.ndarray | np.generic):
        return _encode(value.tolist()) if value.dtype == object or not value.ndim else _encode_array(value)
    from msdsim.base.identity import identify

    return identify(value) or uuid.uuid4().hex


def _encode_array(array: Any) -> str:
    if array.dtype.kind in "fc":
        bits = (np.stack([array.real, array.imag]).astype(float) + 0.0).view(np.int64)  # −0 becomes 0.
        array = (bits + 2 ** (_IGNORED_BITS - 1)) >> _IGNORED_BITS
    return f"{array.shape}{hashlib.sha256(np.ascontiguousarray(array, '<i8').tobytes()).hexdigest()}"


@functools.cache
def _list_fields(kind: Any) -> list[tuple[str, object]]:
    """Return the name and the default of each field, if this is one of msdsim's dataclasses or named tuples."""
    if not kind.__module__.startswith("msdsim."):  # A user's dataclass is identified by its code too.
        return []
    if dataclasses.is_dataclass(kind):
        fields = [(field.name, field.default) for field in dataclasses.fields(kind)]
    else:
        fields = [(name, kind._field_defaults.get(name, dataclasses.MISSING)) for name in getattr(kind, "_fields", ())]
    return [field for field in fields if field[0] not in _PLACES]
