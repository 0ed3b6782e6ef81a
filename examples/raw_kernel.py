"""A raw kernel in float32 as the sampler, through one plan on one stream. Falls back to the CPU."""

from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

import smfft_gpu

SHAPE, TERMS = (4096, 4096), 30
SOURCE = r"""
extern "C" __global__ void sum_terms(float* out, const double* x, long long points,
                                     const float* indices, const float* values, long long terms) {
  long long point = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (point >= points) return;
  float re = 0, im = 0;
  for (long long term = 0; term < terms; ++term) {
    float turns = (float)x[2 * point] * indices[2 * term] + (float)x[2 * point + 1] * indices[2 * term + 1];
    re += values[term] * cosf(6.2831853f * turns);
    im -= values[term] * sinf(6.2831853f * turns);
  }
  out[2 * point] = re;
  out[2 * point + 1] = im;
}
"""

plan = smfft_gpu.Plan(SHAPE, TERMS)
xp = smfft_gpu.get_array_module(plan.points)
kernel = None if xp is np else xp.RawKernel(SOURCE, "sum_terms")


def sampler(indices: Any, values: Any, x: Any) -> Any:
    if kernel is None:
        return np.exp(-2j * np.pi * (x.astype(np.float32) @ indices.T)) @ values
    out = xp.empty(len(x), np.complex64)
    kernel(((len(x) + 127) // 128,), (128,), (out, x, len(x), indices, values, len(values)))
    return out


rng = np.random.default_rng(5)
with nullcontext() if xp is np else xp.cuda.Stream(non_blocking=True):
    for frame in range(4):
        indices = np.unique(rng.integers(SHAPE, size=(TERMS, 2)), axis=0)
        values = rng.uniform(0.5, 1.5, len(indices))
        spectrum = plan(partial(sampler, xp.asarray(indices, np.float32), xp.asarray(values, np.float32))).to_host()
        assert np.array_equal(spectrum.indices, indices) and np.allclose(spectrum.values, values, rtol=0, atol=0.01)
        print(f"frame {frame}: {len(spectrum)} terms on the {spectrum.backend} backend")
