"""Terms outside the shape: the mistake behind them is named, after few samples."""

import numpy as np
import pytest
from problems import Problem

import smfft_gpu as sm

CUBE = (464,) * 3


def wave(frequency):
    return lambda x: np.exp(-2j * np.pi * frequency * x[:, 0])


def cosine(frequency):
    return lambda x: 1 + wave(frequency)(x).real


@pytest.mark.parametrize(
    ("f", "shape", "options", "cure"),
    [
        (cosine(1), (33,) * 3, {}, "pass centered=True$"),
        (lambda x: np.exp(np.cos(2 * np.pi * x).sum(1)), (33,) * 3, {}, "pass centered=True$"),
        (lambda x: wave(2)(x) + wave(-3)(x), (33,) * 30, {}, r"index \[-3, 0.*pass centered=True$"),
        (wave(90), (100, 100), {"centered": True}, "pass centered=False$"),
        (wave(-90), (100, 100), {}, r"pass sign=\+1$"),
        (wave(-9), (100, 100), {}, r"pass sign=\+1, or pass centered=True$"),
        (wave(90), (100, 100), {"sign": 1}, "pass sign=-1$"),
        (cosine(3), 5, {"centered": True}, r"shape to at least \(7,\)$"),
        (wave(5000), 100, {}, r"shape to at least \(5001,\)$"),
        (cosine(3 * 10**6), (500,) * 3, {"centered": True}, r"shape to at least \(6000001, 500, 500\)$"),
        (lambda x: wave(300)(x) + 2 * wave(-1)(x), (99, 99), {}, r"\(601, 99\), and pass centered=True$"),
    ],
)
def test_a_mistake_is_named(backend, rng, f, shape, options, cure):
    with pytest.raises(sm.RecoveryError, match=cure) as caught:
        sm.recover(sm.host_sampler(f), shape, rng=rng, **options)
    assert caught.value.partial.samples_used < 5000


def test_the_paper_preset_names_real_samples_at_its_first_attempt(rng):
    with pytest.raises(sm.RecoveryError, match=r"centered=True$") as caught:
        sm.recover(sm.host_sampler(cosine(1)), (33,) * 3, preset="paper", rng=rng)
    assert caught.value.partial.samples_used < 1.5 * len(sm.Plan((33,) * 3, preset="paper", rng=0).points)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_wrong_sign_among_many_terms(backend, rng, noise):
    problem = Problem.draw(rng, CUBE, 100, noise=noise, sign=1)
    with pytest.raises(sm.RecoveryError, match=r"sign=\+1"):
        sm.recover(problem, CUBE, rng=rng)
    assert problem.points_asked < 5000


def test_real_noise_on_a_constant_is_no_mistake(rng):
    for seed in range(50):
        f = sm.host_sampler(lambda x: 3 + rng.standard_t(4, len(x)))
        assert sm.recover(f, CUBE, backend="cpu", rng=seed).indices.tolist() == [[0, 0, 0]]


@pytest.mark.parametrize("size", [1e-3, 0.3])
def test_terms_outside_that_are_below_min_amplitude_are_left_out(backend, rng, size):
    inside = Problem.draw(rng, CUBE, 10)
    outside = Problem(CUBE, -1 - inside.indices, np.full(10, size), rng)
    spectrum = sm.recover(sm.host_sampler(lambda x: inside(x) + outside(x)), CUBE, min_amplitude=0.5, rng=rng)
    assert inside.error(spectrum) * np.linalg.norm(inside.values) < np.sqrt(10) * spectrum.threshold
    assert spectrum.residual == pytest.approx(size / np.hypot(size, 1), rel=0.3)


@pytest.mark.parametrize("options", [{"noise": 1}, {"min_amplitude": 0.5}], ids=str)
def test_a_real_ripple_that_the_caller_lets_pass_is_no_mistake(rng, options):
    f = sm.host_sampler(lambda x: 5 + 0.1 * np.cos(2 * np.pi * x[:, 0]))
    spectrum = sm.recover(f, CUBE, max_samples=10**5, rng=rng, **options).to_host()
    assert spectrum.indices[0].tolist() == [0, 0, 0] and spectrum.values[0] == pytest.approx(5, abs=spectrum.threshold)
