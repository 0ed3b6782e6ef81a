import os
from contextlib import nullcontext
from types import SimpleNamespace

# Test processes run side by side, so BLAS threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from smfft_gpu import _searches
from smfft_gpu._backends import load_backend
from smfft_gpu._backends.costs import HOST_COSTS
from smfft_gpu._loop import workspace
from smfft_gpu._searches import peeling
from smfft_gpu._searches.dense import attempts as dense_attempts

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=15, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def cuda_double(own_costs=False):
    from backends import double, emulator

    return double.installed(emulator.build(), own_costs)


@pytest.fixture
def cupy():
    """The strict double."""
    with cuda_double() as module:
        yield module


@pytest.fixture
def cupy_at_its_costs():
    with cuda_double(own_costs=True) as module:
        yield module


@pytest.fixture(params=["cpu", "numpy", "double", pytest.param("gpu", marks=pytest.mark.gpu)])
def backend(request, monkeypatch):
    """Selects each backend in turn. `put` moves an array to its device."""
    name = {"double": "cuda", "gpu": "cuda"}.get(request.param, request.param)
    monkeypatch.setenv("SMFFT_BACKEND", name)
    with cuda_double() if request.param == "double" else nullcontext():
        loaded = load_backend(name)
        if request.param == "gpu" and isinstance(loaded, str):
            pytest.skip("no GPU")
        assert not isinstance(loaded, str), loaded
        if request.param == "gpu":  # or every array of a test's size would get the dense FFT
            monkeypatch.setattr(type(loaded), "costs", HOST_COSTS)
            monkeypatch.setattr(type(loaded), "least_grown", 0)
        yield SimpleNamespace(name=name, put=loaded.to_device, xp=loaded.xp)


@pytest.fixture
def rng():
    return np.random.default_rng(2016)


@pytest.fixture
def without_peeling(monkeypatch):
    """Leaves to the other searches what peeling would take first."""
    monkeypatch.setattr(
        _searches, "SEARCHES", tuple(search for search in _searches.SEARCHES if search is not peeling.offer)
    )
    forget_openings()
    yield
    forget_openings()


@pytest.fixture
def patient_dense_fft(monkeypatch):
    """Lets arrays of a test's size take the route of large ones."""
    monkeypatch.setattr(dense_attempts, "_PATIENCE", 10)
    monkeypatch.setattr(dense_attempts, "_PATIENCE_WHEN_SMALL", 10)
    monkeypatch.setattr(dense_attempts, "_PATIENCE_IN_NOISE", 10)
    forget_openings()
    yield
    forget_openings()


def forget_openings():
    workspace._openings_for_any_seed.cache_clear()
    workspace.shared_workspace.cache_clear()
