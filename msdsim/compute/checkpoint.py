"""Save finished work in checkpoints that survive a kill at any moment.

A folder holds `job.json`, which names the job, and parts. A part is a NumPy archive of finished tiles with their
results. It is renamed into place whole, and its name carries its SHA-256.

A job's name is a fingerprint of a few of its arrays. It is fixed by the format, and two jobs can share it. So a job may
also give a digest of its whole problem, which each part then records, and a part with another digest is refused.
"""

from __future__ import annotations

import hashlib
import io
import json
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from msdsim.base.digest import digest
from msdsim.base.errors import InputError, log
from msdsim.base.files import PathLike, write_file
from msdsim.base.modular import Array

FORMAT_VERSION = 2
SAVE_SECONDS = 2.0


def fingerprint(*parts: object) -> str:
    """Return a hash of arrays and plain values. Doubles count to 13 decimals, as machines differ in their last bits."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            if part.dtype.kind in "fc":
                part = np.rint(1e13 * np.stack([part.real, part.imag]))
            hashed.update(repr(part.shape).encode() + np.ascontiguousarray(part, "<i8").tobytes())
        else:
            hashed.update(repr(part).encode())
    return hashed.hexdigest()


def job_in(dimension: int, *parts: object) -> str:
    """Return the name of a job, which ends in the dimension, since the same rows are another job in another dimension.

    Version 1 of the format stored the fingerprint alone, so the dimension is kept outside it.
    """
    return f"{fingerprint(*parts)}:{dimension}"


def with_problem(job: str, *problem: object) -> str:
    """Return a job's name, extended by the digest of everything that its tiles depend on."""
    return f"{job}#{digest(*problem)}"


class Checkpoint:
    """A checkpoint stores the result of each tile as rows of an array. With no folder it does nothing."""

    def __init__(self, folder: PathLike | None, job: str, description: str) -> None:
        self._folder = None if folder is None else Path(folder)
        self._unsaved: list[tuple[Sequence[int], Array]] = []
        self._saved_at = time.monotonic()
        self.done: set[int] = set()
        name, _, self._problem = job.partition("#")
        if self._folder is not None:
            _claim(self._folder, name, description)

    def __enter__(self) -> Checkpoint:
        return self

    def __exit__(self, *_: object) -> None:
        self._save()

    def restore(self) -> Iterator[Array]:
        """Yield the rows of each undamaged part, and add its tiles to `done`."""
        if self._folder is None:
            return
        for path in sorted(self._folder.glob("part-*.npz")):
            content = path.read_bytes()
            if path.name != _part_name(content):
                log.warning(f"The checkpoint part {path} is damaged. Its work will be done again.")
                continue
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                tiles = set(archive["tiles"].tolist())
                rows = archive["rows"]
                problem = str(archive.get("problem", self._problem))  # Older parts are known by the job's name alone.
            if problem != self._problem:
                raise InputError(
                    f"{self._folder} is the checkpoint of another job, which differs from this one in a rate, an angle "
                    "or the plan. Give another folder."
                )
            if self.done.isdisjoint(tiles):  # Two runs at once may both have saved a tile.
                self.done |= tiles
                yield rows

    def record(self, tiles: int | range, rows: Array) -> None:
        """Store the rows of one tile, or of several tiles together. They are written every few seconds."""
        if self._folder is not None:
            self._unsaved.append(([tiles] if isinstance(tiles, int) else tiles, rows))
            if time.monotonic() - self._saved_at > SAVE_SECONDS:
                self._save()

    def _save(self) -> None:
        if self._folder is not None and self._unsaved:
            unsaved = self._unsaved
            self._unsaved = []
            tiles = [tile for tiles, _ in unsaved for tile in tiles]
            rows = np.concatenate([rows for _, rows in unsaved])
            archive = io.BytesIO()
            np.savez(archive, tiles=np.array(tiles, np.int64), rows=rows, problem=self._problem)
            content = archive.getvalue()
            write_file(self._folder / _part_name(content), content)
        self._saved_at = time.monotonic()


def stored_description(folder: PathLike | None) -> str | None:
    """Return the description of the job that a folder holds, or None. `_claim` reports a damaged folder."""
    try:
        return None if folder is None else json.loads((Path(folder) / "job.json").read_bytes())["description"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _part_name(content: bytes) -> str:
    return f"part-{hashlib.sha256(content).hexdigest()[:32]}.npz"


def _claim(folder: Path, job: str, description: str) -> None:
    """Mark an empty folder as this job's, and refuse a folder that belongs to another job."""
    path = folder / "job.json"
    if not path.exists():
        if any(folder.glob("part-*.npz")):
            raise InputError(f"{folder} holds checkpoint parts but no job.json. Give an empty folder.")
        write_file(path, json.dumps({"version": FORMAT_VERSION, "job": job, "description": description}))
        return
    try:
        owner = json.loads(path.read_bytes())
        version = owner["version"]
        owner_job = owner["job"]
        owner_description = owner["description"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, so its job is unknown. Give an empty folder.") from error
    if version not in (1, FORMAT_VERSION):
        raise InputError(f"{path} has format {version}, from a later msdsim. Upgrade, or give an empty folder.")
    if owner_job != (job.partition(":")[0] if version == 1 else job):
        how = "with other inputs" if owner_description == description else f"and this one is: {description}"
        raise InputError(
            f"{folder} is the checkpoint of another job ({owner_description}, {how}). Give another folder."
        )
