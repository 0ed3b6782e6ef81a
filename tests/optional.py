"""Packages whose wheels come late for a new Python. A test that touches a missing one is skipped."""

import pytest


class Optional:
    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith("_"):  # pytest looks for such in all that a test module holds
            raise AttributeError(attribute)
        return getattr(pytest.importorskip(self._name), attribute)


h5py = Optional("h5py")
