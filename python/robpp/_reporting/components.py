"""The report on a PCA, and the parts of it that other reports share."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robpp import plot
from robpp._common import CommonPCA
from robpp._detector import OutlierDetector
from robpp._drop_in import PCA
from robpp._reporting import parts
from robpp._reporting.parts import Contents, Section, agreeing, counted, grid, grid_of, picture
from robpp._results.diagnostics import Diagnostics
from robpp._results.summary import MOST_ROWS
from robpp._results.times import instants, order_of
from robpp._running.reports import texts_of
from robpp._types import Bools, Data

DISTANCES = (
    "A row's score distance says how extreme it is along the components, and its orthogonal "
    "distance how far it lies from them. A row past the limit of either is flagged."
)
_ONE_DISTANCE = (
    "A row's score distance says how far it lies from the centre, in standard deviations. A row "
    "past the limit is flagged."
)
#: The probability that good rows have a run of flags as long as one that is reported.
_RUN_BY_CHANCE = 1e-3


def causes_of(found: Diagnostics, rows: NDArray[np.intp]) -> list[list[str]]:
    """Up to three columns for each of these rows."""
    order = np.sort(rows)
    causes = found._explain(order, 3) if found._explain and len(rows) else []
    by_row = dict(zip(order, causes, strict=True))
    return [[*map(str, by_row[row])] for row in rows]


def limits(found: Diagnostics) -> Section:
    rows = [
        (name.replace("_", " "), "its group's" if np.ndim(cutoff) else float(cutoff))
        for name, cutoff in list(found.cutoffs.items())[: 1 if found._limits[0].is_complete else 2]
    ]
    good = [group.reference_rows for group in found._limits if group.reference_rows]
    if good:
        basis = (
            f"The limits were calibrated on {counted(sum(good), 'row')} known to be good. They "
            "hold for any distribution if new good rows come from the same population as those, "
            "and on average over such sets of reference rows."
        )
    else:
        basis = (
            "The limits were learnt from the fitted rows. They were not calibrated on separate "
            "good rows, so rows with long tails may be flagged more often than stated."
        )
    stated = f"A good row stays within each limit with probability {found.level:g}."
    return Section("Limits", [f"{stated} {basis}", grid(("distance", "limit"), rows)])


def limit_warnings(found: Diagnostics) -> list[str]:
    texts = [text for group in found._limits for _, text in texts_of(group.discovery_warnings())]
    if not np.isfinite(found.score_distance_cutoff).all():
        texts.append("the reference rows are too few for this level, so no row can be flagged")
    return list(dict.fromkeys(texts))


def _has_one_distance(found: Diagnostics) -> bool:
    """The components then span the table, and the orthogonal distance says nothing."""
    return found._limits[0].is_complete and not (found.orthogonal_distance > 0).any()


def _flagged(found: Diagnostics, flagged: Bools) -> tuple[Section, list[str]]:
    """Also the sentence on their commonest cause."""
    rows, notes = parts.worst(flagged, found._extremity)
    if not len(rows):
        return Section("Flagged rows", ["No row is flagged."]), []
    causes, kinds = causes_of(found, rows), found.kind
    cells: list[tuple[object, ...]] = [
        (
            parts.row_label(found.index, row),
            kinds[row],
            float(found.score_distance[row]),
            float(found.orthogonal_distance[row]),
            float(found.p_value[row]),
            ", ".join(of_row),
        )
        for row, of_row in zip(rows, causes, strict=True)
    ]
    header: tuple[str, ...] = (
        "row",
        "kind",
        "score distance",
        "orthogonal distance",
        "p-value",
        "causes",
    )
    text = (
        'A "good leverage" row is past the limit of the score distance, an "orthogonal outlier" '
        'past that of the orthogonal one, and a "bad leverage" row past both, or far along the '
        "minor components if all are kept. The causes are the columns that add most to those "
        "distances."
    )
    if _has_one_distance(found):
        header = "row", "score distance", "p-value", "causes"
        cells = [(row, distance, *rest) for row, _, distance, _, *rest in cells]
        text = "The causes are the columns that add most to a row's distance."
    sentences = [
        f"The commonest first cause is {name}, in {count} of the {len(rows)} rows listed below."
        for name, count in Counter(of_row[0] for of_row in causes if of_row).most_common(1)
        if len(rows) > 1
    ]
    return Section("Flagged rows", [text, grid(header, cells, *notes)]), sentences


def _over_time(found: Diagnostics, chance: float) -> tuple[list[Section], list[str]]:
    """For rows with dates, or with a run of flags that independent rows would not have."""
    is_dated = getattr(getattr(found.index, "dtype", None), "kind", None) == "M"
    order = order_of(instants(found.index)[0]) if is_dated else np.arange(len(found.iml))
    length = max(3, int(np.ceil(np.log(_RUN_BY_CHANCE / len(order)) / np.log(chance))))
    flags = np.r_[0, np.cumsum(found.is_outlier[order])]
    starts = order[np.flatnonzero(flags[length:] - flags[:-length] == length)[:1]]
    sentences = [
        f"The first run of {length} consecutive flagged rows begins at "
        f"{'' if is_dated else 'row '}{parts.row_label(found.index, row)}."
        for row in starts
    ]
    if (drift := found._drift) and drift.is_alarm:
        sentences.append(
            f"There is a further alarm: {drift._sentence()}. It has followed that change, so the "
            "rows may no longer show it."
        )
    if not (is_dated or sentences):
        return [], []
    caption = "Each row's distances as multiples of their limits. A row above the line is flagged."
    return [Section("Control chart", [picture(plot.control_chart, caption, found)])], sentences


def _subgroups(pca: Any, X: Data) -> list[Section]:
    if getattr(pca, "_subgroups", None) is None:
        return []
    names, groups = pca._feature_names(), pca._subgroups[:MOST_ROWS]
    if not groups:
        return [Section("Subgroups", ["The fit lists no separate group of rows."])]
    rows = [
        (
            group["label"],
            group["size"],
            "used" if group["used"] else "left out",
            ", ".join(f"{names[j]} {group['shift'][j]:+.3g}" for j in group["columns"][:3]),
        )
        for group in groups
    ]
    text = "A subgroup is a set of fitted rows that an almost empty stretch parts from the others."
    header = "subgroup", "rows", "in the fit", "differs most in"
    caption = "The rows along the direction that parts each subgroup from the main population."
    return [
        Section("Subgroups", [text, grid(header, rows), picture(plot.subgroups, caption, pca, X)])
    ]


def _about(pca: Any) -> str:
    text = (
        f"The model has {counted(pca.n_components_, 'component')} of "
        f"{counted(pca.n_features_in_, 'column')}, fitted to {counted(pca.n_samples_, 'row')}."
    )
    if hasattr(pca, "explained_variance_ratio_"):
        text += f" It explains {pca.explained_variance_ratio_.sum():.0%} of the variance."
    if hasattr(pca, "n_support_"):
        text += f" The fit left out {counted(pca.n_samples_ - pca.n_support_, 'row')}."
    if isinstance(pca, PCA) and (reasons := pca._reasons()):
        text += f" These are the reasons. {'. '.join(reasons)}."
    return text


def contents(model: Any, X: Data, groups: Data, level: float) -> Contents:
    is_detector = isinstance(model, OutlierDetector)
    pca = model.estimator_ if is_detector else model
    if isinstance(pca, CommonPCA) and groups is None:
        raise TypeError("the report on a CommonPCA needs each row's group; pass them as y")
    found = pca.diagnose(X, groups, level) if isinstance(pca, CommonPCA) else pca.diagnose(X, level)
    share = model._share if is_detector else None
    flagged = model.predict(X) < 0 if share else found.is_outlier
    if not len(flagged):
        raise ValueError("there are no rows to report on")
    chance = share or 1 - level ** (1 if found._limits[0].is_complete else 2)
    listed, cause = _flagged(found, flagged)
    verdict = (
        f"Of the {counted(len(flagged), 'row')} examined, {flagged.sum():,} ({flagged.mean():.1%}) "
        f"{agreeing(flagged.sum(), 'is', 'are')} flagged, where about {chance:.1%} of good rows "
        "would be by chance. "
        f"A test that lets 5% of its findings be false finds {found.discoveries().sum():,}."
    )
    text = (
        "Each component is a direction along which the rows vary; its loadings weigh the columns."
    )
    variances = [text, grid_of(pca.summary())]
    if pca.n_components_:
        variances += [
            picture(plot.scree, "The variance of each component.", pca),
            picture(plot.loadings, "The loadings of the first components.", pca),
        ]
    outliers = picture(plot.outlier_map, "The dashed lines are the limits.", found)
    shown: list[str | parts.Grid | parts.Picture] = [DISTANCES, outliers, grid_of(found.summary())]
    if _has_one_distance(found) and found.cell_residuals is None:
        shown = [_ONE_DISTANCE, outliers]
    chart, start = ([], []) if share else _over_time(found, chance)
    sections = [
        *chart,
        Section("Outlier map", shown),
        listed,
        *_subgroups(pca, X),
        Section("Variances and loadings", variances),  # type: ignore[arg-type]
        limits(found),
    ]
    finding = [" ".join([verdict, *start, *cause]), _about(pca)]
    return Contents(type(model).__name__, finding, limit_warnings(found), sections)
