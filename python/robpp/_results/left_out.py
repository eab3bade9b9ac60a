"""The words for the rows that were left out as gross errors."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from robpp._results.summary import Summary
from robpp._types import State

_MOST_GROUPS = 8
_KINDS = {
    "column": "one cell",
    "equal": "equal rows",
    "unit": "other unit",
    "apart": "far group",
    "scattered": "lone row",
}


def _rows(count: int) -> str:
    return f"{count} row{'s' * (count > 1)}"


def share(left_out: State) -> str:
    part = left_out["variance_share"]
    return f"with {'over 99.9%' if part > 0.999 else f'{part:.1%}'} of the table's variance"


def _reason(group: State, names: list[str], subgroups: list[State]) -> str:
    match group["reason"]:
        case {"column": {"column": column, "value": None}}:
            return f"far out in {names[column]} alone"
        case {"column": {"column": column, "value": value}}:
            return f"far out in {names[column]} alone, at about {value:.10g}"
        case {"equal": {"value": None}}:
            return "all equal, and far from the other rows"
        case {"equal": {"value": value}}:
            return f"{value:.10g} in every column"
        case {"unit": {"factor": factor}}:
            factor = float(f"{factor:.2g}")
            return f"about {factor:.10g} times an ordinary row, as if in another unit"
        case "apart" if group["label"] > 0:
            columns = ", ".join(names[j] for j in subgroups[group["label"] - 1]["columns"][:3])
            return f"together, but too far out or too spread out for a class; most so in {columns}"
        case "apart":
            return "together, but too far out or too spread out for a class"
    return "far from the other rows, and in no group"


def reasons(groups: list[State], names: list[str], subgroups: list[State]) -> list[str]:
    """A line for each of the largest ``groups``. Their labels point into ``subgroups``."""

    def line(group: State) -> str:
        label = f" (subgroup {group['label']})" * (group["label"] > 0)
        return f"{_rows(group['size'])}{label}: {_reason(group, names, subgroups)}"

    others = sum(group["size"] for group in groups[_MOST_GROUPS:])
    rest = [f"{_rows(others)} in smaller groups"] * (others > 0)
    return [*map(line, groups[:_MOST_GROUPS]), *rest]


def by_row(
    title: str,
    errors: list[State],
    far: list[int],
    names: list[str],
    row_name: Callable[[int], Any],
) -> Summary:
    """Of a screen's groups of ``errors``. The ``far`` rows were kept for their class."""
    groups: list[State] = [group | {"size": len(group["rows"]), "label": 0} for group in errors]
    cells = sorted(
        (row, names[column], _KINDS[next(iter(reason)) if isinstance(reason, dict) else reason])
        for group in groups
        for reason in [group["reason"]]
        for row, column in zip(group["rows"], group["columns"], strict=True)
    )
    rows = [(row_name(row), *others) for row, *others in cells]
    lines = reasons(groups, names, [])
    for place, group in enumerate(groups[:_MOST_GROUPS]):
        if group["reason"] == "apart":
            commonest = Counter[int](group["columns"]).most_common(3)
            lines[place] += f"; most so in {', '.join(names[j] for j, _ in commonest)}"
    if far:
        listed = ", ".join(str(row_name(row)) for row in far[:_MOST_GROUPS])
        lines.append(
            f"{_rows(len(far))} used only so that no class is lost; check that such rows are real: "
            + listed
            + ", ..." * (len(far) > _MOST_GROUPS)
        )
    count = f"{_rows(len(rows))} left out" if rows else "no row left out"
    return Summary(title, ("row", "furthest out in", "kind"), rows, [count, *lines])
