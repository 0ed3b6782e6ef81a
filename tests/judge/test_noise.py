"""What counts as noise: quantisation does, and spikes and bursts do not."""

import numpy as np
import pytest
from defects import broken_promises

import smfft_gpu as sm
from smfft_gpu._judge.weights import FLAT_DRAWS, flat_weights

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")
SIZE = 2**18
STEPS = np.arange(SIZE)
STORAGES = {
    "rounded": lambda wave: np.rint(30000 * wave).astype("i2"),
    "cut towards zero": lambda wave: (30000 * wave).astype("i2"),
    "12 bits of 16": lambda wave: np.rint(2000 * wave).astype("i2") * 16,
    "over 2^15": lambda wave: np.rint(30000 * wave).astype("f4") / 32768,
    "in volts": lambda wave: np.rint(100 * wave) * 0.0123,
}


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("cycles", [1001, 1000, 256])
@pytest.mark.parametrize("sparse", [False, True])
def test_quantisation_is_left_out(request, storage, cycles, sparse):
    if sparse:
        request.getfixturevalue("patient_dense_fft")
    array = STORAGES[storage](np.cos(2 * np.pi * cycles * STEPS / SIZE + 0.3))
    spectrum = sm.fftn(array, rng=cycles)
    assert spectrum.indices[:, 0].tolist() == [cycles, SIZE - cycles] and not broken_promises(array, spectrum)


def test_the_spurs_that_an_exact_search_finds_are_left_out(backend):
    array = np.rint(9000 * np.sin(2 * np.pi * STEPS / 32)).astype("i2")
    plans = (sm.Plan(SIZE, 32, on_grid=True, nonnegative=False, noise=noise, rng=0) for noise in (None, 0))
    spectrum, exact = (plan(backend.put(array)).to_host() for plan in plans)
    assert (len(spectrum), len(exact), spectrum.method) == (2, 16, "sparse")
    assert abs(spectrum.todense() - np.fft.ifft(array)).max() <= spectrum.threshold


@pytest.mark.parametrize(
    "pattern", [512 + (STEPS % 8 == 0), STEPS % 64, abs(STEPS % 64 - 32)], ids=["pulses", "saw", "triangle"]
)
def test_patterns_of_whole_numbers_keep_every_term(pattern):
    np.testing.assert_allclose(sm.fftn(pattern, rng=0).todense(), np.fft.fft(pattern), atol=1e-6)


def test_a_tone_under_one_step_shows_through_dither(rng):
    array = np.rint(50 * np.cos(np.pi / 8 * STEPS) + 0.1 * np.cos(np.pi / 128 * STEPS) + rng.normal(size=SIZE)).astype(
        "i1"
    )
    assert sm.fftn(array[: 2**16], rng=rng).indices[:2, 0].tolist() == [256, 4096]


@pytest.mark.parametrize("places", [slice(9000, 9100), slice(9000, 9000 + SIZE // 20), slice(77, None, 1009)], ids=str)
@pytest.mark.parametrize("sparse", [False, True])
def test_a_flat_burst_with_most_of_the_power_is_no_noise(backend, rng, request, places, sparse):
    if sparse:
        request.getfixturevalue("patient_dense_fft")
    array = np.cos(2 * np.pi * 1001 * STEPS / SIZE).astype("f4")
    burst = rng.normal(size=len(STEPS[places]))
    array[places] += burst * np.sqrt(2 * SIZE / len(burst))
    with pytest.warns(sm.NotSparseWarning, match="not sparse"):
        assert not broken_promises(array, sm.fftn(backend.put(array), rng=rng))


def test_a_short_array_needs_a_hint(backend, rng):
    array = np.cos(2 * np.pi * np.arange(4000) / 8) + 2 * rng.normal(size=4000)
    assert sm.fftn(backend.put(array), 2).to_host().indices.tolist() == [[500], [3500]]
    with pytest.warns(sm.NotSparseWarning):
        assert len(sm.fftn(backend.put(array))) == 4000


@pytest.mark.parametrize("sides", [(49,), (64,), (1000,), (1024,), (3, 25), (4, 16, 16)])
def test_the_weights_of_the_scans_fold_hide_no_wave_and_no_element(sides):
    for draw in range(FLAT_DRAWS):
        padded, promised = flat_weights(sides, draw)
        weights = padded[:, : np.prod(sides)].reshape(-1, *sides)
        responses = np.fft.fftn(weights, (64 * sides[0], *sides[1:]), range(1, weights.ndim))
        assert 0.85 < promised <= np.sqrt(np.mean(abs(responses) ** 2, 0).min() / np.prod(sides))
        np.testing.assert_allclose(np.mean(weights**2, 0), 1, rtol=1e-5)
