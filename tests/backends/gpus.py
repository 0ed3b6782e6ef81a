"""The cuda backend as the tests and profiling/launches.py set it up."""

import warnings
from collections import Counter
from contextlib import contextmanager
from unittest.mock import patch

import smfft_gpu
from smfft_gpu._backends import load_backend
from smfft_gpu._backends.costs import HOST_COSTS
from smfft_gpu._backends.cuda import CudaBackend


def costing_like_the_host():
    """At a GPU's own costs, every array of a test's size gets the dense FFT, and every approximation the host."""
    return patch.multiple(CudaBackend, costs=HOST_COSTS, least_grown=0)


@contextmanager
def simulated_gpus():
    """Two, for a backend that starts afresh. Any fault of theirs is an error, even if CuPy or the library hid it."""
    import simulator

    load_backend.cache_clear()
    with (
        patch.multiple(simulator.machine, **vars(simulator.devices.Machine())),
        patch.object(simulator.usage, "process", None),
        patch.object(CudaBackend, "started_in", None),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", ".*peer access")  # CuPy's own kernels on an array of another device
        try:
            yield
        finally:
            simulator.finish_all()
            smfft_gpu.clear_cache()
            load_backend.cache_clear()
            faults, simulator.faults[:] = simulator.faults.copy(), []
    assert not faults, "\n".join(faults)


def counted(call):
    """What it returns, and what it asked of the simulated driver."""
    import simulator

    simulator.finish_all()
    simulator.counts.clear()
    result = call()
    simulator.finish_all()
    return result, simulator.counts + Counter(launches=simulator.launches())


def intercepting_launches(around):
    """Each kernel's launch becomes `around(name, arguments, run)`, with NumPy views of the device's arrays."""
    import cupy
    import simulator

    def bind(backend, signature, grid, arguments, bind=CudaBackend._bind):
        launch = bind(backend, signature, grid, arguments)

        def intercepted(**late):
            given = {
                name: simulator.on_host(value) if isinstance(value, cupy.ndarray) else value
                for name, value in backend._checked(signature, arguments | late).items()
            }
            around(signature.name, given, lambda: (launch(**late), simulator.finish_all()))

        return intercepted

    return patch.object(CudaBackend, "_bind", bind)
