"""Assertions and helpers that several test files share."""

import numpy as np
from problems import on_host

from smfft_gpu._terms.table import Terms


def assert_matches(spectrum, expected, tolerance=1e-10):
    assert np.linalg.norm(on_host(spectrum.todense()) - expected) <= tolerance * np.linalg.norm(expected)


def table_of(shape, backend, indices, values):
    """One signal's terms, as the kernels take them."""
    terms = Terms(shape, backend, 1, max(len(values), 1), hashed=False)
    terms.indices[0, : len(values)], terms.values[0, : len(values)], terms.tally[0] = indices, values, len(values)
    return terms
