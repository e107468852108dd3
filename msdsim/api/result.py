"""What every result can do: become a dictionary, print as text, and display in Jupyter.

A field with `repr=False` is for Python alone, and stays out of the JSON.
"""

import dataclasses
import html
from typing import Any

from msdsim.base.files import one_line
from msdsim.base.version import __version__
from msdsim.report.tables import Table

Block = Table | str
UNPROVED = "The enumerator behind these figures is NOT proved."


@dataclasses.dataclass(frozen=True)
class Result:
    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, less the command and its arguments."""
        return {"version": __version__, "engine": None} | _plain(self)

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def _failed(self) -> bool:
        """Whether the command exits with status 1."""
        return False

    def _exit_status(self) -> int:
        return 1 if self._failed() else 0

    def __str__(self) -> str:
        blocks = self._blocks()
        parts = [f"\n{block.text()}\n" if isinstance(block, Table) else one_line(block) for block in blocks]
        return "\n".join(parts).replace("\n\n\n", "\n\n").strip("\n")

    def _repr_html_(self) -> str:
        blocks = (b.html() if isinstance(b, Table) else f"<p>{html.escape(b)}</p>" for b in self._blocks())
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(blocks) + "</div>"


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = (field.name for field in dataclasses.fields(value) if field.repr)
        return {name: _plain(getattr(value, name)) for name in fields}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
