"""The terms' order, against NumPy's."""

import numpy as np
import pytest
from checks import table_of
from problems import on_host

from smfft_gpu._backends import load_backend
from smfft_gpu._terms.lists import SortedTerms


@pytest.mark.parametrize(
    "shape", [(2**40,), (2**40,) * 3, (1, 900), (7, 5, 300), (2,) * 70], ids=lambda each: str(each)[:20]
)
@pytest.mark.parametrize("count", [0, 1, 2, 777])
def test_terms_come_out_in_lexicographic_order(backend, rng, shape, count):
    ordered = np.unique(rng.integers(shape, size=(count, len(shape))) - np.array(shape) // 2, axis=0)
    order, values = rng.permutation(len(ordered)), np.arange(len(ordered)) + 1j
    terms = table_of(shape, load_backend(backend.name), backend.put(ordered[order]), backend.put(values[order]))
    result = SortedTerms(terms, backend.put(np.array([4.0])), 0.5)
    result.sort(**(out := result.new_arrays()))
    indices, scaled = map(on_host, result.lists(out, np.array([len(ordered)])).of(0))
    np.testing.assert_array_equal(indices, ordered)
    np.testing.assert_array_equal(scaled, 2 * values)
