"""This module has the base classes that convert a result to a dictionary, to CSV, to text and to HTML.

A field with `repr=False` exists only in Python, and stays out of the JSON.
"""

import dataclasses
import html
import json
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from msdsim.base.errors import import_extra, option
from msdsim.base.files import one_line
from msdsim.base.version import __version__
from msdsim.report.tables import Cell, Table


@dataclasses.dataclass(frozen=True)
class Detail:
    """The `full` blocks are printed only with `--verbose`. Without it, the `brief` ones take their place.

    Whatever bears on how far a figure can be trusted must not be a detail.
    """

    full: Sequence["Block"]
    brief: Sequence["Block"] = ()


Block = Table | str | Detail
Value = TypeVar("Value")
ARBITRARY_BASIS = (
    "These figures DEPEND on which logical qudits are taken as the outputs, and no good choice was found. "
    "Give the logical operators with the code."
)


class Shown:
    """A subclass lists its sentences and tables in `_blocks`, and this class renders them as text or for Jupyter."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def describe(self, verbose: bool = False) -> str:
        """Return the text that the command line prints. `print(result)` shows the same.

        Args:
            verbose: Include the details that `--verbose` adds.

        Returns:
            The answer, followed by the choices that were made to reach it.

        Examples:
            >>> import msdsim
            >>> result = msdsim.analyze("qr:5")
            >>> "fixed point" in result.describe(), "fixed point" in result.describe(verbose=True)
            (False, True)
        """
        blocks = resolve_details(self._blocks(), verbose)
        parts = [f"\n{block.text()}\n" if isinstance(block, Table) else one_line(block) for block in blocks]
        return "\n".join(parts).replace("\n\n\n", "\n\n").strip("\n")

    def __str__(self) -> str:
        return self.describe()

    def _repr_html_(self) -> str:
        blocks = resolve_details(self._blocks(), verbose=False)
        parts = (block.html() if isinstance(block, Table) else f"<p>{html.escape(block)}</p>" for block in blocks)
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def resolve_details(blocks: Sequence[Block], verbose: bool) -> Iterator[Table | str]:
    """Yield the blocks with each detail replaced by its full form or its brief one."""
    for block in blocks:
        if isinstance(block, Detail):
            yield from resolve_details(block.full if verbose else block.brief, verbose)
        else:
            yield block


def verbose_hint(what: str) -> Detail:
    """Return a closing line that tells the reader what `--verbose` would add."""
    how = option("verbose", True)
    return Detail([], [f"{how if how.startswith('-') else '`describe(verbose=True)`'} adds {what}."])


@dataclasses.dataclass(frozen=True)
class Result(Shown):
    """Every result is a frozen dataclass whose public fields are the keys of its JSON.

    Attributes:
        warnings: The warnings of the call that made the result.
    """

    warnings: list[str] = dataclasses.field(default_factory=list, kw_only=True, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints, without the command and its arguments.

        Returns:
            The result as nested dictionaries and lists, with the version of msdsim.

        Examples:
            >>> import msdsim
            >>> msdsim.analyze("qr:5").to_dict()["distance"]
            3
        """
        return {"version": __version__, "engine": None} | plain(self)

    def _failed(self) -> bool:
        """Return whether the command exits with status 1."""
        return False

    def _exit_status(self) -> int:
        return 1 if self._failed() else 0


@dataclasses.dataclass(frozen=True)
class Tabular(Result):
    """A tabular result has rows. A nested key becomes a column such as `sample.shots`, and a list becomes one cell."""

    def _rows(self) -> Sequence[Any]:
        raise NotImplementedError

    def _flat_table(self) -> Table:
        rows = [dict(_cells("", plain(row))) for row in self._rows()]
        header = list(dict.fromkeys(name for row in rows for name in row))
        header = [name for name in header if not any(other.startswith(f"{name}.") for other in header)]
        return Table(header, [[row.get(name) for name in header] for row in rows])

    def to_csv(self) -> str:
        """Return what `--csv` prints.

        Returns:
            A header and one line for each row. Text that a spreadsheet would take for a formula gets a leading
                apostrophe.

        Examples:
            >>> import msdsim
            >>> msdsim.weights("qr:5").to_csv().splitlines()[:2]
            ['weight,stabilizers', '0,1']
        """
        return self._flat_table().csv()

    def to_pandas(self) -> Any:
        """Return the rows as a data frame. This needs the extra `tables`.

        Returns:
            A `pandas.DataFrame` with the columns of the CSV.

        Examples:
            >>> import msdsim
            >>> msdsim.weights("qr:5").to_pandas()["stabilizers"].tolist()
            [1, 0, 0, 0, 15, 0]
        """
        table = self._flat_table()
        return import_extra("pandas", "tables", "to_pandas()").DataFrame(table.rows, columns=table.header)


def with_warnings(result: Value, warnings: list[str]) -> Value:
    """Return a result with these warnings before its own. Any other value is returned as it is."""
    if not (warnings and isinstance(result, Result)):
        return result
    return dataclasses.replace(result, warnings=list(dict.fromkeys([*warnings, *result.warnings])))


def _cells(name: str, value: Any) -> Iterator[tuple[str, Cell]]:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _cells(f"{name}.{key}" if name else key, inner)
    elif value != []:
        yield name, json.dumps(value) if isinstance(value, list) else value


def plain(value: Any) -> Any:
    """Convert dataclasses to dictionaries and tuples to lists, recursively, keeping only the fields of the JSON."""
    if dataclasses.is_dataclass(value):
        fields = (field.name for field in dataclasses.fields(value) if field.repr)
        return {name: plain(getattr(value, name)) for name in fields}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
