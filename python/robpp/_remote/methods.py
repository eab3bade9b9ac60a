"""Methods that run on the host for a fit on a device."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from robpp._remote.device import Device, readable

_Method = TypeVar("_Method", bound=Callable[..., Any])


def on_host(method: _Method) -> _Method:
    """For a method that reads the fit's arrays."""

    @wraps(method)
    def hosted(fit: Any, *arguments: Any, **options: Any) -> Any:
        return method(fit._on_host(), *arguments, **options)

    return cast(_Method, hosted)


def to_its_device(method: _Method) -> _Method:
    """The same for one that gives an array, which goes where the fit's are."""

    @wraps(method)
    def hosted(fit: Any) -> Any:
        found = method(fit._on_host())
        return found if fit._device is None else fit._device.put(found)

    return cast(_Method, hosted)


def to_device_of_input(method: _Method) -> _Method:
    """The same for one that gives an array for a table, which goes where that is."""

    @wraps(method)
    def hosted(fit: Any, X: Any, *arguments: Any, **options: Any) -> Any:
        device = Device.of(X) if fit._takes_devices else None
        if device is None:
            return method(fit._on_host(), X, *arguments, **options)
        return device.put(method(fit._on_host(), readable(X), *arguments, **options))

    return cast(_Method, hosted)
