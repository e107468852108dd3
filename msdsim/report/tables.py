"""Format a table as text, HTML, Markdown or CSV. A user's text is escaped, so it is never read as markup."""

import csv
import html
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import flint

from msdsim.base.balls import AS_GOOD_AS_ZERO, Ball, known_digits
from msdsim.base.files import one_line, spreadsheet_text

Cell = str | int | float | None
Column = tuple[str, Sequence[Cell]]  # A heading, and the cells below it.


def shown(cell: Cell, digits: int = 9) -> str:
    """Return a cell as text, with a float rounded to this many significant digits and a dash for None."""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.{digits}g}"
    return "-" if cell is None else one_line(str(cell))


def shown_ball(ball: Ball | None, most_digits: int) -> str:
    """Return only the digits of a ball that are known. If none is known, return an upper bound on its size."""
    if ball is None:
        return shown(None)
    if ball.contains(0) and ball.rad() < AS_GOOD_AS_ZERO:
        return "0"
    if digits := min(most_digits, known_digits(ball)):
        centre = float(ball.mid())  # Past the range of doubles, flint prints it.
        return shown(centre, int(digits)) if abs(centre) > 1e-300 else ball.mid().str(int(digits), radius=False)
    return f"< {1.05 * float(abs(ball).upper()):.2g}"  # The factor keeps the rounded bound above the true one.


def shown_within(value: float | None, uncertainty: float | None, most_digits: int = 9) -> str:
    """Return only the digits of a value that are known, given a bound on its error."""
    if value is None or uncertainty is None:
        return shown(value, most_digits)
    return shown_ball(flint.arb(value, uncertainty), most_digits)


def shown_estimate(value: float | None, standard_error: float | None, most_digits: int = 9) -> str:
    """Return an estimate down to the place of its standard error's first digit, with any zeros at its end.

    Rounding then moves it by at most half a standard error. An estimate within one standard error of 0 is a bound.
    """
    if value is None or not standard_error or abs(value) <= standard_error:
        return shown_within(value, standard_error, most_digits)
    digits = math.floor(math.log10(abs(value))) + 1 - math.floor(math.log10(standard_error))
    if digits > most_digits:
        return shown(value, most_digits)
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def field_columns(records: Sequence[object], *names: str) -> list[Column]:
    """Return a column for each of these fields of the records, with the field's name as its heading."""
    return [(name, [getattr(record, name) for record in records]) for name in names]


@dataclass(frozen=True)
class Table:
    """A table keeps its cells' full values, and rounds them to `digits` only where a person reads them."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    digits: int = 9

    @classmethod
    def from_columns(cls, columns: Sequence[Column], digits: int = 9) -> Self:
        header, cells = zip(*columns, strict=True)
        return cls(header, list(zip(*cells, strict=True)), digits)

    def _cells(self) -> list[list[str]]:
        return [list(self.header), *([shown(cell, self.digits) for cell in row] for row in self.rows)]

    def text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

    def markdown(self) -> str:
        header, *rows = ([cell.replace("|", "\\|") for cell in row] for row in self._cells())
        return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])

    def html(self, row_classes: Sequence[str] | None = None) -> str:
        header, *rows = ([html.escape(cell).replace("$", "<span>$</span>") for cell in row] for row in self._cells())
        openings = [f'<tr class="{name}">' for name in row_classes] if row_classes else ["<tr>"] * len(rows)
        body = "\n".join(
            f"{opening}<td>{'</td><td>'.join(row)}</td></tr>" for opening, row in zip(openings, rows, strict=True)
        )
        return (
            f"<table>\n<thead><tr><th>{'</th><th>'.join(header)}</th></tr></thead>\n<tbody>\n{body}\n</tbody></table>"
        )

    def csv(self) -> str:
        stream = io.StringIO()
        rows = ([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in self.rows)
        csv.writer(stream, lineterminator="\n").writerows([list(map(spreadsheet_text, self.header)), *rows])
        return stream.getvalue()
