"""smfft info"""

from __future__ import annotations

from argparse import Namespace

import numpy as np
import scipy

from .. import __version__, recover
from .._arrays import get_array_module
from .._backends import BACKENDS, choose_backend, requested_backend


def _status(name: str) -> str:
    """Runs a small transform, since a backend can load and still lack a library that it needs."""
    try:
        spectrum = recover(lambda x: get_array_module(x).exp(-14j * np.pi * x[:, 0]), 1000, 1, backend=name)
    except Exception as error:
        return "unavailable: " + " ".join(str(error).split())
    return "works" if spectrum.indices.tolist() == [[7]] else "gives a wrong result: do not use it"


def run(arguments: Namespace) -> None:
    print(f"smfft-gpu {__version__}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    for name in BACKENDS:
        print(f"{name:6} {_status(name)}")
    print("default for samplers:", choose_backend(requested_backend("auto"), None).name)
