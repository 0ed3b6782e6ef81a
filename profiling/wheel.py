"""A wheel's kernels against the installed ones, which this machine's compiler built. Each has a process of its own."""

from __future__ import annotations

import argparse
import multiprocessing
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from frames import Frames
from noise import Noisy, NoisyTones, noisy_frames
from numpy.random import Generator
from problems import Problem
from timing import plan_for, print_table, timed

import smfft_gpu
from smfft_gpu._backends import cpu

ROUNDS, CALLS_IN_A_TURN = 31, 3
Call = Callable[[], Any]


def planned(rng: Generator, shape: tuple[int, ...], terms: int, noise: float) -> Call:
    problem = Problem.draw(rng, shape, terms, noise=noise)
    return partial(plan_for([problem]), problem.array())


def measured(rng: Generator, preset: str) -> Call:
    problem, plan = Problem.draw(rng, (512,) * 3, 1000), smfft_gpu.Plan((512,) * 3, 1000, preset=preset, rng=0)
    return partial(plan.recover, problem.exact(plan.points))


def in_noise(rng: Generator, *case: Any) -> Call:
    return partial(smfft_gpu.fftn, Noisy.draw(rng, *case).array, rng=0)


def rows(rng: Generator, *case: Any, **options: Any) -> Call:
    return partial(smfft_gpu.fft, noisy_frames(rng, *case), rng=0, **options)


def frames(rng: Generator, *case: Any) -> Call:
    array = Frames.draw(rng, *case).array
    return partial(smfft_gpu.find_tones, array, axes=range(1, array.ndim))


def record(rng: Generator, *case: Any) -> Call:
    return partial(smfft_gpu.find_tones, NoisyTones.draw(rng, *case).array, rng=0)


def exact(rng: Generator) -> Call:
    return partial(smfft_gpu.ifftn, Problem.draw(rng, (2**24,), 1000, values="complex").array(), rng=0)


CASES: dict[str, Callable[[Generator], Call]] = {
    "lean points, 1,000 terms": lambda rng: measured(rng, "lean"),
    "tuned points, 1,000 terms": lambda rng: measured(rng, "tuned"),
    "a plan, 2^24, 16,384 terms": lambda rng: planned(rng, (2**24,), 16384, 0),
    "a plan, 2^24, 1,000 terms in noise": lambda rng: planned(rng, (2**24,), 1000, 0.01),
    "`ifftn`, exact 2^24": exact,
    "`fftn`, 2^24, 50 terms at 0 dB": lambda rng: in_noise(rng, (2**24,), 50, 0, "c8"),
    "`fftn`, 2^24, 1,000 terms at 0 dB": lambda rng: in_noise(rng, (2**24,), 1000, 0, "c8"),
    "`fftn`, 4096^2 float32": lambda rng: in_noise(rng, (4096, 4096), 200, 20, "f4"),
    "`fft`, 256 rows of 2^16": lambda rng: rows(rng, 256, 2**16, 10, 30, "c8"),
    "`fft`, 2,048 rows of 2^12": lambda rng: rows(rng, 2048, 2**12, 4, 30, "c8", sparsity=4),
    "the same with `top`": lambda rng: rows(rng, 2048, 2**12, 4, 30, "c8", top=5),
    "`find_tones`, frames of 1,024": lambda rng: frames(rng, 4096, (1024,), 3, 30, "f4"),
    "`find_tones`, frames of 2^16": lambda rng: frames(rng, 64, (2**16,), 10, 10, "c8"),
    "`find_tones`, frames of 512^2": lambda rng: frames(rng, 16, (512, 512), 6, 0, "f4"),
    "`find_tones`, 2^24": lambda rng: record(rng, (2**24,), 10, 40, "c8"),
}


@lru_cache(maxsize=1)
def call_for(case: str) -> Call:
    return CASES[case](np.random.default_rng(0))


def take_a_turn(case: str) -> float:
    return min(timed(call_for(case))[0] for _ in range(CALLS_IN_A_TURN))


def use_build(name: str) -> Path:
    library = cpu.load_build(name)
    cpu.best_build = lambda: (name, library)
    return Path(library._name)


def compared(wheel: Path, build: str) -> Iterator[list[str]]:
    spawn = partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"))
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(wheel) as files, spawn() as local, spawn() as other:
        files.extractall(folder)
        local.submit(use_build, build).result()
        sys.path.insert(0, folder)  # a process that starts from now on finds the wheel's package first
        assert other.submit(use_build, build).result().is_relative_to(Path(folder).resolve())
        for case in CASES:
            times = np.array(
                [[side.submit(take_a_turn, case).result() for side in (local, other)] for _ in range(ROUNDS)]
            )
            yield [
                case,
                *(f"{1e3 * each:.3g}" for each in np.median(times, 0)),
                f"{np.median(times[:, 1] / times[:, 0]):.2f}",
            ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path)
    parser.add_argument("--build", choices=cpu.BUILDS, default=cpu.best_build()[0])
    arguments = parser.parse_args()
    print_table(
        ["call", "local build, ms", "wheel, ms", "wheel over local"], compared(arguments.wheel, arguments.build)
    )
