"""Assertions that several test files share."""

import numpy as np
from problems import on_host


def assert_matches(spectrum, expected, tolerance=1e-10):
    assert np.linalg.norm(on_host(spectrum.todense()) - expected) <= tolerance * np.linalg.norm(expected)
