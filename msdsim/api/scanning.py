"""Provide `scan`, which ranks many codes and can save and resume its results."""

import functools
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from msdsim.api.loading import load_code
from msdsim.api.public import public
from msdsim.api.sources import CodeSource, StateSource
from msdsim.api.values import probabilities
from msdsim.base import limits
from msdsim.base.errors import InputError, log, option, silenced
from msdsim.base.files import PathLike, naming, one_line, require_writable
from msdsim.codes.random_codes import random_codes
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.checkpoint import fingerprint
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.experiments.recipe import Recipe
from msdsim.protocol.state_reader import read_state, read_target
from msdsim.results.scan import Scan
from msdsim.results.scan_file import load_rows, save_rows
from msdsim.studies.scans import ScanRow, blank_row, cyclic_family, evaluate_code, ranked, round_key


@public()
def scan(
    folder: PathLike | Iterable[CodeSource] | None = None,
    *,
    cyclic: int | None = None,
    random: int | None = None,
    length: int | None = None,
    linear: bool = False,
    seed: int = 0,
    by_attractor: bool = False,
    eps: float = 0.01,
    path: PathLike | None = None,
    dimension: int | None = None,
    layout: str | None = None,
    state: StateSource | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Scan:
    """Rank codes by their distillation threshold.

    The codes may be the files in a folder, any codes in Python, random codes, or all cyclic codes up to some length. A
    small code that is given in Python or drawn at random is skipped if it has the same distillation map as an earlier
    one.

    Args:
        folder: A folder of code files, or an iterable of codes.
        cyclic: In place of `folder`, take every Hermitian self-orthogonal cyclic code up to this length.
        random: In place of `folder`, draw this many random codes with one output.
        length: The length of the random codes.
        linear: Draw random codes that are linear over GF(d²).
        seed: The seed of the random codes.
        by_attractor: Rank each code by its best attractor, in place of one `state`.
        eps: The input error at which the success probability and the cost are evaluated.
        path: Write this CSV file as the scan goes, and resume from it. Several scans may share it.
        dimension: The prime dimension of the qudits, if a file does not give it.
        layout: The meaning of a plain matrix's columns, such as `xz` or `css`.
        state: The state to distil.
        workers: The number of threads. The default is one for each core.
        scheduler: Run on the Dask cluster at this address.

    Returns:
        A row for each code, with the best first. The row of a file that cannot be read gives the reason as `error`.

    Examples:
        >>> import msdsim
        >>> msdsim.scan(cyclic=7).codes[0].name
        'qr:5'
    """
    if sum(family is not None for family in (folder, cyclic, random)) != 1:
        raise InputError(f"Give either a FOLDER of code files or {option('cyclic', 'N')} or {option('random', 'N')}.")
    if (random is None) != (length is None) or (linear and random is None) or (by_attractor and state is not None):
        raise InputError(
            f"{option('length')} and {option('linear', True)} go with {option('random')}, which needs a length. "
            f"{option('by_attractor', True)} takes no {option('state')}."
        )
    probabilities(option("eps"), eps)
    limits.require_dimension(dimension or 2)
    require_writable(path)
    resources = Resources(workers, scheduler=scheduler)
    resources.require_reachable()
    target = None if state is None else read_state(state)
    settings = f"eps={eps!r} state={target and fingerprint(target.values.round(12).tolist())[:8]}"
    settings += " by attractor" * by_attractor
    saved = {row.key: row for row in load_rows(path, settings) if not row.error} if path is not None else {}

    is_given = folder is not None and not isinstance(folder, str | os.PathLike)
    sources: Iterable[StabilizerCode | ScanRow]
    if cyclic is not None:
        sources = cyclic_family(cyclic, dimension or 2)
    elif random is not None:
        sources = random_codes(random, length or 0, dimension or 2, linear, seed)
    elif isinstance(folder, str | os.PathLike):
        sources = _files(Path(folder), path, dimension, layout)
    else:
        sources = _given(folder or [], dimension, layout)
    keys, rows, waiting = [], {}, {}
    rounds: set[str | None] = set()
    dropped = 0
    for source in sources:
        row = source if isinstance(source, ScanRow) else blank_row(source)
        if isinstance(source, StabilizerCode) and (is_given or random is not None):
            if (key := round_key(source)) and key in rounds:
                dropped += 1
                continue
            rounds.add(key)
            row = replace(row, generators=",".join(source.generators.labels()))
        keys.append(row.key)
        if isinstance(source, StabilizerCode) and row.key not in saved:
            waiting[row.key] = source
        rows[row.key] = replace(saved.get(row.key, row), name=row.name, generators=row.generators)
    pending = set(waiting)
    next_save = 0.0
    recipe = Recipe(None if state is None else read_target(state))
    work = functools.partial(evaluate_code, eps=eps, find_target_for=None if by_attractor else recipe.choose_target)

    def save() -> None:
        if path is not None:
            save_rows(path, (row for key, row in rows.items() if key not in pending), settings)

    try:
        with Progress("Scan") as progress:
            for _, row in run_tiles(work, waiting.values(), resources):
                rows[row.key] = replace(row, generators=rows[row.key].generators)
                pending.discard(row.key)
                progress.update(1 - len(pending) / len(waiting))
                # Each save rewrites the whole file, so saves are spaced to take at most a tenth of the time.
                if (started := time.monotonic()) >= next_save:
                    save()
                    next_save = started + 10 * (time.monotonic() - started)
    finally:
        save()
    return Scan(
        eps,
        sum(key not in waiting and not rows[key].error for key in keys),
        dropped,
        ranked(rows[key] for key in keys),
        str(Path(folder)) if isinstance(folder, str | os.PathLike) else "",
    )


def _given(codes: Iterable[CodeSource], dimension: int | None, layout: str | None) -> Iterator[StabilizerCode]:
    """Yield the codes that are given in Python. One that has no name of its own is named by its position."""
    for number, source in enumerate(codes):
        with naming(f"Code {number} of the scan"), silenced():
            code = load_code(source, dimension, layout)
        yield (
            code
            if isinstance(source, str | os.PathLike) or hasattr(source, "name")
            else replace(code, name=f"code-{number}")
        )


def _files(
    folder: Path, output: PathLike | None, dimension: int | None, layout: str | None
) -> Iterator[StabilizerCode | ScanRow]:
    """Yield the code in each file, or a row with the error if it cannot be read, so that the scan goes on."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give one that holds code files.")
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        is_output = output is not None and os.path.realpath(output) == os.path.realpath(path)
        if path.is_file() and not is_output and not any(part.startswith(".") for part in name.parts):
            try:
                yield replace(load_code(path, dimension, layout), name=one_line(str(name)))
            except InputError as error:
                log.warning(one_line(str(error)))
                yield ScanRow(
                    one_line(str(name)),
                    "k" + fingerprint(str(name))[:16],
                    error=str(error).removeprefix(f"{path}: "),
                )
