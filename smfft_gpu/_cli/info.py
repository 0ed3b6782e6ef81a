"""smfft info"""

from __future__ import annotations

import warnings
from argparse import Namespace

import numpy as np
import scipy

from .. import __version__
from .._backends import BACKENDS, load_backend, requested_backend
from .._backends.cpu import CpuBackend
from .._calls.choice import choose_backend, failed_self_test


def _status(name: str) -> str:
    backend = load_backend(name, None)
    if problem := backend if isinstance(backend, str) else failed_self_test(backend):
        return f"unavailable: {problem}"
    return "works"


def run(arguments: Namespace) -> None:
    print(f"smfft-gpu {__version__}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    for name in BACKENDS:
        print(f"{name:6} {_status(name)}")
    print("self-test: each backend that loads ran a small transform with a known answer")
    if isinstance(cpu := load_backend("cpu", None), CpuBackend):
        print("cpu build:", cpu.build)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the lines above have said why
        print("default for samplers:", choose_backend(requested_backend("auto"), None).name)
