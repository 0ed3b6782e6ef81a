import gc
import os
import platform
import sys
from contextlib import contextmanager, nullcontext
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace

# Test processes run side by side, so BLAS threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import numpy as np
import pytest
from backends.gpus import costing_like_the_host, simulated_gpus
from hypothesis import HealthCheck, settings

from smfft_gpu._backends import load_backend
from smfft_gpu._loop import workspace
from smfft_gpu._searches import peeling, table
from smfft_gpu._searches.dense import attempts as dense_attempts

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=15, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


CAN_SIMULATE = (sys.platform, platform.machine()) == ("linux", "x86_64") and find_spec("cupy") is not None


def simulates(config):
    """The simulator cannot share a process with a real driver."""
    return CAN_SIMULATE and not config.getoption("--gpu")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run the cuda backend on a real GPU, not the simulated one")


def pytest_ignore_collect(collection_path, config):
    """These import the simulator."""
    return (not simulates(config) and collection_path.name in ("test_kernels.py", "test_simulator.py")) or None


def pytest_configure(config):
    if simulates(config):
        import_module("simulator").machine.devices = 0  # or "auto" would take one in every test


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """On the other backends than cpu, which take far longer, all cases of a sweep but the first count as slow."""
    started = set()
    for item in items:
        backend = item.callspec.params.get("backend", "cpu") if hasattr(item, "callspec") else "cpu"
        if backend == "cuda" or {"cupy", "cupy_at_its_costs", "driver"} & set(item.fixturenames):
            item.add_marker("gpu")
        if backend != "cpu" and (item.function, backend) in started:
            item.add_marker("slow")
        started.add((item.function, backend))


def pytest_collection_finish():
    """Each test of the cuda backend ends with a collection, which need not go through all that was imported."""
    gc.freeze()


@pytest.fixture
def fresh_backends():
    load_backend.cache_clear()
    yield
    load_backend.cache_clear()


def loaded(name):
    backend = load_backend(name, None)
    assert not isinstance(backend, str), backend
    return backend


@contextmanager
def on_a_gpu(request, own_costs):
    if not (CAN_SIMULATE or request.config.getoption("--gpu")):
        pytest.skip("needs CuPy, and either Linux on x86-64 or --gpu")
    with (
        nullcontext() if request.config.getoption("--gpu") else simulated_gpus(),
        nullcontext() if own_costs else costing_like_the_host(),
    ):
        yield loaded("cuda").xp


@pytest.fixture
def cupy(request):
    with on_a_gpu(request, own_costs=False) as module:
        yield module


@pytest.fixture
def cupy_at_its_costs(request):
    with on_a_gpu(request, own_costs=True) as module:
        yield module


@pytest.fixture
def driver(request):
    """The simulated one, for a test that counts its calls, changes it, or needs its two devices."""
    if not simulates(request.config):
        pytest.skip("needs the simulated driver")
    return import_module("simulator")


@pytest.fixture(params=["cpu", "numpy", "cuda"])
def backend(request, monkeypatch):
    """Selects each backend in turn. `put` moves an array to its device."""
    monkeypatch.setenv("SMFFT_BACKEND", request.param)
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return SimpleNamespace(name=request.param, put=loaded(request.param).to_device, xp=loaded(request.param).xp)


@pytest.fixture
def rng():
    return np.random.default_rng(2016)


@pytest.fixture
def without_peeling(monkeypatch):
    """Leaves to the other searches what peeling would take first."""
    monkeypatch.setattr(table, "SEARCHES", [row for row in table.SEARCHES if row.offer is not peeling.offer])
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
