"""Arrays that break the model, against NumPy's FFT under each result's own threshold."""

import numpy as np
import pytest
import scipy.signal
from defects import DEFECTS, Spoilt, broken_promises
from hypothesis import given, settings
from hypothesis import strategies as st

import smfft_gpu as sm

pytestmark = pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
STEPS = np.arange(2**18)
TONE = np.cos(2 * np.pi * 50 * STEPS / len(STEPS))


@pytest.mark.parametrize("defect", DEFECTS)
@given(
    shape=st.sampled_from([(2**18,), (200_003,), (512, 600), (60, 64, 70)]),
    count=st.integers(1, 8),
    noise=st.sampled_from([0, 0.01]),
    dtype=st.sampled_from(["c16", "f8", "f4"]),
    seed=st.integers(0, 2**32),
)
@settings(max_examples=3)
def test_the_default_check(backend, defect, shape, count, noise, dtype, seed):
    array = Spoilt.draw(np.random.default_rng(seed), shape, count, defect, noise, dtype).array
    spectrum = sm.fftn(backend.put(array), 2 * count, rng=seed)
    assert spectrum.verified == "full" and not broken_promises(array, spectrum)


def vacancy():
    lattice = np.zeros((1024, 512))
    lattice[::8, ::8] = 1
    lattice[88, 200] = 0
    return lattice


@pytest.mark.parametrize(
    ("make", "checks"),
    [
        (lambda: scipy.signal.unit_impulse(len(STEPS)), ["auto", "sampled"]),
        (lambda: np.pad(scipy.signal.firwin(101, 0.2), (0, len(STEPS) - 101)), ["auto", "sampled"]),
        (lambda: 1.0 * (STEPS % 1024 == 7), ["auto", "sampled"]),
        (lambda: TONE * (abs(STEPS - 99_000) > len(STEPS) // 200), ["auto", "sampled"]),
        (lambda: TONE + (STEPS % 100 == 3), ["auto", "sampled"]),
        (lambda: TONE * np.where(abs(STEPS - 99_000) < 20, -1, 1), ["auto"]),
        (lambda: TONE + 1e-6 * (STEPS == 99_000), ["auto"]),
        (vacancy, ["auto"]),
    ],
    ids=["impulse", "padded filter", "comb", "dropout of 1%", "pulses", "flipped signs", "one element", "vacancy"],
)
def test_arrays_that_people_make(backend, make, checks):
    array = make()
    for seed, verify in enumerate(checks):
        assert not broken_promises(array, sm.fftn(backend.put(array), 2, verify=verify, rng=seed))
