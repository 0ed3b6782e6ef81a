"""For the owner of a GPU: runs the test suite on it, times frames and plans against cuFFT, and measures its costs."""

from __future__ import annotations

import math
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from noise import Noisy, noisy_frames
from problems import Problem, Shape
from ratios import ARRAYS
from timing import HINTS, print_table, shape_name

import smfft_gpu
from smfft_gpu._backends import load_backend
from smfft_gpu._backends.costs import Costs
from smfft_gpu._calls.choice import failed_self_test

HEADINGS = ["grid", "terms", "values", "noise", "error", "host, ms", "device, ms", "cuFFT, ms", "ratio"]
FRAME_HEADINGS = ["frames", "terms in each", "dB", "sparsity", "method", "host, ms", "device, ms", "cuFFT, ms", "ratio"]
# The batch, a frame's length, its tones, their decibels over the noise, and the dtype.
FRAMES = [
    (256, 2**16, 10, 30, "complex64"),
    (128, 2**20, 20, 10, "complex64"),
    (128, 2**20, 20, -3, "complex64"),
    (128, 2**20, 20, 10, "float32"),
]
# For the costs: a square number of elements, few and many terms, and a batch.
SIZE, FEW, MANY, BATCH = 2**24, 8, 8192, 8
REPEATS = 20


def seconds(call: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """The median on the host, and on the device."""
    from cupyx.profiler import benchmark

    times = benchmark(call, arguments, n_repeat=REPEATS, n_warmup=2, name="call")
    return float(np.median(times.cpu_times)), float(np.median(times.gpu_times))


def dense_seconds(array: Any) -> float:
    """cuFFT alone: with this norm, no pass scales its output."""
    import cupyx.scipy.fft

    return seconds(partial(cupyx.scipy.fft.ifftn, norm="forward"), array)[1]


def frame_rows(cases: list[Any]) -> Iterator[list[object]]:
    """`fft` with its full check, against cuFFT alone in the frames' own precision, and real for real ones."""
    import cupy
    import cupyx.scipy.fft

    rng = np.random.default_rng(0)
    for batch, length, count, decibels, dtype in cases:
        frames = cupy.asarray(noisy_frames(rng, batch, length, count, decibels, dtype))
        is_real = frames.dtype.kind != "c"
        dense = partial(cupyx.scipy.fft.rfftn if is_real else cupyx.scipy.fft.fftn, axes=(1,))
        cufft = seconds(dense, frames)[1]
        for sparsity in None, count * (1 + is_real):
            call = partial(smfft_gpu.fft, sparsity=sparsity)
            spectrum, (host, device) = call(frames), seconds(call, frames)
            case = [
                f"{batch} x {shape_name((length,))} {dtype}",
                f"{len(spectrum) / batch:g}",
                decibels,
                sparsity or "",
            ]
            times = (f"{1e3 * each:.3g}" for each in (host, device, cufft))
            yield [*case, spectrum.method, *times, f"{cufft / device:.2g}x"]


def sparse_plan(shape: Shape, count: int, **options: Any) -> smfft_gpu.Plan:
    """Its budget rules out the dense FFT."""
    budget = math.prod(shape) - 1
    return smfft_gpu.Plan(shape, count, on_grid=True, max_samples=budget, backend="cuda", rng=0, **HINTS, **options)


def rows(cases: list[Any]) -> Iterator[list[object]]:
    import cupy

    rng = np.random.default_rng(0)
    for shape, count, values, noise in cases:
        problem = Problem.draw(rng, shape, count, values=values, noise=noise)
        array, plan = (
            cupy.asarray(problem.array()),
            sparse_plan(shape, count, nonnegative=values == "positive", noise=noise),
        )
        (host, device), cufft = seconds(plan, array), dense_seconds(array)
        case = [shape_name(shape), count, values, noise, f"{problem.error(plan(array)):.0e}"]
        yield [*case, *(f"{1e3 * each:.3g}" for each in (host, device, cufft)), f"{cufft / device:.2g}x"]


def measure_costs() -> Costs:
    """Each from the difference between two planned calls."""
    import cupy

    def nanoseconds(call: Callable[..., Any], data: Any) -> float:
        return 1e9 * max(seconds(call, data))

    def on_the_ladder(problem: Problem) -> float:
        """Beyond what any search would take for as many samples."""
        plan = sparse_plan((SIZE,), len(problem), noise=0)
        samples = cupy.asarray(problem.array()[np.rint(plan.points.get()[:, 0] * SIZE).astype(int)])
        return nanoseconds(plan.recover, samples) - alone - sample * len(samples)

    def on_a_fold(sparsity: int) -> tuple[float, int]:
        """With its scan; and the fold's samples."""
        plan = sparse_plan((SIZE,), sparsity, nonnegative=False, verify="full")
        return nanoseconds(plan, noisy), plan(noisy).samples_used - SIZE

    rng, side = np.random.default_rng(0), math.isqrt(SIZE)
    few, many = (Problem.draw(rng, (SIZE,), count) for count in (FEW, MANY))
    small, large = (sparse_plan((SIZE,), count, noise=0) for count in (FEW, MANY))
    simple, crowded = cupy.asarray(few.array()), cupy.asarray(many.array())
    alone = nanoseconds(small, simple)
    more_samples = large(crowded).samples_used - small(simple).samples_used
    sample = (nanoseconds(large, crowded) - alone) / more_samples
    signal = (nanoseconds(small.recover_many, cupy.stack([simple] * BATCH)) - alone) / (BATCH - 1)
    noisy = cupy.asarray(Noisy.draw(rng, (SIZE,), FEW, 10, "c8").array)
    (shallow, fewer), (deep, more) = on_a_fold(FEW), on_a_fold(MANY // 8)
    fold_sample = (deep - shallow) / max(more - fewer, 1)
    scanned = nanoseconds(sparse_plan((SIZE,), FEW, noise=0, verify="full"), simple)
    scanned_byte = (scanned - alone) / simple.nbytes
    square, ladder_call = dense_seconds(simple.reshape(side, side)), on_the_ladder(few)
    return Costs(
        dense=1e9 * square / (SIZE * math.log2(SIZE)),
        single=dense_seconds(noisy.reshape(side, side)) / square,
        uncached=dense_seconds(simple) / square,
        dense_call=nanoseconds(smfft_gpu.Plan(16, on_grid=True, backend="cuda"), cupy.ones(16)),
        planning=nanoseconds(partial(smfft_gpu.ifftn, sparsity=FEW, max_samples=SIZE - 1, rng=rng), simple) - alone,
        round=alone - signal,
        signal=signal,
        sample=sample,
        ladder_call=ladder_call,
        ladder_term=(on_the_ladder(many) - ladder_call) / (MANY - FEW),
        fold_call=shallow - fold_sample * fewer - scanned_byte * noisy.nbytes,
        fold_sample=fold_sample,
        scanned_byte=scanned_byte,
    )


def main() -> None:
    backend = load_backend("cuda", None)
    if problem := backend if isinstance(backend, str) else failed_self_test(backend):
        sys.exit(f"the cuda backend is unavailable: {problem}")
    if subprocess.call([sys.executable, "-m", "pytest", "--gpu", "-m", "gpu"], cwd=Path(__file__).parents[1]):
        sys.exit("the tests fail on this device, so its timings would mean nothing")
    print_table(FRAME_HEADINGS, frame_rows(FRAMES))
    print_table(HEADINGS, rows(ARRAYS))
    costs = zip(Costs._fields, backend.costs, measure_costs(), strict=True)
    print_table(
        ["cost, ns", "estimated", "measured"], ([name, f"{guess:.3g}", f"{own:.3g}"] for name, guess, own in costs)
    )


if __name__ == "__main__":
    main()
