"""Load and save finished enumerators, both those that ship with the package and those in the user's cache.

Both are folders of JSON records in one format. A record is checked whenever it is read: against its
checksum, against the code that it claims to describe, and against the MacWilliams identity.
"""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msdsim.base import modular
from msdsim.base.errors import InputError, log
from msdsim.base.files import cache_folder, write_file
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.checkpoint import fingerprint
from msdsim.enumerators.identities import is_stabilizer_distribution

FORMAT_VERSION = 1
SHIPPED = Path(__file__).with_name("shipped")


@dataclass(frozen=True)
class Enumerator:
    """This is a stabilizer group's weight distribution, with the command that computed it and the time it took."""

    weights: list[int]
    method: str
    seconds: float
    command: str
    source: str = "computed"


def load(code: StabilizerCode) -> Enumerator | None:
    key = _key(code)
    return _read(SHIPPED / f"{key}.json", code, key) or _read(cache_folder() / f"{key}.json", code, key)


def save(code: StabilizerCode, enumerator: Enumerator) -> None:
    key = _key(code)
    record = {"version": FORMAT_VERSION, "key": key, "proved": True} | dataclasses.asdict(enumerator)
    del record["source"]
    try:
        write_file(cache_folder() / f"{key}.json", json.dumps(record | {"checksum": _checksum(record)}) + "\n")
    except InputError as error:
        log.warning(f"The result is not cached. {error} Set MSDSIM_CACHE to a writable folder.")


def _key(code: StabilizerCode) -> str:
    if code.is_quadratic_residue:
        return f"qr-{code.n}-{code.dimension}"
    return fingerprint(code.dimension, modular.row_basis(code.generators.vectors, code.dimension))[:32]


def _checksum(record: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()


def _read(path: Path, code: StabilizerCode, key: str) -> Enumerator | None:
    """Return the record's enumerator, or None if the record is missing, is damaged, or belongs to another code."""
    try:
        record = json.loads(path.read_bytes())
        if record["version"] > FORMAT_VERSION:
            log.warning(f"{path} is from a later msdsim, and is ignored. Upgrade to use it.")
            return None
        weights = record["weights"]
        if (
            record.pop("checksum") == _checksum(record)
            and record["key"] == key
            and record["proved"] is True
            and len(weights) == code.n + 1
            and is_stabilizer_distribution(weights, code.dimension, len(code.generators))
        ):
            return Enumerator(weights, record["method"], record["seconds"], record["command"], "stored")
    except OSError:
        return None
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    log.warning(f"{path} is damaged, and is ignored. The enumerator will be computed again.")
    return None
