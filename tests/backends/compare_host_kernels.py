"""Runs the given build of the host's own kernels, and compares each launch with the numpy backend.

test_kernels.py starts this in a process that has the sanitizers loaded.
"""

import ctypes
import sys

import numpy as np
from backends.tour import host_kernels

from smfft_gpu._backends import cpu, load_backend

compared = set()


def compare(name, got, want):
    if name == "apply_twiddles":
        np.testing.assert_allclose(got["table"], want["table"], rtol=10 * np.finfo(got["table"].dtype).eps)
    elif name == "find_steps":
        np.testing.assert_allclose(got["steps"], want["steps"], rtol=1e-12)
    else:
        for key in "products", "energies":
            np.testing.assert_allclose(got[key], want[key], rtol=0, atol=1e-5 * want["energies"].max())
    compared.add(name)


def main(library):
    bind_as_usual = cpu.CpuBackend._bind

    def bind(self, signature, grid, bound):
        def launch(**late):
            arguments = bound | late
            want = {key: each.copy() if isinstance(each, np.ndarray) else each for key, each in arguments.items()}
            load_backend("numpy").bind(signature.name, grid, **want)()
            slots = (ctypes.c_int64 * len(signature.types))()
            cpu._pack(slots, signature, arguments, arguments)
            getattr(ctypes.CDLL(library), f"launch_{signature.name}")(slots)
            compare(signature.name, arguments, want)

        return launch if signature.is_host_only else bind_as_usual(self, signature, grid, bound)

    cpu.CpuBackend._bind = bind
    host_kernels()
    print("compared", sorted(compared))


if __name__ == "__main__":
    main(*sys.argv[1:])
