"""Errors and warnings: Rust gives the kind and the positions, and here they get their labels."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

#: ("words", text), or "row", "column", "group", "row_count" or the name of a fit, with its value.
Part = tuple[str, Any]
#: A warning as Rust gives it: its kind, and its parts.
Found = tuple[str, Sequence[Part]]
_Raised = TypeVar("_Raised", bound=Exception)
_MUTED = ContextVar("muted", default=False)


class ExactFitWarning(UserWarning):
    """Most rows share a value, or obey an exact relation between columns.

    The robust variance is then zero in some direction, and any other row can look like an outlier.
    Check the columns that the message names, and drop them if they seldom vary.
    """


class MajorityWarning(UserWarning):
    """Over a quarter of the rows were left out; they may be a second population, not errors.

    Look at those rows. Set ``max_outlier_fraction`` to 0.5 if they are errors, and to 0.15 or less
    if they are data.
    """


class SubgroupWarning(MajorityWarning):
    """A separate group of rows may be data or errors, and the fit has had to guess.

    Usually a group of 5% of the rows or more was left out. Look at it, and then set ``subgroups``
    to "keep" or to "drop". :class:`PCA` warns if such a group bears no mark of an error, and
    :class:`RobustPLS` if its range does not cover a group of spectra.
    """


class SkippedBatchWarning(UserWarning):
    """Most of a batch raised an alarm, so ``partial_fit`` has learnt nothing from it.

    Look for a fault. If the process has changed for good, call ``fit`` on rows from after the
    change.
    """


class FrozenFeedWarning(UserWarning):
    """A stream's rows repeat earlier ones, or a column has stopped changing.

    ``partial_fit`` learns nothing from those values, and they cannot show a fault. Check the source
    of the data, or the sensor that the message names.
    """


class DriftWarning(UserWarning):
    """``partial_fit`` has moved the model past the limit of its last ``fit`` or ``calibrate``.

    Look for a slow fault in the columns of ``drift_``. If there is none, calibrate again.
    """


class InputError(ValueError):
    """The data, a parameter or a stored model cannot be used; the message says why.

    Warnings about the data have the same attributes.

    Attributes
    ----------
    kind : str
        Such as "non_finite", "not_numeric", "too_few_rows", "exact_fit" or "parameter".
    row : int or None
        The position of the first row that the message names.
    column, group : label or None
        The first that it names. A column without a label is given by its position.
    """

    kind: str
    row: int | None
    column: Any
    group: Any
    #: Until it has been worded with a table's labels.
    _report: "Report | None" = None


_CATEGORIES: dict[str, type[Warning]] = {
    "convergence": ConvergenceWarning,
    "drift": DriftWarning,
    "exact_fit": ExactFitWarning,
    "frozen": FrozenFeedWarning,
    "off_fit": ExactFitWarning,
    "majority": MajorityWarning,
    "skipped_batch": SkippedBatchWarning,
    "subgroup": SubgroupWarning,
}


class Report(NamedTuple):
    kind: str
    parts: Sequence[Part]

    def first(self, what: str) -> int | None:
        return next((value for name, value in self.parts if name == what), None)

    def in_group(self, group: int | None) -> "Report":
        prefix: list[Part] = [] if group is None else [("group", group), ("words", ": ")]
        return Report(self.kind, [*prefix, *self.parts])


def listed_columns(columns: Sequence[int]) -> list[Part]:
    """The first few, and how many more there are, as in Rust's messages."""
    named: list[Part] = [("column", column) for column in columns[:6]]
    if len(columns) > len(named):
        named.append(("words", f"{len(columns) - len(named)} more ({len(columns)} in all)"))
    parts = named[:1]
    for count, item in enumerate(named[1:], 2):
        parts += [("words", " and " if count == len(named) else ", "), item]
    return parts


def shown(label: object) -> str:
    return repr(label.item() if isinstance(label, np.generic) else label)


@dataclass(frozen=True)
class Labels:
    """What the user calls the things that Rust counts."""

    columns: Sequence[Any] | None = None
    index: Any = None
    groups: Sequence[Any] | None = None
    #: Those of a calibration's responses, if there are several or they have names.
    responses: Sequence[Any] | None = None
    #: What a group is called.
    group_word: str = "group"
    #: Where a chunk's rows start in the whole data.
    first_row: int = 0

    def _label(self, what: str, place: int | None) -> Any:
        labels = self.columns if what == "column" else self.groups
        return place if place is None or labels is None else labels[place]

    def word(self, what: str, value: Any) -> str:
        match what:
            case "row":
                row = value + self.first_row
                name = shown(row if self.index is None else self.index[value])
                return f"row {row}" if name == str(row) else f"row {row} ({name})"
            case "column":
                return f"column {shown(self._label(what, value))}"
            case "group":
                return f"{self.group_word} {shown(self._label(what, value))}"
            case "response":
                return "y" if self.responses is None else f"y {shown(self.responses[value])}"
            case "row_count":
                # scikit-learn's checks look for this spelling.
                return f"n_samples={value}"
            case "incomplete_fits":
                return "RobustPCA(nan_policy='impute') or CellwisePCA"
            case "subgroup_settings":
                return 'subgroups="keep" to fit such groups, or subgroups="drop"'
            case "wide_fit":
                fits = "RobustPCA or covariance.RobustLedoitWolf"
                return fits if self.groups is None else "method='pursuit'"
        return str(value)

    def worded(self, report: Report, category: type[_Raised]) -> _Raised:
        made, row = (
            category("".join(self.word(*part) for part in report.parts)),
            report.first("row"),
        )
        vars(made).update(
            kind=report.kind,
            row=None if row is None else row + self.first_row,
            column=self._label("column", report.first("column")),
            group=self._label("group", report.first("group")),
        )
        return made

    def error(self, kind: str, *parts: Part | str) -> InputError:
        """For what Python itself finds."""
        return self.worded(_report_of(kind, parts), InputError)

    def warn(self, kind: str, *parts: Part | str) -> None:
        emit([_report_of(kind, parts)], self)


def _report_of(kind: str, parts: Iterable[Part | str]) -> Report:
    return Report(kind, [("words", part) if isinstance(part, str) else part for part in parts])


def refusal(kind: str, parts: Sequence[Part]) -> InputError:
    """The error that Rust raises. It counts positions, until a table words it anew."""
    error = Labels().worded(Report(kind, parts), InputError)
    error._report = Report(kind, parts)
    return error


@contextmanager
def muted() -> Iterator[None]:
    """For a side computation. ``warnings.catch_warnings`` would mute other threads too."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """Warns at the first caller outside this package."""
    if _MUTED.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("robpp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warnings_of(found: Iterable[Found], labels: Labels | None = None) -> list[Warning]:
    worded = (labels or Labels()).worded
    return [
        worded(Report(kind, parts), _CATEGORIES.get(kind, UserWarning)) for kind, parts in found
    ]


def emit(found: Iterable[Found], labels: Labels | None = None) -> None:
    """Raises the warnings of a Rust fit."""
    for warning in warnings_of(found, labels):
        warn(warning)


def texts_of(found: Iterable[Found], labels: Labels | None = None) -> list[tuple[str, str]]:
    """The kind and the text of each."""
    word = (labels or Labels()).word
    return [(kind, "".join(word(*part) for part in parts)) for kind, parts in found]
