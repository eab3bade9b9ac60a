"""Why a table holds text, and what to do about it. Mostly a file was read the wrong way."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from robpp._input.cells import number_in
from robpp._running.reports import Part

LABELS = "drop it or make it the index, as only measurements can be analysed"
#: Enough rows to tell numbers with a stray text from labels.
_PROBED_ROWS = 200
#: Titles, names and units take no more lines than this.
_HEADING_ROWS = 10
#: More words than these are labels, and no instrument's codes.
_MOST_WORDS = 8
_COMMA_NUMBER = re.compile(r"\s*[-+\u2212]?[\d.\s]*,[\d,.]*\d([eE][-+]?\d+)?\s*")
_GROUPED_NUMBER = re.compile(r"\s*[-+\u2212]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d+)?\s*")
_DRESSED_NUMBER = re.compile(r"\s*[^\w\s]{0,3}\s?\d[\d.,]*\s?[^\d\s_]{0,6}\s*")
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|")
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}


def _is_text(value: object) -> bool:
    try:
        number_in(value)
    except (TypeError, ValueError):
        return True
    return False


def _is_number(value: object) -> bool:
    """Also with a decimal comma, which is a second fault of the same file."""
    if _is_text(value):
        return bool(_COMMA_NUMBER.fullmatch(str(value)))
    return number_in(value) == number_in(value)


def _is_mostly_numbers(column: NDArray[Any]) -> bool:
    cells = [cell for cell in column[:_PROBED_ROWS].tolist() if _is_text(cell) or _is_number(cell)]
    return 2 * sum(map(_is_number, cells)) > len(cells)


def separator_remedy(name: object) -> str | None:
    """If the name of a table's only column is a whole header."""
    found = next((mark for mark in ";\t|" if mark in str(name)), None)
    return found and _read_with(found)


def _read_with(separator: str) -> str:
    return f"read the file again with sep={_SEPARATORS[separator]} (polars: separator=)"


def _separator_in(text: str, name: object, is_alone: bool) -> str | None:
    """What parts the numbers of a whole line that was read as one cell."""
    for mark in _SEPARATORS if is_alone else ";\t|":
        pieces = [piece.strip('"') for piece in text.split(mark) if piece.strip()]
        numbers = sum(map(_is_number, pieces))
        # Commas and spaces also stand within one number, but then not in the header.
        is_plain = mark in str(name) or (numbers > 2 and not _GROUPED_NUMBER.fullmatch(text))
        if len(pieces) > 1 and 2 * numbers >= len(pieces) and (is_plain or mark not in ", "):
            return mark
    return None


def _is_line_of_text(columns: Sequence[NDArray[Any]], row: int) -> bool:
    """Whether half of the columns of numbers, and more than one, have text there."""
    numeric = [column for column in columns if _is_mostly_numbers(column)]
    texts = sum(_is_text(column[row]) and not _is_number(column[row]) for column in numeric)
    return texts > 1 and 2 * texts >= len(numeric)


def _status_words(column: NDArray[Any], name: object, text: str) -> list[str]:
    """The words that stand in place of a column's numbers, if ``text`` is one that recurs.

    A header and its units recur too where files were joined, but then so does the name.
    """
    cells = Counter(cell for cell in column.tolist() if isinstance(cell, str))
    words = [cell for cell in cells if _is_text(cell) and not _is_number(cell)]
    has_numbers = any(map(_is_number, column.tolist()))
    is_status = cells[text] > 1 and text in words and str(name) not in cells and has_numbers
    return words if is_status and len(words) <= _MOST_WORDS else []


def _missing_remedy(words: list[str]) -> str:
    return f"read it as missing with na_values={words!r} (polars: null_values=)"


def _heading_remedy(row: int, names: Sequence[Any]) -> str:
    if 2 * sum(bool(_UNNAMED.fullmatch(str(name))) for name in names) >= len(names):
        return (
            "the file has a title above its header; read it again with "
            f"header={row + 1} (polars: skip_rows=)"
        )
    return (
        "it is a row of units, or the header below a title; drop the rows up to it, or read the "
        "file again with skiprows= (polars: skip_rows_after_header= or skip_rows=)"
    )


def text_problem(
    columns: Sequence[NDArray[Any]], names: Sequence[Any], row: int, place: int
) -> list[Part]:
    """The message for the first text, in ``columns[place]`` at ``row``."""
    column, text = columns[place], str(columns[place][row])
    probed = columns[:: 1 + len(columns) // _PROBED_ROWS]
    last = str(column[min(len(column), _PROBED_ROWS) - 1])
    is_alone = len(columns) == 1

    def about_column(problem: str) -> list[Part]:
        return [("column", place), ("words", f" {problem}")]

    def about_cell(remedy: str) -> list[Part]:
        cell: list[Part] = [("row", row), ("words", f" holds the text {text!r}; {remedy}")]
        return about_column("is not numeric: ") + cell

    def about_row(line: int, remedy: str) -> list[Part]:
        return [("row", line), ("words", f" holds text in place of numbers: {remedy}")]

    for line in text, last:
        if mark := _separator_in(line, names[place], is_alone):
            return about_column(f"holds whole lines, such as {line[:40]!r}; {_read_with(mark)}")
    if not _GROUPED_NUMBER.fullmatch(text) and (words := _status_words(column, names[place], text)):
        return about_cell(
            f"it recurs there; if it marks a failed reading, {_missing_remedy(words)}"
        )
    # A spreadsheet's errors start with this sign, and can fill a row as well.
    if not text.startswith("#"):
        heading = range(min(_HEADING_ROWS, len(column)))
        is_first = row < _HEADING_ROWS and not any(map(_is_number, column[:row].tolist()))
        if is_first and (lines := [i for i in heading if _is_line_of_text(probed, i)]):
            return about_row(lines[-1], _heading_remedy(lines[-1], names))
        if _is_line_of_text(probed, row):
            return about_row(row, "it is a repeated header or a note; drop that row")
    if _COMMA_NUMBER.fullmatch(text):
        return about_column(
            f"holds numbers as text with a comma, such as {text!r}; read the file again with "
            "decimal=',' (polars: decimal_comma=True), or thousands=',' if it groups digits"
        )
    if _GROUPED_NUMBER.fullmatch(text):
        return about_cell("read the file again with the mark between its digits as thousands=")
    if _is_mostly_numbers(column) or text.startswith("#"):
        if row == 0 and not text.startswith(("#", "<", ">")):
            return about_cell(
                "if that row is a header or units, read the file again with skiprows=, and "
                f"otherwise correct the cell, or {_missing_remedy([text])}"
            )
        return about_cell(f"correct that cell, or {_missing_remedy([text])}")
    if _DRESSED_NUMBER.fullmatch(text) and _DRESSED_NUMBER.fullmatch(last):
        return about_cell(f"if that is a number with a unit or a sign, strip it; else {LABELS}")
    return about_cell(LABELS)
