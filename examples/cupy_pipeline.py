"""Frames through one plan on one stream, with a raw kernel as the sampler. Falls back to the CPU."""

from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

import smfft_gpu

SHAPE, TERMS = (4096, 4096), 30
SOURCE = r"""
extern "C" __global__ void sum_terms(double* out, const double* x, long long points,
                                     const double* indices, const double* values, long long terms) {
  long long point = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (point >= points) return;
  double re = 0, im = 0;
  for (long long term = 0; term < terms; ++term) {
    double turns = x[2 * point] * indices[2 * term] + x[2 * point + 1] * indices[2 * term + 1];
    re += values[term] * cos(6.283185307179586 * turns);
    im -= values[term] * sin(6.283185307179586 * turns);
  }
  out[2 * point] = re;
  out[2 * point + 1] = im;
}
"""

plan = smfft_gpu.Plan(SHAPE, TERMS, noise=0)
xp = smfft_gpu.get_array_module(plan.points)
kernel = None if xp is np else xp.RawKernel(SOURCE, "sum_terms")


def sampler(indices: Any, values: Any, x: Any) -> Any:
    if kernel is None:
        return np.exp(-2j * np.pi * x @ indices.T) @ values
    out = xp.empty(len(x), complex)
    kernel(((len(x) + 127) // 128,), (128,), (out, x, len(x), indices, values, len(values)))
    return out


rng = np.random.default_rng(5)
with nullcontext() if xp is np else xp.cuda.Stream(non_blocking=True):
    for frame in range(4):
        indices = np.unique(rng.integers(SHAPE, size=(TERMS, 2)), axis=0)
        values = rng.uniform(0.5, 1.5, len(indices))
        spectrum = plan(partial(sampler, xp.asarray(indices, float), xp.asarray(values))).to_host()
        assert np.array_equal(spectrum.indices, indices) and np.allclose(spectrum.values, values, rtol=1e-9, atol=0)
        print(f"frame {frame}: {len(spectrum)} terms on the {spectrum.backend} backend")
