"""What the fits have that can take missing cells."""

from typing import Any

import numpy as np
from sklearn.utils import Tags

from robpp import _core
from robpp._choosing import ChoosingPCA
from robpp._input.frames import library_of
from robpp._input.limits import limits_for
from robpp._input.table import Table
from robpp._running import parameters
from robpp._types import Data, DetectionLimit, Floats


class ImputingPCA(ChoosingPCA):
    def _takes_nan(self) -> bool:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()  # type: ignore[no-untyped-call]
        tags.input_tags.allow_nan = self._takes_nan()
        return tags

    def _read_whole(self, X: Data) -> Table:
        if library_of(X) == "dask":
            raise TypeError(
                "a fit with missing cells needs its rows in memory; fit X.compute(), or a computed "
                "random sample of 100,000 rows. transform, diagnose and impute then take the Dask "
                "data and stay lazy"
            )
        table = self._read_training(X, in_place=True)
        return table if table.block_size is None else table.block(0, table.n_rows)

    @staticmethod
    def _detection_limits(given: DetectionLimit, table: Table) -> float | list[float] | None:
        return limits_for(given, table.columns or list(range(table.values.shape[1])))

    def _store(
        self, table: Table, model: _core.Model | None, counted: Any = True, **notes: Any
    ) -> None:
        """Only the ``counted`` rows had a weight."""
        empty = 0
        if model and (columns := model.attribute("_telling_columns")):
            rows = np.isnan(table.values[:, columns[0]]) & ~model.attribute("support_") & counted
            empty = sum(bool(np.isnan(table.values[i, columns]).all()) for i in rows.nonzero()[0])
        super()._store(table, model, _empty_rows=empty, **notes)

    def impute(self, X: Data, outliers: bool = False) -> Data:
        """Fills each missing cell with its prediction from the other cells of its row.

        After a fit with ``detection_limit``, that is the cell's mean below the limit. A row like a
        group that was left out is predicted as one of that group, unless ``subgroups`` is
        ``"drop"``.

        Parameters
        ----------
        X : table of shape (n, p)
            The fitted rows or new ones. An empty row becomes the columns' fitted means.
        outliers : bool, default False
            Also replace the cells that ``diagnose`` flags. A missing cell is then also free of a
            detection limit that the rest of its row contradicts.

        Returns
        -------
        ndarray of shape (n, p)
            A frame with the labels of ``X`` if that is one, and lazy for Dask input. Every cell
            that is not replaced keeps its exact value.
        """
        outliers = parameters.flag("outliers", outliers)
        if library_of(X) == "dask":
            from robpp._dask import lazy

            return lazy.impute(self, X, outliers)
        return self._impute(X, outliers)

    def _impute(self, X: Data, outliers: bool) -> Data:
        order, table = self._order_of(X), self._read(X, in_place=True)
        run = self._quiet_run()
        filled: Any = table.by_rows(lambda rows: _core.impute(self._model, rows, outliers, run))
        if order is not None:
            # The result stands in for X, so its columns stay as they were given.
            back = np.argsort(order).tolist()
            filled, table = filled[:, back], table.reordered(back)
        return self._like_rows(filled, table)

    def least_squares_scores(self, X: Data) -> Data:
        """The scores that fit each row's own cells best; missing and bad cells have no say.

        ``transform`` gives the best guess of a row's scores, which shrinks towards zero as more
        cells are missing. These do not shrink, and are noisier. Use them to compare very incomplete
        rows with a reference panel. A complete row gets the same scores from both.

        Parameters
        ----------
        X : table of shape (n, p)

        Returns
        -------
        ndarray of shape (n, k)
            Lazy for Dask input, and whitened like those of ``transform``. Where a row's cells leave
            its scores open, they are the smallest that fit.
        """
        if library_of(X) == "dask":
            from robpp._dask import lazy

            return lazy.least_squares_scores(self, X)
        return self._least_squares_scores(self._read(X, in_place=True))

    def _least_squares_scores(self, table: Table) -> Floats:
        run = self._quiet_run()
        return table.by_rows(lambda rows: _core.least_squares_scores(self._model, rows, run))
