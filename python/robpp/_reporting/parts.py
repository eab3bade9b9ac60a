"""What a report is made of."""

import base64
import io
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.typing import NDArray

from robpp._results.summary import Summary
from robpp._types import Bools, Floats

#: The flagged rows that are listed.
MOST_LISTED = 50
_LONGEST_CELL = 200
_LONGEST_TICK = 24
#: matplotlib's layout of text is not safe in several threads.
_DRAWING = threading.Lock()


class Grid(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


class Picture(NamedTuple):
    png: str
    caption: str


class Section(NamedTuple):
    title: str
    parts: Sequence[str | Grid | Picture]


class Contents(NamedTuple):
    name: str
    finding: list[str]
    warnings: list[str]
    sections: list[Section]


def _text(value: object, longest: int = _LONGEST_CELL) -> str:
    text = f"{value:.3g}" if isinstance(value, float) else str(value)
    return text if len(text) <= longest else text[: longest - 3] + "..."


def grid(header: Sequence[str], rows: Iterable[Sequence[object]], *notes: str) -> Grid:
    return Grid([*map(_text, header)], [[*map(_text, row)] for row in rows], notes)


def grid_of(summary: Summary) -> Grid:
    return grid(summary._rows[0], summary._rows[1:], *summary._notes)


def _shorten_labels(ax: Axes) -> None:
    """Long names would leave the plot no room. The tables have them whole."""
    ticks = [label.get_text() for label in ax.get_xticklabels()]
    if max(map(len, ticks), default=0) > _LONGEST_TICK:
        ax.set_xticklabels([_text(tick, _LONGEST_TICK) for tick in ticks], parse_math=False)
    legend = ax.get_legend()
    for text in [
        *ax.texts,
        ax.xaxis.label,
        ax.yaxis.label,
        *(legend.get_texts() if legend else []),
    ]:
        text.set_text(_text(text.get_text(), 3 * _LONGEST_TICK))


def _on_paper(figure: Figure) -> Axes:
    """Black on white, whatever the user's style is. Its fonts stay, as their labels need them."""
    ax = figure.add_subplot(facecolor="white")
    ax.xaxis.label.set_color("black")
    return ax


def picture(draw: Callable[..., Axes], caption: str, *arguments: Any, **options: Any) -> Picture:
    """Drawn apart from pyplot, with no change to matplotlib's settings."""
    with _DRAWING, io.BytesIO() as file:
        figure = Figure((7.5, 3.9), dpi=130, facecolor="white", layout="constrained")
        canvas = FigureCanvasAgg(figure)
        _shorten_labels(draw(*arguments, **options, ax=_on_paper(figure)))
        for ax in figure.axes:
            ax.tick_params(which="both", colors="black")
            ax.spines[:].set_edgecolor("black")
        for text in figure.findobj(Text):
            text.set(color="black", usetex=False)
        canvas.print_png(file)  # type: ignore[no-untyped-call]
        return Picture(base64.b64encode(file.getvalue()).decode(), caption)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def agreeing(count: int, one: str, several: str) -> str:
    """The form of some words that goes with this count."""
    return one if count == 1 else several


def worst(flagged: Bools, extremity: Floats) -> tuple[NDArray[np.intp], list[str]]:
    """The flagged rows to list, the furthest first, and a note if there are more."""
    rows = np.flatnonzero(flagged)
    note = f"These are the furthest {MOST_LISTED} of {counted(len(rows), 'flagged row')}."
    listed = rows[np.argsort(-extremity[rows], kind="stable")[:MOST_LISTED]]
    return listed, [note] * (len(rows) > MOST_LISTED)


def row_label(index: Any, row: int) -> str:
    return str(row if index is None else index[row])
