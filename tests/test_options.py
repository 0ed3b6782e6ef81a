import subprocess
import sys

import numpy as np
import pytest

import smfft_gpu as sm
from smfft_gpu._backends import load_backend


def never(x):
    raise AssertionError("sampled before the arguments were checked")


@pytest.mark.parametrize(
    "options",
    [
        *({"shape": shape} for shape in (None, (), (0,), (4, -1), (4.0,), "64", True, (2**40 + 1,), (2,) * 1025)),
        *({"sparsity": sparsity} for sparsity in (-1, 2.5, "3", True, 10**11)),
        *({"noise": noise} for noise in (-1, np.nan, np.inf, 1j, "0")),
        *({"failure_probability": probability} for probability in (0, 1, None)),
        {"min_amplitude": 0},
        {"dynamic_range": 0.5},
        {"sign": 0},
        {"centered": "yes"},
        {"preset": "fast"},
        {"verify": "full"},
        {"max_samples": 0},
        {"batch_size": 0},
        {"backend": "gpu"},
        {"workers": 0},
        {"rng": "seed"},
        {"rng": -1},
        {"executor": 4},
    ],
    ids=lambda options: str(options)[:40],
)
def test_bad_arguments_are_named_before_any_sampling(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        sm.recover(never, **{"shape": (2**20, 2**20), **options})


def test_numpy_scalars_serve_as_options():
    spectrum = sm.recover(lambda x: np.ones(len(x)), np.array([8, 9]), np.int8(1), noise=np.float32(0), backend="cpu")
    assert spectrum.shape == (8, 9) and spectrum.values == pytest.approx([1])


def test_a_budget_below_any_attempt_is_refused_at_once():
    with pytest.raises(sm.RecoveryError, match="max_samples"):
        sm.recover(never, (1000,) * 3, max_samples=100)


def test_misspelt_and_fixed_options():
    with pytest.raises(TypeError, match="nosie"):
        sm.Plan(8, nosie=0)
    with pytest.raises(TypeError, match="sign"):
        sm.fftn(np.ones(8), sign=1)
    with pytest.raises(ValueError, match="norm"):
        sm.fftn(np.ones(8), norm="unit")
    with pytest.raises(TypeError, match="recover"):
        sm.fftn(never)


def test_the_environment_overrides_only_auto(monkeypatch):
    monkeypatch.setenv("SMFFT_BACKEND", "numpy")
    assert [sm.fftn(np.ones(4), backend=name).backend for name in ("auto", "cpu")] == ["numpy", "cpu"]
    monkeypatch.setenv("SMFFT_BACKEND", "tpu")
    with pytest.raises(ValueError, match="SMFFT_BACKEND"):
        sm.fftn(np.ones(4))


def test_cupy_without_a_driver():
    if not isinstance(load_backend("cuda"), str):
        pytest.skip("this machine has a GPU")
    with pytest.raises(sm.BackendUnavailableError, match="pip install"):
        sm.recover(never, 8, backend="cuda")
    assert sm.recover(lambda x: x[:, 0] * 0, 8).backend == "cpu"


def test_importing_loads_nothing_that_can_wait():
    code = "import sys, smfft_gpu; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"cupy", "matplotlib", "h5py", "dask", "torch", "tqdm", "threadpoolctl"}
    assert not loaded & {f"scipy.{name}" for name in ("fft", "special", "sparse", "linalg", "ndimage", "io")}
