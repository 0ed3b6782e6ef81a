"""recover on terms that tail off."""

import numpy as np
import pytest
from smooth import B_SPLINES, SumOfProducts, spline

import smfft_gpu as sm

SIGNED = {"nonnegative": False, "centered": True, "rng": 0}
KINKS = SumOfProducts(({0: spline(2), 1: spline(2)},))


@pytest.mark.parametrize(
    ("function", "shape", "options"),
    [
        (B_SPLINES, (129,) * 10, {}),
        (B_SPLINES, (129,) * 10, {"sparsity": 100}),
        (lambda x: np.exp(x.sum(1) / 5), (65,) * 5, {}),
    ],
    ids=["smooth", "with a hint", "not periodic"],
)
def test_an_endless_tail_points_to_approximate_within_a_sixteenth_of_the_budget(function, shape, options):
    asked = []
    with pytest.raises(sm.RecoveryError, match=r"tail off without end.*approximate"):
        sm.recover(sm.host_sampler(lambda x: asked.append(len(x)) or function(x)), shape, **SIGNED, **options)
    assert sum(asked) < 2**20


def test_a_tail_past_a_small_shape_points_to_approximate_soon_after_the_whole_grid():
    with pytest.raises(sm.RecoveryError, match="approximate") as caught:
        sm.recover(sm.host_sampler(KINKS), (64, 64), **SIGNED)
    assert caught.value.partial.samples_used < 8 * 64 * 64


def test_a_given_budget_is_followed_to_its_end():
    with pytest.raises(sm.RecoveryError, match=r"More terms remain.*approximate.*raise max_samples"):
        sm.recover(sm.host_sampler(KINKS), (64, 64), max_samples=400_000, **SIGNED)


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_a_long_tail_with_an_end_is_recovered(rng, noise):
    """A product of four geometric sums has 14^4 terms, which spread evenly over eight decades."""
    steps = np.array([(1, 7, 3), (11, 42, 5), (3, 13, 129), (97, 5, 1)])

    def product(x):
        ratios = 0.7 * np.exp(-2j * np.pi * (x @ steps.T % 1))
        return np.prod((1 - ratios**14) / (1 - ratios), 1) + rng.normal(0, noise, len(x))

    spectrum = sm.recover(sm.host_sampler(product), (4096,) * 3, rng=0).to_host()
    powers = np.indices((14,) * 4).sum(0).ravel()
    assert np.allclose(np.sort(spectrum.values), np.sort(0.7**powers), rtol=0, atol=1e-9)
