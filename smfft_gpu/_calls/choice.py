"""Choosing the backend for a call. "auto" takes the first that works, and says so when that is a slower one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from .._backends import Backend, load_backend
from .._core.arrays import get_array_module, on_device_of, on_gpu, to_host
from .._core.blas import limited_blas
from .._errors import BackendUnavailableError, warn_caller
from .._loop.loop import recover_all
from .._loop.workspace import Workspace
from .._options import Options, check_options
from .._searches import offers
from .._sources import SamplerSource, Source, progress_bar

# Stands for "auto" where the work is to stay off the GPU.
ANY_HOST = "host"
_KNOWN_TERMS = {7: 1.0, 123_456: 2.0, 999_999: 3.0}
# A hint this large spreads the peeling over several blocks.
_KNOWN_SHAPE, _KNOWN_HINT = 10**6, 300
# Enough for a second attempt. A broken device would go on through millions.
_KNOWN_BUDGET = 3000

_Result = TypeVar("_Result")


def _known_signal(x: Any) -> Any:
    exp = get_array_module(x).exp
    return sum(value * exp(-2j * np.pi * index * x[:, 0]) for index, value in _KNOWN_TERMS.items())


def failed_self_test(backend: Backend) -> str | None:
    """What goes wrong in a small known transform. CuPy loads its compiler and cuFFT only when they are first used."""
    options = check_options(_KNOWN_SHAPE, _KNOWN_HINT, 1.0, max_samples=_KNOWN_BUDGET, backend=backend.name)
    workspace = Workspace(options, seed=0, planned=True, recurs=False)
    try:
        (result,) = backend.call(
            partial(recover_all, workspace, SamplerSource(_known_signal, None), offers=offers)
        ).each()
        if isinstance(result, Exception):
            return "its self-test does not find the known terms"
        found = dict(zip(to_host(result.indices)[:, 0].tolist(), to_host(result.values).tolist(), strict=True))
    except Exception as error:
        return f"its self-test fails with {type(error).__name__}: {' '.join(str(error).split())}"
    is_right = found.keys() == _KNOWN_TERMS.keys() and all(abs(found[at] - _KNOWN_TERMS[at]) < 1e-6 for at in found)
    return None if is_right else "its self-test gives a wrong result"


@cache
def _is_proven(backend: Backend, device: int) -> bool:
    if problem := failed_self_test(backend):
        warn_caller(
            f"GPU {device} is not used, since {problem}. The CPU serves instead. `smfft info` repeats the test; "
            'backend="cpu" skips it.',
            RuntimeWarning,
        )
    return not problem


@cache
def _warn_once(cause: str) -> None:
    warn_caller(f'{cause}. The slower numpy backend serves instead; backend="numpy" silences this.', RuntimeWarning)


def choose_backend(name: str, workers: int | None, on_host: bool = False) -> Backend:
    """`on_host` keeps "auto" off the GPU, for data in host memory and for calls with an executor."""
    if name == "auto" and not on_host:
        gpu = load_backend("cuda", None)
        if not isinstance(gpu, str) and _is_proven(gpu, gpu.device()):
            return gpu
    automatic = name in ("auto", ANY_HOST)
    backend = load_backend("cpu" if automatic else name, workers)
    if not isinstance(backend, str):
        return backend
    if not automatic:
        raise BackendUnavailableError(backend)
    _warn_once(backend)
    return choose_backend("numpy", workers)


def _work_on_choice(work: Callable[[Backend], _Result], options: Options, source: Source, on_host: bool) -> _Result:
    """Under "auto", a sampler that fails at its first CuPy array gets the host, as it would without a GPU."""
    if not isinstance(source, SamplerSource):
        return choose_backend(options.backend, options.workers, on_host).call(work)
    source.home = backend = choose_backend(options.backend, options.workers, source.is_for_the_host)
    source.may_move = options.backend == "auto"
    try:
        return backend.call(work)
    except Exception as on_the_gpu:
        if source.used or options.backend != "auto" or backend.xp is np:
            raise
        source.home = backend = choose_backend(ANY_HOST, options.workers)
        try:
            return backend.call(work)
        except Exception:
            if source.used:
                raise
            raise on_the_gpu from None


def run_on_backend(
    work: Callable[[Backend], _Result], options: Options, source: Source, data: Any, on_host: bool
) -> _Result:
    """With `data`'s device current, BLAS held to `workers`, and any progress bar shown.

    `on_host` keeps "auto" off the GPU for any source but a sampler, which tells that itself.
    """
    if not (options.workers or options.progress or on_gpu(data)):  # a small transform would notice the contexts
        return _work_on_choice(work, options, source, on_host)
    with (
        on_device_of(data),
        limited_blas(options.workers) if options.workers else nullcontext(),
        progress_bar(source) if options.progress else nullcontext(),
    ):
        return _work_on_choice(work, options, source, on_host)
