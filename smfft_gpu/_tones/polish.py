"""One pass over a long record, which brings the sparse search's tones to full accuracy, and checks them.

A stretch's product with a tone's wave is that tone's size and phase there. Their slope corrects the frequency. What
they leave shows a tone that is not steady, and what the stretch's energy leaves shows a burst.
"""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy import ndarray

from .._backends import KERNEL, Array, Backend, Grid, OneLaunch
from .._core.arrays import to_host
from .._core.lines import power_of
from .._core.trace import stage
from .._options import Options
from .._sources import StoredSource, refuse_nonfinite
from .._sources.chunked import loaded
from .found import Found, least_amplitude, working_dtype, wrapped
from .waves import waves_at

# A group of runs of this many bytes stays in the first cache.
_RUN_BYTES = 2**13
# Within a stretch a slope is not seen, which costs one part in the square of their number.
_STRETCHES = 256
_LOADED_AT_ONCE = 2**22
# Samples whose size is further from 1 are scaled first, so that no square overflows.
_WIDEST_RANGE = 1e12
# A stretch holds a burst if it has this many times the usual misfit. Its sums err by this many epsilons.
_BURST, _SUM_ERRORS = 2, 100
# Around a tone, the misfit's spectrum stays under this many times its median but for once in a million records.
_OVER_THE_MEDIAN = 45


def can_polish(options: Options) -> bool:
    return options.size == max(options.shape) >= KERNEL.RUNS_AT_HAND * _RUN_BYTES * 2


def _project(runs: Array, waves: Array, backend: Backend) -> tuple[ndarray, ndarray]:
    """For real rows: the products of each with each, and the energies of the runs."""
    if backend.xp is not np:
        return to_host(runs @ waves.T), to_host((runs * runs).sum(1))
    products, energies = np.empty((len(runs), len(waves)), runs.dtype), np.empty(len(runs), runs.dtype)
    groups, parts = len(runs) // KERNEL.RUNS_AT_HAND, runs.shape[1]
    with OneLaunch.borrow(backend, "project_runs", Grid(groups, parts), ("parts", parts)) as program:
        sizes = {"rows": groups, "wave_count": len(waves), "single": runs.itemsize == 4}
        program.launch(runs=runs, waves=waves, products=products, energies=energies, **sizes)
    return products, energies


class _Stretches:
    """
    Attributes:
        middles, shares, energies: For each: its place, the mean of its samples times each conjugated wave, and their
            mean square. The last one ends with the record, and so overlaps the one before.
    """

    def __init__(self, source: StoredSource, frequencies: ndarray, unit: float, backend: Backend) -> None:
        array, count = source.array, math.prod(source.array.shape)
        self.dtype = dtype = working_dtype(array.dtype)
        real, run, group = np.finfo(dtype).dtype, _RUN_BYTES // dtype.itemsize, KERNEL.RUNS_AT_HAND
        runs = group * max(min(count // _STRETCHES, _LOADED_AT_ONCE) // (group * run), 1)
        length, offsets = runs * run, np.arange(run)[:, None] - (run - 1) / 2
        within = waves_at(offsets, frequencies).T.astype(np.result_type(dtype, np.complex64), order="C")
        rows = np.stack([within, 1j * within], 1)
        rows = (rows.view(real) if dtype.kind == "c" else rows.real).reshape(
            2 * len(within), _RUN_BYTES // real.itemsize
        )
        spare = KERNEL.WAVES_AT_HAND - 1 - (len(rows) - 1) % KERNEL.WAVES_AT_HAND if len(rows) else KERNEL.WAVES_AT_HAND
        waves = backend.to_device(np.pad(rows, ((0, spare), (0, 0))))
        between = waves_at(run * (np.arange(runs)[:, None] - (runs - 1) / 2), frequencies)
        whole, step, shares, energies = count // length * length, _LOADED_AT_ONCE // length * length, [], []
        pieces = [(first, min(first + step, whole)) for first in range(0, whole, step)]
        scale = 1 if 1 / _WIDEST_RANGE < unit < _WIDEST_RANGE else unit
        for first, end in pieces + [(count - length, count)] * (whole < count):
            piece = array[tuple(slice(first, end) if size > 1 else 0 for size in array.shape)]
            piece = backend.to_device(loaded(piece) if source.is_lazy else piece)
            piece = backend.xp.ascontiguousarray(piece if scale == 1 else piece / scale, dtype)
            products, squares = _project(piece.view(real).reshape(-1, waves.shape[1]), waves, backend)
            sums = products.view(within.dtype)[:, : len(within)].reshape(len(products) // runs, runs, len(within))
            shares.append(np.einsum("srt,rt->st", sums, between.conj()))
            energies.append(squares.reshape(-1, runs).sum(1, dtype=float))
        self.shares, self.energies = np.concatenate(shares) * (scale / unit / length), np.concatenate(energies)
        self.energies *= (scale / unit) ** 2 / length
        self.middles = np.minimum(np.arange(len(self.shares)) * length, count - length)[:, None] + (length - 1) / 2
        self.length, self.count = length, count

    def overlaps(self, frequencies: ndarray) -> ndarray:
        """[own, other]: the share that one wave has of another."""
        return scipy.special.diric(2 * np.pi * (frequencies.T - frequencies), self.length)


def _fitted(stretches: _Stretches, shares: ndarray, frequencies: ndarray) -> tuple[ndarray, ndarray]:
    """The frequencies after a Gauss-Newton step, and the amplitudes at those."""
    overlaps, centred = stretches.overlaps(frequencies), stretches.middles / stretches.count - 0.5

    def solve(*factors: ndarray | float) -> ndarray:
        waves = waves_at(stretches.middles, frequencies)
        design = np.hstack([waves * factor for factor in factors])
        gram = design.conj().T @ design * np.tile(overlaps, (len(factors),) * 2)
        target = (design.conj() * np.tile(shares, len(factors))).sum(0)
        return np.linalg.solve(gram + 1e-13 * len(waves) * np.eye(len(gram)), target).reshape(len(factors), -1)

    sizes, slopes = solve(1, centred)
    frequencies = frequencies + (slopes / sizes).imag[:, None] / (2 * np.pi * stretches.count)
    return frequencies, solve(1)[0]


def polished(found: Found, source: StoredSource, options: Options, backend: Backend) -> Found:
    """Of steady tones. The result is `peaked` if they do not describe all of the record."""
    axis, unit = int(np.argmax(options.shape)), max(found.levels.max(initial=0), found.threshold) or 1.0
    frequencies = found.frequencies[:, [axis]]
    # In a real array, a negative frequency has the conjugate of its mirror image's share.
    are_images = (source.array.dtype.kind != "c") & (frequencies[:, 0] < 0) & (frequencies[:, 0] > -0.5)
    own, numbers = np.unique(np.where(are_images[:, None], -frequencies, frequencies), return_inverse=True)
    with stage("verify"):
        stretches = _Stretches(source, own[:, None], unit, backend)
    refuse_nonfinite(stretches.energies.sum(), source)
    source.count(options.size * (options.verify == "full"))
    shares = stretches.shares[:, numbers.ravel()]
    shares = np.where(are_images, shares.conj(), shares)
    overlaps, (moved, amplitudes) = stretches.overlaps(frequencies), _fitted(stretches, shares, frequencies)
    waves = waves_at(stretches.middles, moved)
    left = shares - (sizes := waves * amplitudes) @ overlaps.T
    misfits = stretches.energies - (sizes.conj() * (shares + left)).sum(1).real
    power, around = stretches.energies.mean(), power_of(scipy.fft.fft(left * waves.conj(), axis=0, norm="forward"))
    rounding, least = (
        _SUM_ERRORS * np.finfo(stretches.dtype).eps * power,
        least_amplitude(unit * power**0.5, source, options),
    )
    has_burst = misfits.max() > _BURST * max(np.median(misfits), 0) + rounding + (least / unit) ** 2
    has_peak = (around > _OVER_THE_MEDIAN * np.median(around, axis=0) + (2 * least / unit) ** 2).any()
    # A real signal's tones stay exact mirror images.
    _, images = np.nonzero(frequencies == wrapped(-frequencies).T)
    if len(images) == len(moved) and np.allclose(found.amplitudes / unit, found.amplitudes[images].conj() / unit):
        moved = np.where((images == np.arange(len(images)))[:, None], frequencies, (moved - moved[images]) / 2)
        amplitudes = (amplitudes + amplitudes[images].conj()) / 2
    return found._replace(
        frequencies=wrapped(moved) * (np.arange(len(options.shape)) == axis) + 0.0,
        amplitudes=amplitudes * unit,
        levels=abs(amplitudes) * unit,
        residual=min(math.sqrt(misfits.mean() / power), 1.0) if misfits.mean() > rounding else found.residual,
        peaked=bool(found.peaked or has_burst or has_peak),
        is_checked=True,
    )
