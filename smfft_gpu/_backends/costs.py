"""Rough times, from which the loop chooses between a sparse search and the dense FFT."""

from __future__ import annotations

from typing import NamedTuple


class Costs(NamedTuple):
    """In nanoseconds.

    Attributes:
        dense: A complex128 FFT, for each N log2 N.
        single, uncached: The factors on that for single precision, and for an axis too long for the cache.
        dense_call: Picking out a dense FFT's terms, whatever its size.
        planning: Laying an attempt out and binding its launches. On a GPU, where calls repeat, turning kept ones to
            other points.
        round: A round's launches and waits, which a batch shares.
        signal: Python's work on a call, and again on each signal in doubt.
        sample: A round's work on one sample.
        ladder_call, ladder_term: What the ladder adds: its further launches, and the solve for one term.
        fold_call, fold_sample: A fold's launches and waits, which a batch shares; and its work on one sample.
        scanned_byte: The full check's pass.
    """

    dense: float
    single: float
    uncached: float
    dense_call: float
    planning: float
    round: float
    signal: float
    sample: float
    ladder_call: float
    ladder_term: float
    fold_call: float
    fold_sample: float
    scanned_byte: float


# From profiling/ratios.py and profiling/stages.py.
HOST_COSTS = Costs(
    dense=0.9,
    single=0.55,
    uncached=1.5,
    dense_call=0,
    planning=1.3e6,
    round=1e5,
    signal=2e5,
    sample=40,
    ladder_call=5e5,
    ladder_term=400,
    fold_call=4e5,
    fold_sample=15,
    scanned_byte=0.1,
)

# Those of a call are Python's time, from profiling/launches.py. The others are estimates that no GPU has confirmed:
# docs/gpu.md derives them, and profiling/gpu.py prints a device's own.
GPU_COSTS = Costs(
    dense=0.005,
    single=0.5,
    uncached=1,
    dense_call=3.5e5,
    planning=5e5,
    round=5e5,
    signal=1e5,
    sample=1,
    ladder_call=3e5,
    ladder_term=20,
    fold_call=7e5,
    fold_sample=0.3,
    scanned_byte=0.002,
)

# For a GPU with the same memory, whose float64 operations take 32 or 64 times as long as float32 ones.
SLOW_DOUBLE_COSTS = GPU_COSTS._replace(dense=0.0125, single=0.2, sample=3, ladder_term=60, scanned_byte=0.003)
