"""Which of a table's columns is which of the fit's."""

from collections.abc import Callable, Hashable, Sequence
from numbers import Real
from typing import Any, cast

from robpp._input.cells import is_missing
from robpp._running.reports import Labels, shown


def are_positions(labels: Sequence[Any]) -> bool:
    """Whether they are what a frame has when nobody gave it any."""
    return all(isinstance(label, int) and label == j for j, label in enumerate(labels))


def _exactly(label: Any) -> Hashable:
    """A missing label cannot be compared."""
    return None if is_missing(label) else cast(Hashable, label)


def _spelling(label: Any) -> Hashable:
    """The same for a wavelength in either precision, and as the text that a file gives back."""
    if isinstance(label, tuple):
        return tuple(map(_spelling, label))
    try:
        number = float(label) if isinstance(label, str | Real) else None
    except (ValueError, OverflowError):
        number = None
    if number is None:
        return str(label)
    return number if number.is_integer() else f"{number:.6g}"


def _order(given: Sequence[Any], wanted: Sequence[Any]) -> list[int] | None:
    keys: tuple[Callable[[Any], Hashable], ...] = (_exactly, _spelling)
    for key in keys:
        ours, theirs = list(map(key, given)), list(map(key, wanted))
        if ours == theirs:
            return list(range(len(given)))
        places = {label: place for place, label in enumerate(ours)}
        if len(places) == len(ours) == len(theirs) and places.keys() == set(theirs):
            return [places[label] for label in theirs]
    return None


def _difference(given: Sequence[Any], wanted: Sequence[Any]) -> str:
    present, known = set(given), set(wanted)
    problems = [
        f"{what} {', '.join(map(shown, names[:5]))}{' and more' * (len(names) > 5)}"
        for what, names in [
            ("add the missing", [name for name in wanted if name not in present]),
            ("drop the unexpected", [name for name in given if name not in known]),
        ]
        if names
    ]
    return "; ".join(problems) or "some names repeat, so put them in the same order"


def order_of(
    given: list[Any] | None, wanted: list[Any] | None, problem: str | None, *, strict: bool = False
) -> list[int] | None:
    """Where each wanted label stands among the given ones; None to take them as they stand.

    Labels that differ are the ``problem``, if there is one: an error if ``strict``, and otherwise
    a warning.
    """
    if given is None or wanted is None:
        return None
    if (order := _order(given, wanted)) is not None:
        if are_positions(order):
            return None
        if problem and are_positions(given):
            Labels().warn(
                "labels",
                f"the columns numbered 0 to {len(given) - 1} were matched to the same labels in "
                "another order; pass an array if they are only positions",
            )
        return order
    if strict:
        raise Labels().error("labels", f"{problem}: {_difference(given, wanted)}")
    unlabelled = are_positions(given) or (are_positions(wanted) and set(given).isdisjoint(wanted))
    if problem and not unlabelled and len(given) == len(wanted):
        remedy = f"to match them by label, {_difference(given, wanted)}"
        Labels().warn("labels", f"{problem}, so they are taken by position; {remedy}")
    return None
