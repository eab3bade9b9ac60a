"""The report on a calibration."""

import numpy as np

from robpp import plot
from robpp._pls import RobustPLS
from robpp._reporting import components, parts
from robpp._reporting.parts import Contents, Section, agreeing, counted, grid, grid_of, picture
from robpp._results.diagnostics import Diagnostics
from robpp._results.regression import RegressionDiagnostics
from robpp._types import Data

#: The responses that get columns and pictures of their own.
_MOST_RESPONSES = 4
#: The new rows whose predictions are listed.
_MOST_PREDICTIONS = 200


def _flagged(pls: RobustPLS, X: Data, found: Diagnostics | RegressionDiagnostics) -> Section:
    spectra = found.spectra if isinstance(found, RegressionDiagnostics) else found
    names, extremity = pls._response_names[:_MOST_RESPONSES], spectra._extremity
    values = {"predicted": np.atleast_2d(pls.predict(X).T)}
    kinds, ratios = np.full(len(extremity), "outside the range"), np.zeros((0, len(extremity)))
    if isinstance(found, RegressionDiagnostics):
        kinds, ratios = found.kind, np.abs(found._by_response(found.residual_ratio))
        values["reference"] = found._by_response(found._reference)
    # A value that disagrees needs action, and an odd spectrum alone does not, so those come first.
    misfits = ratios.max(axis=0, initial=0)
    rows, notes = parts.worst(
        found.is_outlier, np.where(misfits > 1, misfits, -1 / (1 + extremity))
    )
    if not len(rows):
        return Section("Flagged rows", ["No row is flagged."])
    cells = [
        (
            parts.row_label(found.index, row),
            kinds[row],
            *(float(measure[j, row]) for j in range(len(names)) for measure in values.values()),
            ", ".join(
                [*(pls._response_names[j] for j in np.flatnonzero(ratios[:, row] > 1)), *causes]
            ),
        )
        for row, causes in zip(rows, components.causes_of(spectra, rows), strict=True)
    ]
    header = "row", "kind", *(f"{what} {name}" for name in names for what in values), "causes"
    text = "The causes are the columns that put a spectrum outside the range."
    if len(ratios):
        text += (
            " A response among them disagrees with its prediction. Such rows come first, and should"
            " be measured again."
        )
    return Section("Flagged rows", [text, grid(header, cells, *notes)])


def _predictions(pls: RobustPLS, X: Data, found: Diagnostics) -> Section:
    names, is_outside = pls._response_names[:_MOST_RESPONSES], found.is_outlier
    values = [np.atleast_2d(part.T) for part in (pls.predict(X), *pls.predict_interval(X))]
    cells = [
        (
            parts.row_label(found.index, row),
            *(f"{part[j, row]:.4g}" for j in range(len(names)) for part in values),
            "outside the range" if is_outside[row] else "within the range",
        )
        for row in range(min(len(is_outside), _MOST_PREDICTIONS))
    ]
    ends = (heading for name in names for heading in (f"predicted {name}", "from", "to"))
    notes = [f"These are the first {len(cells)} rows."] * (len(cells) < len(is_outside))
    text = (
        "Each prediction has its 95% interval. Trust it only if its spectrum is within the range."
    )
    return Section("Predictions", [text, grid(("row", *ends, "spectrum"), cells, *notes)])


def _validation(pls: RobustPLS, X: Data, y: Data) -> Section:
    text = (
        "These figures count all the rows examined, and are a fair test only if the model was not "
        "fitted to them. RMSEP is the root mean squared error, the bias is the mean prediction "
        "less the mean reference value, and SEP is the standard deviation of the errors. The "
        "slope is that of the reference values in the predictions, RPD is their standard "
        "deviation over SEP, and the coverage is the share within their 95% intervals."
    )
    return Section("Validation", [text, grid_of(pls.validate(X, y).summary())])


def contents(pls: RobustPLS, X: Data, y: Data, level: float) -> Contents:
    found, names = pls.diagnose(X, y, level), pls._response_names[:_MOST_RESPONSES]
    spectra = found.spectra if isinstance(found, RegressionDiagnostics) else found
    if not (n := len(spectra.iml)):
        raise ValueError("there are no rows to report on")
    outside = int(spectra.is_outlier.sum())
    verdict = (
        f"Of the {counted(n, 'row')} examined, {outside:,} {agreeing(outside, 'has', 'have')} a "
        "spectrum outside the model's range, which puts a prediction in doubt. About "
        f"{1 - level**2:.1%} of good rows would be there by chance."
    )
    outliers: list[str | parts.Grid | parts.Picture]
    if isinstance(found, RegressionDiagnostics):
        verdict += (
            f" In {counted(int((found._codes > 1).sum()), 'row')} a reference value disagrees with "
            f"its prediction, as about {1 - level:.1%} of right ones do by chance."
        )
        outliers = [
            "A spectrum is outside the model's range if its distance from the fitted ones is past "
            'its limit. Such a row has "good leverage" if its reference value agrees with its '
            'prediction all the same, and else "bad leverage". The residual is the reference value '
            "less the prediction.",
            picture(plot.regression_outlier_map, "The dashed lines are the limits.", found),
            grid_of(found.summary()),
            *(
                picture(plot.predictions, f"Predicted against reference {name}.", found, response=j)
                for j, name in enumerate(names)
            ),
        ]
    else:
        caption = 'The dashed lines are the limits. Any kind but "regular" is outside the range.'
        outliers = [components.DISTANCES, picture(plot.outlier_map, caption, spectra)]
    errors = zip(names, pls._rmsecv[pls.n_components_ - 1], strict=False)
    about = (
        f"The model has {counted(pls.n_components_, 'component')} of "
        f"{counted(pls.n_features_in_, 'column')}, fitted to {counted(pls.n_samples_, 'row')}, of "
        f"which it left out {np.count_nonzero(~pls.support_):,}. Its cross-validated error is "
        f"{', '.join(f'{error:.3g} for {name}' for name, error in errors)}."
    )
    model: list[str | parts.Grid | parts.Picture] = [
        "RMSECV is the root mean squared error of rows that were held out of the fit, under their "
        "weights. The error on new samples is usually a little higher.",
        grid_of(pls.summary()),
        picture(plot.rmsecv, "The dashed line marks the model's number of components.", pls),
        picture(plot.coefficients, "What a unit of each column adds to the prediction.", pls),
        picture(plot.vip, "Columns above the line matter more than the average one.", pls),
    ]
    limits = components.limits(spectra)
    residuals = (
        "The limit of a residual comes from those of the fitted rows when they were held out."
    )
    sections = [
        *([_predictions(pls, X, spectra)] if y is None else []),
        *([] if y is None or n < 2 else [_validation(pls, X, y)]),
        Section("Outlier map", outliers),
        _flagged(pls, X, found),
        Section("Errors and coefficients", model),
        Section(limits.title, [*limits.parts, residuals]),
    ]
    return Contents("RobustPLS", [verdict, about], components.limit_warnings(spectra), sections)
