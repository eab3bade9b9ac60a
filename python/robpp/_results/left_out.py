"""The words for the rows that a ``PCA`` has left out."""

from robpp._types import State

_MOST_GROUPS = 8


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

    def rows(count: int) -> str:
        return f"{count} row{'s' * (count > 1)}"

    def line(group: State) -> str:
        label = f" (subgroup {group['label']})" * (group["label"] > 0)
        return f"{rows(group['size'])}{label}: {_reason(group, names, subgroups)}"

    others = sum(group["size"] for group in groups[_MOST_GROUPS:])
    rest = [f"{rows(others)} in smaller groups"] * (others > 0)
    return [*map(line, groups[:_MOST_GROUPS]), *rest]
