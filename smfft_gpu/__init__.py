"""Sparse multidimensional FFTs with verified results, on CUDA and the CPU."""

from ._api import approximate, fft, fft2, fftn, ifft, ifft2, ifftn, recover, rfft, rfftn
from ._core.arrays import get_array_module
from ._core.gpus import clear_cache
from ._errors import BackendUnavailableError, NotSparseWarning, RecoveryError
from ._plan import Plan
from ._results.frames import FrameTones
from ._results.loading import load
from ._results.spectrum import SparseSpectrum
from ._results.surrogate import Surrogate
from ._results.tones import Tones
from ._sources import ArraySampler, host_sampler
from ._surrogates.build import surrogate
from ._tones.find import find_tones

__all__ = [
    "ArraySampler",
    "BackendUnavailableError",
    "FrameTones",
    "NotSparseWarning",
    "Plan",
    "RecoveryError",
    "SparseSpectrum",
    "Surrogate",
    "Tones",
    "approximate",
    "clear_cache",
    "fft",
    "fft2",
    "fftn",
    "find_tones",
    "get_array_module",
    "host_sampler",
    "ifft",
    "ifft2",
    "ifftn",
    "load",
    "recover",
    "rfft",
    "rfftn",
    "surrogate",
]


def __getattr__(name: str) -> str:
    if name != "__version__":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib.metadata import version  # a slow import

    return version("smfft-gpu")
