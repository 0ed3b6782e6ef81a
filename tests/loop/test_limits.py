"""Budgets of samples and memory."""

import subprocess
import sys

import numpy as np
import pytest
from problems import Problem, VirtualArray

import smfft_gpu as sm

CUBE = (464,) * 3


def test_noise_alone_is_refused_within_the_budget(backend, rng):
    silence = Problem(CUBE, np.zeros((0, 3), int), np.zeros(0), rng, noise=1.0)
    with pytest.raises(sm.RecoveryError, match="min_amplitude"):
        sm.recover(silence, CUBE, max_samples=10**5, rng=rng)
    assert 0 < silence.points_asked <= 10**5


def test_a_dense_fft_that_cannot_fit_is_refused(rng):
    noise = VirtualArray(Problem((2**39,), np.zeros((0, 1), int), np.zeros(0), rng, noise=1.0))
    with pytest.raises(sm.RecoveryError, match="memory"):
        sm.fftn(noise, max_samples=10**5, rng=rng)


UNDER_A_CAP = """
import resource, tracemalloc
import numpy as np, pytest, smfft_gpu as sm
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
never, cube = lambda x: 1 // 0, (2**16,) * 3
tracemalloc.start()
for preset in "tuned", "paper":
    for shape, sparsity in (cube, 2**23), (cube, 2**26), (cube, 2**27), ((2**40,) * 1024, 2**12):
        for call in (
            lambda **options: sm.recover(never, shape, sparsity, **options),
            lambda **options: sm.Plan(shape, sparsity, **options),
            lambda **options: sm.Plan(shape, sparsity, on_grid=True, **options).points,
        ):
            with pytest.raises(ValueError, match="(memory|limit).*lower sparsity"):
                call(preset=preset, backend="cpu")
print(tracemalloc.get_traced_memory()[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
def test_a_size_past_the_memory_is_refused_before_anything_is_allocated():
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) < 2**25


BATCHES_UNDER_A_CAP = """
import re, resource
import numpy as np, pytest, smfft_gpu as sm
tone = np.cos(2 * np.pi * 50 * np.arange(2**16) / 2**16).astype("f4")
frames = np.lib.stride_tricks.sliding_window_view(np.tile(tone, (4, 6)), 2**16, axis=1)[:, ::1024]
noise = np.random.default_rng(0).standard_normal((4096, 4096), "f4")
plan = sm.Plan(2**30, 200, workers=1, rng=0)
rows = [np.exp(-2j * np.pi * 77 * plan.points[:, 0])] * 500
sm.fft(frames[0, :4], workers=1), plan.recover(rows[0])
used = 1024 * int(re.search(r"VmSize:\\s+(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_AS, (used + 160 * 2**20,) * 2)
assert len(sm.rfft(frames, workers=1)) == 4 * 321  # 321 MiB as a stack
assert [len(each) for each in plan.recover_many(rows)] == [1] * 500
with pytest.raises(MemoryError, match="4,096 signals need up to 1 GiB.*fewer at a time") as caught:
    sm.fft(noise, workers=1)
assert isinstance(caught.value, sm.RecoveryError) and caught.value.cause == "limit"
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_batch_that_does_not_fit_is_done_in_parts_or_says_what_it_needs():
    done = subprocess.run([sys.executable, "-c", BATCHES_UNDER_A_CAP], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("axes", [(1,), (2,), (0, 2), (1, 3)], ids=str)
@pytest.mark.parametrize("most", [1, 100, 700])
def test_slices_that_are_copied_in_parts_keep_their_places(backend, rng, monkeypatch, axes, most):
    monkeypatch.setattr("smfft_gpu._calls.axes._LOADED_AT_ONCE", most)
    array = rng.random((3, 4, 7, 6, 2))[..., 0]
    assert np.allclose(sm.fftn(backend.put(array), axes=axes).to_host().todense(), np.fft.fftn(array, axes=axes))


def test_a_samplers_own_memory_error_passes_unchanged():
    def greedy(x):
        raise MemoryError("mine")

    with pytest.raises(MemoryError, match=r"^mine$"):
        sm.recover(greedy, CUBE)


def test_a_full_check_past_its_limit_is_refused(rng):
    with pytest.raises(ValueError, match=r"2\^40"):
        sm.fftn(VirtualArray(Problem.draw(rng, (2**21, 2**20), 1)), verify="full")


def test_a_hint_too_large_for_the_budget_shrinks(rng):
    problem = Problem.draw(rng, CUBE, 3)
    assert problem.error(sm.recover(problem, CUBE, 2**26, preset="paper", max_samples=50_000, rng=rng)) < 1e-10
    assert problem.points_asked <= 50_000


@pytest.mark.parametrize("options", [{}, {"min_amplitude": 1e-9}], ids=str)
def test_a_failing_search_ends_soon_after_the_whole_grid(rng, options):
    with pytest.raises(sm.RecoveryError) as caught:
        sm.recover(lambda x: rng.normal(size=len(x)), (64, 64), centered=True, nonnegative=False, rng=rng, **options)
    assert caught.value.partial.samples_used <= 4 * 64 * 64


def test_a_tail_beneath_noise_is_followed_past_a_small_grid(rng):
    problem = Problem.draw(rng, (90,), 60, noise=1e-3)
    problem.values[:] = rng.permutation(np.logspace(0, -7, len(problem)))
    spectrum = sm.recover(problem, 90, nonnegative=False, rng=rng)
    assert abs(spectrum.todense()[problem.indices[:, 0]] - problem.values).max() < spectrum.threshold < 1e-3 / 4


def test_terms_that_have_only_half_of_the_power_are_followed_past_the_grid():
    import study

    assert study.run_model_trial(60001188, "cpu").outcome == "complete"
