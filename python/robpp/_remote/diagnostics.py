"""The diagnostics of rows on a device."""

from typing import Any

from robpp._remote.device import Device
from robpp._results.diagnostics import MEASURES, Diagnostics

_ARRAYS = (*MEASURES, "p_value", "is_outlier", "subgroup", "cell_residuals", "cell_is_outlier")


class DeviceDiagnostics(Diagnostics):
    """Shows those of the host, with their arrays of numbers on the device."""

    def __init__(self, host: Diagnostics, device: Device) -> None:
        self._host, self._device = host, device

    def __getattribute__(self, name: str) -> Any:
        if name in ("_host", "_device", "discoveries") or name.startswith("__"):
            return super().__getattribute__(name)
        value = getattr(self._host, name)
        return self._device.put(value) if name in _ARRAYS and value is not None else value

    def discoveries(self, fdr: float = 0.05) -> Any:
        return self._device.put(self._host.discoveries(fdr))

    def __reduce__(self) -> Any:
        return Diagnostics.__new__, (Diagnostics,), self._host.__getstate__()
