"""Threads that update one estimator take turns, so that none of their updates is lost."""

import os
from threading import RLock
from weakref import WeakKeyDictionary

# A lock in the estimator itself could be neither pickled nor copied.
_LOCKS: WeakKeyDictionary[object, RLock] = WeakKeyDictionary()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LOCKS.clear)


def turn_of(estimator: object) -> RLock:
    return _LOCKS.setdefault(estimator, RLock())
