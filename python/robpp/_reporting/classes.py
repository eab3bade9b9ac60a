"""The report on class models."""

import numpy as np

from robpp import plot
from robpp._input.targets import read_classes
from robpp._reporting import components, parts
from robpp._reporting.parts import Contents, Section, counted, grid, grid_of, picture
from robpp._simca import RobustSIMCA
from robpp._types import Data

#: The classes that get pictures of their own.
_MOST_CLASSES = 4


def _flagged(simca: RobustSIMCA, X: Data, y: Data) -> tuple[Section, str]:
    """Rows that their own class rejects, or without labels the most likely one; and the finding."""
    table, known = simca._read(X), simca._class_labels
    p_values, likely = simca.p_values(X), [known[at] for at in simca._predicted(table)]
    if not table.n_rows:
        raise ValueError("there are no rows to report on")
    accepted, labels = p_values > 1 - simca._level, likely if y is None else read_classes(y, table)
    places = {label: place for place, label in enumerate(known)}
    own_class = np.array([places.get(a, places[b]) for a, b in zip(labels, likely, strict=True)])
    p_own, counts = p_values[np.arange(len(own_class)), own_class], accepted.sum(axis=1)
    has_class = np.array([label in places for label in labels])
    flagged = (
        counts == 0 if y is None else np.where(has_class, p_own <= 1 - simca._level, counts == 0)
    )
    rows, notes = parts.worst(flagged, -p_own)
    causes: dict[int, list[object]] = {}
    for place in np.unique(own_class[rows]):
        chosen, pca = np.sort(rows[own_class[rows] == place]), simca.estimators_[place]
        causes.update(zip(chosen, pca._causes(table, chosen, simca._level, 3, None), strict=True))
    cells = [
        (
            parts.row_label(table.index, row),
            labels[row],
            float(p_own[row]),
            ", ".join(str(known[c]) for c in np.flatnonzero(accepted[row])) or "none",
            ", ".join(map(str, causes[row])),
        )
        for row in rows
    ]
    header = (
        "row",
        "most likely class" if y is None else "label",
        "p-value",
        "accepted by",
        "causes",
    )
    one, several, none = (int(np.sum(np.minimum(counts, 2) == at)) for at in (1, 2, 0))
    verdict = (
        f"Of the {counted(len(counts), 'row')} examined, {counted(one, 'is', 'are')} accepted by "
        f"one class, {several:,} by several and {none:,} by none. "
        f"A class rejects about {1 - simca._level:.0%} of its own rows by chance."
    )
    if y is not None:
        rejected = int((flagged & has_class).sum())
        words = "row is rejected by its own class", "rows are rejected by their own classes"
        verdict += f" {counted(rejected, *words)}."
    listed = grid(header, cells, *notes) if cells else "No row is flagged."
    return Section("Flagged rows", [listed]), verdict


def _left_out(simca: RobustSIMCA, X: Data) -> list[Section]:
    """Only a report on the fitted rows lists those. A stored fit knows only how many they were."""
    table, places = simca._read(X), np.flatnonzero(~simca.support_)
    index = table.index
    if table.n_rows != simca.n_samples_ or simca._left_out_rows not in (
        None,
        None if index is None else index[places].tolist(),
    ):
        return []
    better = simca._better_classes[places]
    rows, notes = parts.worst(np.ones(len(better), bool), (better >= 0).astype(float))
    cells = [
        (
            parts.row_label(index if simca._left_out_rows else None, places[at]),
            simca.classes_[simca._left_out_classes[at]],
            simca.classes_[better[at]] if better[at] >= 0 else "none",
        )
        for at in rows
    ]
    more = [f"{counted(len(better) - len(rows), 'more is', 'more are')} not listed."] * len(notes)
    listed = grid(("row", "label", "class that fits better"), cells, *more)
    title = "Fitted rows that their class left out"
    return [Section(title, [listed if cells else "There are none."])]


def contents(simca: RobustSIMCA, X: Data, y: Data) -> Contents:
    flagged, verdict = _flagged(simca, X, y)
    verdicts: list[str | parts.Grid | parts.Picture] = [
        "Each class has its own model, so one class may accept a row, or several, or none."
    ]
    if y is not None:
        verdicts.append(grid_of(simca.acceptances(X, y)))
    if len(simca.classes_) > 1:
        caption = "The first two classes. Each accepts the rows on the near side of its line."
        verdicts.append(picture(plot.coomans, caption, simca, X, y))
    models: list[str | parts.Grid | parts.Picture] = [
        components.DISTANCES,
        grid_of(simca.summary()),
    ]
    level = float(np.sqrt(simca._level))
    for label, pca in list(zip(simca.classes_, simca.estimators_, strict=True))[:_MOST_CLASSES]:
        models += [
            picture(
                plot.outlier_map, f"All rows, as class {label} sees them.", pca, X, level=level
            ),
            picture(plot.loadings, f"The loadings of class {label}.", pca),
        ]
    about = (
        f"There {'is' if len(simca.classes_) == 1 else 'are'} "
        f"{counted(len(simca.classes_), 'class', 'classes')}, fitted to "
        f"{counted(simca.n_samples_, 'row')} of {counted(simca.n_features_in_, 'column')}. The fit "
        f"left out {counted(int(np.sum(~simca.support_)), 'row')}."
    )
    limits = (
        f"A class accepts a row whose p-value is above {1 - simca._level:.3g}. The p-value is the "
        "probability that one of the class's own rows is as far from it. It rests on the distances "
        "of the fitted rows when they were held out, and on each class being one population."
    )
    sections = [
        Section("Acceptances", verdicts),
        flagged,
        *_left_out(simca, X),
        Section("The classes", models),
        Section("Limits", [limits]),
    ]
    return Contents("RobustSIMCA", [verdict, about], [], sections)
