"""What the plots share. All text from the user is drawn with ``parse_math=False``."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, to_hex, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from robpp._running import parameters
from robpp._types import Bools, Floats

#: Told apart with any colour vision (Okabe and Ito).
BLUE, GREEN, ORANGE, RED, PURPLE, SKY = (
    "#0072B2",
    "#009E73",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
PALETTE = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
#: Visible on a light and on a dark background.
GREY = "0.5"
#: From this many points, a cloud is drawn as counts on a grid.
_DENSE = 20_000


def axes(ax: Axes | None) -> Axes:
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def component(index: int, count: int) -> int:
    if not 0 <= parameters.integer("component", index) < count:
        raise ValueError(f"there is no component {index}: the fit has {count}, counted from 0")
    return index


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def ink(ax: Axes) -> Any:
    """The colour of its text."""
    return ax.xaxis.label.get_color()


def group_style(index: int, count: int) -> tuple[Any, str]:
    """A colour and a marker that no other of up to 70 groups has."""
    colours = PALETTE if count <= len(PALETTE) else colormaps["tab10"].colors  # type: ignore[attr-defined]
    return to_hex(colours[index % len(colours)]), "oDs^vPX"[index % 7]


def name_axes(ax: Axes, x: str | None, y: str) -> None:
    for side, name in (ax.xaxis, x), (ax.yaxis, y):
        if name is not None:
            note = ", logarithmic where shaded" if side.get_scale() == "symlog" else ""
            side.set_label_text(name + note, parse_math=False)


def bounded(values: Any, typical: Any) -> Floats:
    """With sentinels brought in to where an axis can show them."""
    return np.asarray(np.clip(np.asarray(values), -1e6 * typical, 1e6 * typical))


def fit_axis(ax: Axes, axis: Literal["x", "y"], values: Floats, typical: float) -> None:
    """Turns the axis logarithmic beyond the regular rows, if far ones would crush those."""
    if not (len(values) and (top := np.abs(values).max()) > 25 * typical):
        return
    linear, side = 2 * typical, ax.xaxis if axis == "x" else ax.yaxis
    scale = ax.set_xscale if axis == "x" else ax.set_yscale
    scale("symlog", linthresh=linear, linscale=np.log10(top / linear))
    powers = np.arange(np.ceil(np.log10(2 * linear)), np.log10(top) + 1)
    decades = 10 ** powers[:: -(-len(powers) // 3)]
    near = np.asarray(MaxNLocator(2 if values.min() < 0 else 4).tick_values(0, linear))
    ticks = np.r_[near[near <= linear], decades]
    side.set_major_locator(FixedLocator(np.union1d(ticks, -ticks[ticks > 0]).tolist()))
    side.set_major_formatter("{x:g}")
    side.set_minor_locator(NullLocator())
    style: dict[str, Any] = {"color": GREY, "alpha": 0.12, "linewidth": 0, "zorder": 0}
    for sign in 1, -1:
        start, reach = sign * linear, sign * 1e3 * top
        if axis == "x":
            shade = Rectangle((start, 0), reach, 1, transform=ax.get_xaxis_transform(), **style)
        else:
            shade = Rectangle((0, start), 1, reach, transform=ax.get_yaxis_transform(), **style)
        # Unlike a patch, a plain artist leaves the limits alone.
        ax.add_artist(shade).set_in_layout(False)


def marker_size(total: int) -> float:
    return float(np.clip(250 / np.sqrt(total + 1), 5, 24))


def cloud(ax: Axes, x: Floats, y: Floats, color: str, total: int, marker: str = "o") -> Line2D:
    """Draws some of ``total`` points, and returns a handle for the legend."""
    if len(x) > _DENSE:
        # A dense minority would hide the majority, so the larger cloud lies on top.
        _density(ax, x, y, color, 1 + len(x) / max(total, len(x)) / 2)
    else:
        size = marker_size(total)
        ax.scatter(x, y, s=size, c=color, marker=marker, lw=0, alpha=0.8, rasterized=total > 5000)
    return Line2D([], [], color=color, marker=marker, linestyle="")


def _density(ax: Axes, x: Floats, y: Floats, color: str, zorder: float) -> None:
    """One square for each occupied cell of the screen, so that a lone far row still shows."""
    cells = np.zeros(len(x), dtype=np.intp)
    for axis, values in (ax.xaxis, x), (ax.yaxis, y):
        placed = axis.get_transform().transform(values)
        cells = 256 * cells + ((placed - placed.min()) / (np.ptp(placed) or 1) * 255).astype(int)
    _, first, counts = np.unique(cells, return_index=True, return_counts=True)
    order = np.argsort(counts, kind="stable")
    shades = LinearSegmentedColormap.from_list(
        "", [to_rgba(color, 0.55), to_rgba(color), to_rgba("#102030")]
    )
    norm = LogNorm(1, max(counts.max(), 100))
    x, y, counts = x[first[order]], y[first[order]], counts[order]
    style: dict[str, Any] = {"marker": "s", "lw": 0, "rasterized": True, "zorder": zorder}
    ax.scatter(x, y, s=4, c=counts, cmap=shades, norm=norm, **style)


def cutoff_lines(ax: Axes, x: float | None = None, y: float | None = None) -> None:
    for draw, place in (ax.axvline, x), (ax.axhline, y):
        if place is not None and np.isfinite(place):
            draw(place, color=GREY, linestyle="--", linewidth=1)


def legend(ax: Axes, entries: dict[str, Any]) -> None:
    """Above the axes, or beside them if it is long, so that it covers no row."""
    if 1 < len(entries) <= 40:
        beside = len(entries) > 8
        box = ax.legend(
            entries.values(),
            [" "] * len(entries),
            loc="center left" if beside else "lower center",
            bbox_to_anchor=(1, 0.5) if beside else (0.5, 1),
            ncols=-(-len(entries) // 20) if beside else min(4, len(entries)),
            frameon=False,
            fontsize="small",
            handletextpad=0.3,
            columnspacing=1,
        )
        for text, label in zip(box.get_texts(), entries, strict=True):
            text.set(text=label, parse_math=False)


def named_ticks(ax: Axes, names: Sequence[str], most: int = 20) -> None:
    places = range(0, len(names), -(-len(names) // most))
    shown = [names[place] for place in places]
    slanted = sum(map(len, shown)) + 2 * len(shown) > 60
    style: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(places, shown, parse_math=False, **(style if slanted else {}))


def annotate(ax: Axes, points: Iterable[tuple[float, float, str]], most: int) -> None:
    """Labels up to ``most`` points, each where it covers no earlier label."""
    ax.autoscale_view()
    ax.apply_aspect()
    to_points = 72 / ax.figure.dpi
    (edge, _), (right, top) = ax.transAxes.transform([(0, 0), (1, 1)]) * to_points

    def box(point: Any, offset: Any, text: str) -> tuple[float, float, float]:
        left, bottom = ax.transData.transform(point) * to_points + offset
        return left, left + 5.5 * len(text) + 2, bottom

    earlier = [text for text in ax.texts if isinstance(text, Annotation) and text.get_text()]
    taken = [box(text.xy, text.xyann, text.get_text()) for text in earlier]
    for x, y, text in points:
        if len(taken) - len(earlier) >= most:
            return
        flipped = -4 - 5.5 * len(text)
        # A long label may have room only where it slides along the edge.
        start, stop, _ = box((x, y), (0, 0), text)
        slid = float(np.clip(flipped / 2, edge - start + 1, right - stop - 1))
        for offset in (4, 3), (flipped, 3), (4, -10), (flipped, -10), (slid, 6), (slid, -13):
            left, end, bottom = box((x, y), offset, text)
            free = all(abs(bottom - b) > 9 or left > r or end < a for a, r, b in taken)
            if free and edge < left and end < right and bottom + 7 < top:
                taken.append((left, end, bottom))
                style: dict[str, Any] = {"fontsize": 8, "color": ink(ax), "parse_math": False}
                # The halo keeps a label legible on a dense cloud.
                style["path_effects"] = [withStroke(linewidth=2.5, foreground=ax.get_facecolor())]
                ax.annotate(text, (x, y), offset, textcoords="offset points", **style)
                break


def label_rows(
    ax: Axes, x: Floats, y: Floats, flagged: Bools, extremity: Floats, index: Any, most: int
) -> None:
    rows = np.flatnonzero(flagged)
    rows = rows[np.argsort(-extremity[rows], kind="stable")[: 5 * most]]
    annotate(ax, ((x[i], y[i], str(i if index is None else index[i])) for i in rows), most)
