"""smfft demo: the experiment of the paper's Section 5."""

from __future__ import annotations

from argparse import Namespace
from time import perf_counter
from typing import Any

import numpy as np
import scipy.fft

from .. import get_array_module, recover
from .._calls.choice import choose_backend

_NOISE = 0.01


def _dense_row(shape: tuple[int, ...], flat: np.ndarray, values: np.ndarray) -> str:
    """On the host, from noiseless samples."""
    size = shape[0] ** 3
    if 24 * size > choose_backend("numpy", None).free_bytes():
        return f"dense FFT        needs {16 * size / 2**30:.1f} GiB, which is more than is free"
    grid = np.zeros(shape, complex)
    grid.flat[flat] = values
    grid = scipy.fft.fftn(grid, overwrite_x=True, workers=-1)
    began = perf_counter()
    grid = scipy.fft.ifftn(grid, overwrite_x=True, workers=-1)
    seconds = perf_counter() - began
    error = np.linalg.norm(grid.flat[flat] - values) / np.linalg.norm(values)
    figures = f"{error:9.1e} {size:13,} {1e3 * seconds:10.1f} {'':10}"
    return f"{'dense FFT':16} {figures}   SciPy on every core; its samples are free"


def run(arguments: Namespace) -> None:
    side, count, rng = arguments.side, arguments.sparsity, np.random.default_rng(arguments.seed)
    if not (1 <= side <= 2**20 and 1 <= count <= side**3):
        raise ValueError("--side must be 1 to 2^20, and --sparsity from 1 to the cube of --side")
    shape, flat = (side,) * 3, np.sort(rng.choice(side**3, count, replace=False))
    indices, values = np.stack(np.unravel_index(flat, shape), axis=1), rng.uniform(0.5, 1.5, count)
    sampling = []

    def sampler(x: Any) -> Any:
        began, xp = perf_counter(), get_array_module(x)
        noise = rng.normal(scale=_NOISE / np.sqrt(2), size=(len(x), 2)).view(complex)[:, 0]
        samples = xp.exp(-2j * np.pi * (x @ xp.asarray(indices.T, float))) @ xp.asarray(values) + xp.asarray(noise)
        complex(samples[0])  # waits for a GPU, so that the time is the sampler's own
        sampling.append(perf_counter() - began)
        return samples

    print(f"{count} values in [0.5, 1.5] on a {side}^3 grid (N = {side**3:.1e}), with noise {_NOISE} a sample\n")
    print(f"{'':16} {'error':>9} {'samples':>13} {'own, ms':>10} {'whole, ms':>10}")
    for preset in ("tuned", "paper"):
        for _ in range(2):  # the first call loads the kernels
            sampling.clear()
            began = perf_counter()
            spectrum = recover(
                sampler,
                shape,
                count,
                noise=_NOISE,
                min_amplitude=0.5,
                dynamic_range=3,
                preset=preset,
                batch_size=1 + 2**22 // count,
                backend=arguments.backend,
                rng=rng,
            ).to_host()
            whole = perf_counter() - began
        if not np.array_equal(spectrum.indices, indices):
            raise ValueError(f"the {preset} preset found the wrong indices: please report this, with the options used")
        error = np.linalg.norm(spectrum.values - values) / np.linalg.norm(values)
        print(
            f"{'sparse, ' + preset:16} {error:9.1e} {spectrum.samples_used:13,} {1e3 * (whole - sum(sampling)):10.1f} "
            f"{1e3 * whole:10.1f}   {spectrum.backend} backend; whole includes the sampler",
            flush=True,
        )
    print(_dense_row(shape, flat, values))
