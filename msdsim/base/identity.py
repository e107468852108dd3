"""Identify an object, such as a decoder, by everything that determines its behaviour, for the digest of saved work.

The digest covers the object's state as pickle would save it. A class or a function of an installed package is
identified by its name and its package's version. Any other, as in a script or a notebook, can be edited under the same
name, so it is identified by its bytecode, its constants, and the globals and modules that it uses. A path is identified
together with its file's content. Nothing in the digest depends on a line number, an address or the process.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.metadata
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

# These entries of a class or a module say where it was defined, or are caches that Python fills by itself.
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__file__", "__loader__", "__module__", "__path__", "__spec__", "__doc__"),
    *("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl", "__warningregistry__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__dataclass_fields__"),
}
_INSTALLED = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()


def identify(decoder: Any) -> str | None:
    """Return the decoder's digest, or None if some part of it cannot be inspected."""
    try:
        return _Digests().of(decoder)
    except Exception:  # An object's own pickling hooks may raise anything.
        return None


class _Digests:
    """Compute digests, and remember the objects that were visited, since they may refer to one another in cycles."""

    def __init__(self) -> None:
        self._met: dict[int, tuple[Any, str]] = {}  # Holding an object keeps its id from being used again.

    def of(self, value: Any) -> str:
        if type(value) is str and os.path.isfile(value):
            with open(value, "rb") as file:
                return repr(value) + hashlib.file_digest(file, "sha256").hexdigest()
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if type(value) in (str, int, float, complex, bool, type(None), type(...)):
            return repr(value)
        if id(value) not in self._met:
            self._met[id(value)] = value, f"cycle to a {type(value).__name__}"
            parts = [type(value).__name__, *map(self.of, self._parts(value))]
            self._met[id(value)] = value, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._met[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(map(self.of, value))
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        match value:
            case types.CodeType():
                signature = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
                return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, signature]
            case types.ModuleType():
                return [value.__name__, _release(value.__name__) or _members(value)]
            case type():
                release = _release(value.__module__) if _is_importable(value) else None
                return [
                    value.__qualname__,
                    [value.__module__, release] if release else [value.__bases__, _members(value)],
                ]
            case types.FunctionType():
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                release = _release(value.__globals__.get("__name__", ""))
                if release and _is_importable(value):
                    return [value.__module__, value.__qualname__, release]
                used = release or list(_names_used(value.__code__, value.__globals__))
                return [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), cells, used]
            case types.BuiltinFunctionType() if release := _release(value.__module__ or ""):
                return [value.__module__, value.__qualname__, release]
            case property():
                return [value.fget, value.fset]
            case functools.cached_property():
                return [value.func]
            case types.MethodType():
                return [value.__self__, value.__func__]
            case os.PathLike():
                return [os.fspath(value)]
        if callable(getattr(type(value), "__get__", None)) and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]  # It is a static or a class method, or a cached or a compiled function.
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # It is a global of its module, such as a compiled function.
            module = getattr(value, "__module__", None) or type(value).__module__
            return [reduced, module, _release(module) or type(value)]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _members(namespace: Any) -> list[tuple[str, Any]]:
    return [(name, member) for name, member in sorted(vars(namespace).items()) if name not in _BOOKKEEPING]


def _is_importable(definition: Any) -> bool:
    """Return whether a class or function can be imported by its name, which a decorator's wrapper cannot."""
    if definition.__module__ == "builtins":
        return isinstance(definition, type)
    found: Any = sys.modules.get(definition.__module__)
    for name in definition.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is definition


def _names_used(code: types.CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Yield the globals that a function reads, and the modules that it imports."""
    level = 0
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
            yield namespace[step.argval]
        elif step.opname == "IMPORT_NAME":
            yield importlib.import_module("." * level + step.argval, namespace.get("__package__"))
        elif isinstance(step.argval, types.CodeType):
            yield from _names_used(step.argval, namespace)
        elif step.opname in ("LOAD_CONST", "LOAD_SMALL_INT") and isinstance(step.argval, int):
            level = step.argval  # An import's number of leading dots is the last integer before it.


def is_users_module(name: str) -> bool:
    """Return whether a loaded module is Python source outside msdsim, the standard library and installed packages."""
    module = sys.modules.get(name)
    path = str(vars(module).get("__file__")) if isinstance(module, types.ModuleType) and module.__name__ == name else ""
    return (
        path.endswith(".py")
        and not path.startswith(_INSTALLED)
        and name.partition(".")[0] not in ("msdsim", "__main__")
    )


def _release(module: str) -> str | None:
    """Return the version of the installed package that a module belongs to, or None for a user's own code."""
    package = module.partition(".")[0]
    path = getattr(sys.modules.get(module), "__file__", None) or getattr(sys.modules.get(package), "__file__", None)
    if package in sys.stdlib_module_names and (path is None or path.startswith(sysconfig.get_path("stdlib"))):
        return "standard library"
    if package == "__main__" or not (path or "").startswith((*site.getsitepackages(), site.getusersitepackages())):
        return None
    return _installed_version(package)


@functools.cache
def _installed_version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:  # Its distribution has another name, and that search is slow.
        names = importlib.metadata.packages_distributions().get(package, [])
        return " ".join(map(importlib.metadata.version, sorted(names))) or None
