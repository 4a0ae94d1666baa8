"""Rows of text as an aligned table, CSV, Markdown or LaTeX. Users' text stays text in each."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

FORMATS = ("table", "csv", "markdown", "latex")

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?( \([\d.e+-]+\))?|-?inf")
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # after \\ they would be read as its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


@dataclass(frozen=True)
class Table:
    """A header and rows of text. CSV leaves out the title and the notes."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    notes: Sequence[str] = ()

    def render(self, format: str = "table") -> str:
        """The table in one of the `FORMATS`."""
        writers = {"table": _aligned, "csv": _csv, "markdown": _markdown, "latex": _latex}
        return writers[format](self)


def printable(text: str) -> str:
    """`text` on one line, without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in text)


def _numeric_columns(table: Table) -> list[bool]:
    return [
        all(row[k] in ("", "-") or _NUMBER.fullmatch(row[k]) for row in table.rows)
        for k in range(len(table.header))
    ]


def _aligned(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    sides = [str.rjust if numeric else str.ljust for numeric in _numeric_columns(table)]
    lines = [
        "  ".join(
            side(cell, width) for side, cell, width in zip(sides, row, widths, strict=True)
        ).rstrip()
        for row in rows
    ]
    return _framed(printable(table.title), lines, [printable(note) for note in table.notes])


def _csv(table: Table) -> str:
    def inert(cell: str) -> str:
        # A spreadsheet runs what starts like a formula; an apostrophe marks it as text.
        formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
        return f"'{cell}" if formula and not _NUMBER.fullmatch(cell) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        map(inert, row) for row in (table.header, *table.rows)
    )
    return text.getvalue().removesuffix("\n")


def _markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        return re.sub(r"([\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)

    rows = [list(map(escaped, row)) for row in (table.header, *table.rows)]
    rows.insert(1, ["---:" if numeric else "---" for numeric in _numeric_columns(table)])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return _framed(escaped(table.title), lines, list(map(escaped, table.notes)))


def _latex(table: Table) -> str:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(char, char) for char in printable(text))

    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in (table.header, *table.rows))
    columns = "".join("r" if numeric else "l" for numeric in _numeric_columns(table))
    comments = [f"% {escaped(text)}" for text in (table.title, *table.notes) if text]
    body = [r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([*comments, rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}"])


def _framed(title: str, lines: list[str], notes: list[str]) -> str:
    return "\n\n".join(part for part in (title, "\n".join(lines), "\n".join(notes)) if part)
