"""A small table that prints in a terminal and renders in a notebook."""

import html
from collections.abc import Iterable, Sequence

_MOST_ROWS = 24


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class Summary:
    """What ``summary()`` returns: ``str()`` gives text, and notebooks show HTML."""

    def __init__(
        self,
        title: str,
        header: Sequence[object],
        rows: Iterable[Sequence[object]],
        notes: Sequence[str] = (),
    ) -> None:
        body = [[_cell(value) for value in row] for row in rows]
        hidden = len(body) - _MOST_ROWS
        self._title = title
        self._rows = [[_cell(name) for name in header], *body[:_MOST_ROWS]]
        self._notes = [f"... and {hidden} more rows"] * (hidden > 0) + list(notes)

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
