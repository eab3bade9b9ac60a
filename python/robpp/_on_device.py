"""What PCA and RobustPCA have for the arrays of PyTorch, CuPy and JAX."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.utils import Tags

from robpp import _core
from robpp._choosing import ChoosingPCA
from robpp._from_model import is_from_model
from robpp._input.table import Table
from robpp._remote.device import Device, DeviceRows, readable, to_host
from robpp._remote.diagnostics import DeviceDiagnostics
from robpp._results.diagnostics import Diagnostics
from robpp._types import Data, State


class DevicePCA(ChoosingPCA):
    """The model is on the host. After a fit on a device, the public arrays are copies there."""

    _takes_sparse = _takes_devices = True
    #: The arrays that those are copies of.
    _originals: dict[str, NDArray[Any]]

    def __sklearn_tags__(self) -> Tags:
        tags: Tags = super().__sklearn_tags__()  # type: ignore[no-untyped-call]
        tags.array_api_support = tags.input_tags.sparse = True
        return tags

    def _keep_on_device_of(self, X: Data) -> None:
        if (device := Device.of(X)) is None:
            return
        names = (name for name in dir(self) if name[0] != "_" and is_from_model(self, name))
        values = {name: getattr(self, name) for name in names}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        vars(self).update({name: device.put(values.copy()) for name, values in arrays.items()})
        self._device, self._originals = device, arrays

    def _leave_device(self) -> Self:
        if vars(self).pop("_device", None):
            for name, original in vars(self).pop("_originals").items():
                # A device may have rounded them, which is no edit.
                values = to_host(vars(self).get(name, original))
                is_same = np.array_equal(values, original.astype(values.dtype))
                vars(self)[name] = original if is_same else values
        return self

    def _on_host(self) -> Self:
        return self if self._device is None else copy(self)._leave_device()

    def _adopt(self, model: _core.Model) -> Self:
        self._leave_device()
        return super()._adopt(model)

    def __getstate__(self) -> State:
        """What is stored opens where there is no device."""
        return super().__getstate__() if self._device is None else self._on_host().__getstate__()

    def _read(self, X: Data, *, in_place: bool = False) -> Table:
        return super()._read(readable(X), in_place=in_place)

    def _read_training(self, X: Data, *, in_place: bool = False) -> Table:
        return super()._read_training(readable(X), in_place=in_place)

    def _scores(self, X: Data) -> Data:
        device, fit = Device.of(X), self._on_host()
        if self._device not in (None, device) and get_config()["array_api_dispatch"]:
            raise ValueError(
                f"the input of {type(self).__name__}.transform() must use the same namespace and "
                f"device as that of the fit, {self._device}; move it there"
            )
        if device is None:
            return fit._transform_table(fit._read(X, in_place=True))
        rows = DeviceRows(X, device)
        table = fit._read(rows, in_place=True)
        if rows.shape[0] and not getattr(fit, "_has_cells", False):
            scores = fit._scores_there(rows)
            if device.xp.all(device.xp.isfinite(scores)):
                kind = fit._transform_table(Table(np.empty((0, rows.shape[1]), rows.dtype))).dtype
                return device.xp.astype(scores, device.kind(kind), copy=False)
        # The host completes missing cells, names bad ones, and keeps sentinels from overflowing.
        return device.put(fit._transform_table(table))

    def _scores_there(self, rows: DeviceRows) -> Any:
        weights, rounded = (
            self._score_weights() / self._divisors()[:, None],
            self.center_.astype(rows.dtype),
        )
        parts = rounded, weights, (self.center_ - rounded) @ weights
        center, axes, shift = (rows.device.put(part.astype(rows.dtype)) for part in parts)
        blocks = (
            rows.block(i, i + rows.block_rows) for i in range(0, rows.shape[0], rows.block_rows)
        )
        return rows.device.xp.concat([(block - center) @ axes - shift for block in blocks])

    def _divisors(self) -> NDArray[np.float64]:
        return self.feature_scale_

    def _shown(self, found: Diagnostics, X: Data) -> Diagnostics:
        return found if (device := Device.of(X)) is None else DeviceDiagnostics(found, device)
