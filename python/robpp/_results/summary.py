"""A small table that prints in a terminal and renders in a notebook."""

import html
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from robpp._results.frames import make_frame
from robpp._types import Data

MOST_ROWS = 24


class Share(float):
    """A number that is shown as a percentage."""


class Span(NamedTuple):
    """An interval."""

    low: float
    high: float


def _cell(value: object) -> str:
    if isinstance(value, Span):
        return " to ".join(_cell(end) if isinstance(end, Share) else f"{end:.3g}" for end in value)
    if isinstance(value, Share):
        return f"{value:.1%}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class Summary:
    """What ``summary()`` returns: ``str()`` gives text, and notebooks show HTML."""

    #: All rows as they were given; an earlier format has only their text.
    _values: list[Sequence[Any]] | None = None

    def __init__(
        self,
        title: str,
        header: Sequence[object],
        rows: Iterable[Sequence[object]],
        notes: Sequence[str] = (),
    ) -> None:
        self._values = [tuple(row) for row in rows]
        body = [[_cell(value) for value in row] for row in self._values]
        hidden = len(body) - MOST_ROWS
        self._title = title
        self._rows = [[_cell(name) for name in header], *body[:MOST_ROWS]]
        self._notes = [f"... and {hidden} more rows"] * (hidden > 0) + list(notes)

    def to_frame(self) -> Data:
        """All rows as a pandas frame of unrounded numbers, with the first column as its index.

        Returns
        -------
        pandas.DataFrame
        """
        header, *text = self._rows
        rows: list[Any] = text if self._values is None else self._values
        columns: dict[str, Any] = {}
        for j, name in enumerate(header[1:], 1):
            cells = [row[j] for row in rows]
            if cells and isinstance(cells[0], Span):
                ends = [f"{header[j - 1]} {end}" for end in Span._fields]
                columns.update(zip(ends, np.transpose(cells), strict=True))
            else:
                is_shared = header.count(name) > 1
                columns[f"{header[j - 1]} {name}" if is_shared else name] = np.array(cells)
        # Labels that are tuples would become the levels of an index.
        names: Any = [row[0] for row in rows]
        if any(isinstance(name, tuple) for name in names):
            names = np.fromiter(names, dtype=object)
        frame = make_frame(columns, "pandas", names)
        return frame.rename_axis(header[0] or None)

    def __repr__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self._rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in self._rows
        ]
        return "\n".join([self._title, lines[0], "-" * len(lines[0]), *lines[1:], *self._notes])

    def _repr_html_(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        head, body = line(self._rows[0], "th"), "".join(line(row, "td") for row in self._rows[1:])
        notes = "".join(f"<div>{html.escape(note)}</div>" for note in self._notes)
        # The classes keep MathJax from reading a name with dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(self._title)}</b>'
            f"<table><thead>{head}</thead><tbody>{body}</tbody></table>{notes}</div>"
        )
