"""The tables as a LaTeX document. It is ASCII, defines no macro, and needs only booktabs and graphicx."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from optimizer.study.report.tables import Cell, Section, Table
from topologies.wording import printable

_LONGEST_CELL = 80
"""TeX cannot measure a table that is wider than about five metres."""
_SYMBOLS = {
    **{each: f"\\{each}" for each in "#$%&_{}"},
    # After the end of a row, these would be read as its options.
    **{each: f"{{{each}}}" for each in "[]*"},
    **{each: f"\\texttt{{\\char{ord(each)}}}" for each in '"`^'},
    **{each: f"${each}$" for each in "<>|"},
    **{"\\": r"$\backslash$", "~": r"$\sim$", "−": "$-$", "†": r"$\dagger$", "…": r"\dots{}"},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def escape(text: str) -> str:
    r"""Escape text for LaTeX. A character that the default fonts lack is written as its code point.

    >>> print(escape("50% é_1 --網"))
    50\% \'{e}\_1 -{}-(U+7DB2)
    """
    escaped = "".join(map(_character, unicodedata.normalize("NFC", printable(text))))
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)


def _character(character: str) -> str:
    if character.isascii() or character in _SYMBOLS:
        return _SYMBOLS.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"(U+{ord(character):04X})"


def latex_document(title: str, sections: Sequence[Section]) -> bytes:
    lines = [
        r"% Format 1. Each table can be copied into a document that loads booktabs and graphicx.",
        r"\documentclass{article}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
        rf"\section*{{{escape(title)}}}",
        # LaTeX can hold only so many floats at a time.
        *(f"\n{_table(table)}\n\\clearpage" for section in sections for table in section.tables),
        "\n\\end{document}\n",
    ]
    return "\n".join(lines).encode("ascii")


def _table(table: Table) -> str:
    lines = [
        r"\begin{table}[!ht]",
        r"\centering",
        rf"\caption{{{escape(f'{table.title}. {table.note}'.strip())}}}",
        r"\medskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        r"\toprule",
        _row(map(Cell, table.header)),
        r"\midrule",
        *map(_row, table.rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def _row(cells: Iterable[Cell]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(cell: Cell) -> str:
    text = escape(
        cell.text if len(cell.text) <= _LONGEST_CELL else f"{cell.text[: _LONGEST_CELL - 21]}…{cell.text[-20:]}"
    )
    return rf"\textbf{{{text}}}" if cell.best else text
