"""Sparse multidimensional FFTs with verified results, on CUDA and the CPU."""

from importlib.metadata import version as _version

from ._api import fftn, ifftn, recover
from ._arrays import get_array_module
from ._errors import BackendUnavailableError, NotSparseWarning, RecoveryError
from ._plan import Plan
from ._sources import ArraySampler, host_sampler
from ._spectrum import SparseSpectrum
from ._storage import load
from ._tones.find import find_tones
from ._tones.result import Tones

__version__ = _version("smfft-gpu")

__all__ = [
    "ArraySampler",
    "BackendUnavailableError",
    "NotSparseWarning",
    "Plan",
    "RecoveryError",
    "SparseSpectrum",
    "Tones",
    "fftn",
    "find_tones",
    "get_array_module",
    "host_sampler",
    "ifftn",
    "load",
    "recover",
]
