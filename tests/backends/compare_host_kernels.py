"""Runs the given build of the host's own kernels, and compares each launch with the numpy backend.

test_kernels.py starts this in a process that has the sanitizers loaded.
"""

import ctypes
import sys
import warnings

import numpy as np
from records import CONTENTS

import smfft_gpu as sm
from smfft_gpu._backends import cpu, load_backend

compared = set()


def compare(name, got, want):
    if name == "apply_twiddles":
        np.testing.assert_allclose(got["table"], want["table"], rtol=10 * np.finfo(got["table"].dtype).eps)
    elif name == "find_steps":
        np.testing.assert_allclose(got["steps"], want["steps"], rtol=1e-12)
    elif name == "measure_peaks":
        np.testing.assert_array_equal(got["counts"], want["counts"])
        np.testing.assert_allclose(got["peaks"], want["peaks"], rtol=1e-9)
    else:
        np.testing.assert_array_equal(got["counts"], want["counts"])
        np.testing.assert_allclose(got["fitted"][..., :4], want["fitted"][..., :4], rtol=0, atol=1e-6)
        np.testing.assert_allclose(got["fitted"][..., 4:], want["fitted"][..., 4:], rtol=1e-3, atol=1e-18)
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
    warnings.simplefilter("ignore", sm.NotSparseWarning)
    rng = np.random.default_rng(0)
    records = [make(rng, 3000) for make in CONTENTS.values()]
    for count, places in (9, [2.2]), (40, [1.4, 9, 19.2]), (500, [100.2, 101.3, 102.5, -3.1]):
        record = np.exp(2j * np.pi * np.outer(np.arange(count) / count, places)).sum(1) + rng.normal(0, 1e-3, count)
        records += [record, record.real]
    for record in records:
        for decay in False, True:
            sm.find_tones(record, decay=decay, backend="cpu")
    wave = np.cos(2 * np.pi * 37 / 2**17 * np.arange(2**17))
    for dtype in "f4", "f8":
        sm.fft((np.round(50 * wave) / 7).astype(dtype), backend="cpu")
    print("compared", sorted(compared))


if __name__ == "__main__":
    main(*sys.argv[1:])
