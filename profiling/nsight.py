"""Profiles batches of noisy frames, or planned calls, with Nsight Systems (`systems`) or Nsight Compute (`compute`)."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from noise import noisy_frames
from stages import planned_calls

import smfft_gpu

COMMANDS = {
    "systems": ["nsys", "profile", "--trace=cuda,nvtx", "--capture-range=cudaProfilerApi", "--force-overwrite=true"],
    "compute": ["ncu", "--nvtx", "--profile-from-start=off", "--set=basic", "--force-overwrite"],
}


def frame_calls(batch: int, length: int, count: int) -> dict[str, Callable[[], Any]]:
    """As in examples/cupy_pipeline.py: without hints, and then with the number of terms in a frame."""
    import cupy

    rng, calls = np.random.default_rng(0), {}
    for dtype in "complex64", "float32":
        frames = cupy.asarray(noisy_frames(rng, batch, length, count, 10, dtype))
        calls[f"{dtype} frames"] = partial(smfft_gpu.fft, frames)
        calls[f"{dtype} frames, with sparsity"] = partial(smfft_gpu.fft, frames, sparsity=2 * count)
    return calls


def capture(calls: dict[str, Callable[[], Any]]) -> None:
    """Compiles, plans and warms up first, so that the capture range holds only steady calls."""
    import cupy
    import nvtx

    for call in calls.values():
        call()
    stream = cupy.cuda.get_current_stream()
    stream.synchronize()
    cupy.cuda.runtime.profilerStart()
    for name, call in calls.items():
        with nvtx.annotate(name, domain="smfft"):
            call()
    stream.synchronize()
    cupy.cuda.runtime.profilerStop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tool", choices=[*COMMANDS, "none"], help="none: only run the calls, as the tools do")
    parser.add_argument("--planned", action="store_true", help="one planned call down each path, in place of frames")
    parser.add_argument("--frames", type=int, default=128)
    parser.add_argument("--size", type=int, help="of a frame (2^20), or of a plan's array (2^24)")
    parser.add_argument("--terms", type=int, help="in a frame (20), or for a plan (1,000)")
    arguments = parser.parse_args()
    if arguments.tool == "none" and arguments.planned:
        return capture(planned_calls("cuda", arguments.size or 2**24, arguments.terms or 1000))
    if arguments.tool == "none":
        return capture(frame_calls(arguments.frames, arguments.size or 2**20, arguments.terms or 20))
    command = COMMANDS[arguments.tool]
    if not shutil.which(command[0]):
        sys.exit(f"{command[0]} is not on the PATH: install Nsight {arguments.tool.title()}")
    target = [sys.executable, __file__, "none", *(each for each in sys.argv[1:] if each != arguments.tool)]
    sys.exit(subprocess.call([*command, "-o", "smfft", *target]))


if __name__ == "__main__":
    main()
