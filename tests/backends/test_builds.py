"""The kernels as they were compiled for this machine."""

import numpy as np
import pytest
from backends.tour import host_kernels, take_the_tour
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._backends import cpu
from smfft_gpu._backends.signatures import signatures


@pytest.fixture(params=cpu.BUILDS)
def build(request, monkeypatch, fresh_backends):
    if cpu.BUILDS.index(request.param) > cpu.load_build("baseline").widest_build():
        pytest.skip(f"no {request.param} here")
    monkeypatch.setattr(cpu, "best_build", lambda: (request.param, cpu.load_build(request.param)))
    monkeypatch.setenv("SMFFT_BACKEND", "cpu")
    sm.clear_cache()
    yield
    sm.clear_cache()


def test_every_kernel_of_every_build_that_this_processor_runs(build, monkeypatch):
    bound, bind = set(), cpu.CpuBackend._bind
    monkeypatch.setattr(cpu.CpuBackend, "_bind", lambda *given: bound.add(given[1].name) or bind(*given))
    take_the_tour(np)
    host_kernels()
    assert bound == {name for name in signatures() if hasattr(cpu.best_build()[1], f"launch_{name}")}


def test_helper_threads_in_every_build(build, rng):
    options = {"nonnegative": False, "workers": 3, "max_samples": 100_000, "rng": rng}
    for shape, noise in ((2**20,), 0), ((512, 1024), 0.003), ((131071,), 0):
        problem = Problem.draw(rng, shape, 300, values="complex", noise=noise)
        spectrum = sm.recover(sm.ArraySampler(problem.array()), None, 300, noise=noise, **options)
        assert problem.error(spectrum) < max(noise, 1e-10) and spectrum.method == "sparse"
    problem = Problem.draw(rng, (464,) * 3, 100)
    assert problem.error(sm.recover(problem, problem.shape, rng=rng)) < 1e-10
    assert len(sm.find_tones(np.cos(0.3 * np.arange(5000)), rng=rng)) == 2


def test_the_widest_build_is_the_one_that_numpy_finds_the_processor_to_have():
    has = np._core._multiarray_umath.__cpu_features__
    assert cpu.best_build()[0] == ("avx512" if has.get("AVX512BW") else "avx2" if has.get("AVX2") else "baseline")
