"""Modules that a pickle may name, and where their classes are now."""

import importlib
import sys

_MOVED = {
    "robpp._diagnostics": "robpp._results.diagnostics",
    "robpp._run": "robpp._running.reports",
    "robpp._summary": "robpp._results.summary",
    "robpp.influence._theory": "robpp.influence._base",
}


def register() -> None:
    sys.modules.update({old: importlib.import_module(new) for old, new in _MOVED.items()})
