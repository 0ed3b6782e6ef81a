"""find_tones: look, fit, subtract, and look again with a larger box until nothing stands out."""

from __future__ import annotations

import math
from importlib import import_module
from typing import Any

import numpy as np
from numpy import ndarray

from .._arrays import on_gpu, to_host
from .._backends import Backend
from .._choice import run_on_backend
from .._errors import RecoveryError, warn_caller
from .._executors import check_executor
from .._judge.messages import more
from .._judge.precision import EPSILON
from .._loop.case import DEFAULT_SAMPLES
from .._options import Options, check_options, check_spacing, draw_seed
from .._results.tones import Tones
from .._sources import SamplerSource, Source, StoredSource, array_shape, is_sampler, stored_array
from .._trace import stage
from .refine import Fit
from .search import (
    MOST_GLIMPSED,
    ListedCells,
    Sighting,
    copies_of_box,
    draw_box,
    draw_glimpses,
    glimpsed_peak,
    look,
    read_residual,
)

_MOST_TONES = 1024
_UNHINTED_TONES = 256
_MOST_UNKNOWNS = 8192
_BINS_PER_TONE = 12
_LEAST_BINS = 256
_SURVEY_BINS = 4096
_SURVEY_SHARE = 1 / 30
_LEAST_FIT = 2048
_FIT_PER_TONE = 32
_FIT_PER_BIN = 4
_CHECKS = 1024
_FINAL_READS = _CHECKS + MOST_GLIMPSED
_MOST_ROUNDS = 40
_IDLE_ROUNDS = 3


class _Search:
    def __init__(self, source: Source, options: Options, backend: Backend, seed: int) -> None:
        self.source, self.options, self.backend = source, options, backend
        self.rng, self.unit = np.random.default_rng(seed), 0.0
        self.fit = Fit(options.shape, -math.log(options.failure_probability))
        self.copies = copies_of_box(options.shape)
        self.max_samples = options.max_samples or DEFAULT_SAMPLES
        self.most_tones = min(
            max(_UNHINTED_TONES, 2 * (options.sparsity or 0)),
            _MOST_TONES,
            _MOST_UNKNOWNS // (1 + len(options.shape)),
            max(1, options.size // (2 + len(options.shape))),
        )
        self.most_bins = math.prod((size + 1) // 2 for size in options.shape)

    def _random_cells(self, count: int) -> ndarray:
        return self.rng.integers(self.options.shape, size=(count, len(self.options.shape)))

    def _read(self, cells: ndarray, tones: slice = slice(None)) -> Any:
        listed = ListedCells(cells, self.options.shape, self.backend)
        return read_residual(self.source, listed, self.fit.frequencies[tones], self.unit * self.fit.amplitudes[tones])

    def _fit_size(self, bins: int) -> int:
        wanted = max(_LEAST_FIT, _FIT_PER_BIN * bins, _FIT_PER_TONE * len(self.fit.amplitudes))
        return self.options.size if 2 * wanted > self.options.size else wanted

    def _extend_fit(self, count: int) -> None:
        fit, shape = self.fit, self.options.shape
        if count <= len(fit.samples):
            return
        whole = count == self.options.size
        cells = np.indices(shape).reshape(len(shape), -1).T if whole else self._random_cells(count - len(fit.samples))
        samples = to_host(self._read(cells, slice(0)))
        self.unit = self.unit or float(np.abs(samples).max()) or 1.0
        kept = slice(0) if whole else slice(None)
        with stage("refine"):
            fit.observe(
                np.concatenate([fit.cells[kept], cells]), np.concatenate([fit.samples[kept], samples / self.unit])
            )

    @property
    def _rms(self) -> float:
        return float(np.sqrt(np.mean(np.abs(self.fit.samples) ** 2)))

    @property
    def _floor(self) -> float:
        """Tones below this come from rounding, of the samples or of the phases, or were not asked for."""
        rounding = self._rms * max(self.source.epsilon, EPSILON * (64 + 4 * sum(self.options.shape)))
        asked = self.options.min_amplitude or self.source.quantum
        return max(rounding, asked / 2 / self.unit)

    def _affords(self, bins: int) -> bool:
        reads = 2 * bins * self.copies + self._fit_size(bins) - len(self.fit.samples) + _FINAL_READS
        return self.source.used + reads <= self.max_samples

    def _look(self, bins: int) -> Sighting:
        box = draw_box(self.rng, self.options.shape, bins)
        most = min(max(8, bins // 6), self.most_tones)
        return look(box, self._read(box.cells), self.backend, self.unit, most, self.options.failure_probability)

    def _wanted_bins(self, sighting: Sighting) -> float:
        """How large a box must be before an empty one ends the search."""
        wanted = min(_SURVEY_BINS, _SURVEY_SHARE * self.options.size / self.copies)
        if self.options.min_amplitude and sighting.threshold * self.unit > self.options.min_amplitude:
            return math.inf
        if not self.options.min_amplitude and self.fit.noise**2 > self._rms**2 / 2:
            return 16 * _SURVEY_BINS
        return wanted

    def _hunt(self) -> tuple[Sighting, int]:
        """The last look at the residual, and its box's size."""
        fit = self.fit
        bins = min(max(_LEAST_BINS, _BINS_PER_TONE * (self.options.sparsity or 0)), self.most_bins)
        while bins > 16 and not self._affords(bins):
            bins //= 2
        if not self._affords(bins):
            raise RecoveryError(f"max_samples={self.max_samples} is too few for any search for tones: raise it")
        idle = 0
        for _ in range(_MOST_ROUNDS):
            self._extend_fit(self._fit_size(bins))
            sighting, count, noise = self._look(bins), len(fit.amplitudes), fit.noise
            if sighting.threshold <= 2 * self._floor:
                break
            with stage("refine"):
                fit.add(sighting.frequencies, self._floor, self.most_tones)
            gained = len(fit.amplitudes) > count or fit.noise < 0.7 * noise
            idle = 0 if gained and fit.noise < 0.99 * noise else idle + 1
            wanted, larger = self._wanted_bins(sighting), bins
            if not gained and bins < wanted:
                larger = int(min(4 * bins, wanted))
            larger = min(max(larger, 4 * len(fit.amplitudes)), self.most_bins)
            if larger > bins and self._affords(larger):
                bins, idle = larger, 0
            elif (not gained and not sighting.peaks) or idle >= _IDLE_ROUNDS or not self._affords(bins):
                break
        return sighting, bins

    def run(self, spacing: tuple[float, ...]) -> Tones:
        fit, options = self.fit, self.options
        sighting, bins = self._hunt()
        crowded = len(fit.amplitudes) >= self.most_tones
        with stage("refine"):
            fit.prune(self._floor)
            unsteady = fit.settle_unsteady(self._floor)
            if not fit.samples.imag.any():
                fit.mirror()
        if (unsteady or sighting.peaks) and self.source.used + bins * self.copies + _FINAL_READS <= self.max_samples:
            sighting = self._look(bins)
        with stage("verify"):
            length, glimpses = draw_glimpses(self.rng, options.shape)
            checks = to_host(self._read(np.concatenate([self._random_cells(_CHECKS), glimpses]))) / self.unit
            left = math.sqrt(np.mean(np.abs(checks[:_CHECKS]) ** 2))
            passing = glimpsed_peak(checks[_CHECKS:].reshape(-1, length), options.failure_probability)
        threshold = sighting.threshold
        if whole := len(fit.samples) == options.size:
            threshold = min(threshold, 1.1 * (left + fit.noise))
        order = np.lexsort(fit.frequencies.T[::-1])
        tones = Tones(
            frequencies=self.backend.table(fit.frequencies[order] / spacing, np.float64),
            amplitudes=self.backend.table(fit.amplitudes[order] * self.unit, np.complex128),
            shape=options.shape,
            spacing=spacing,
            threshold=threshold * self.unit,
            residual=min(left / self._rms, 1.0) if self._rms else float(left > 0),
            samples_used=self.source.used,
            backend=self.backend.name,
            method="dense" if whole else "sparse",
        )
        # Steady tones just under the floor can stand out too.
        peak = max(threshold if sighting.peaks else 0, passing)
        self._caution(tones, unsteady, crowded, peak > 4 * self._floor, left)
        return tones

    def _caution(self, tones: Tones, unsteady: int, crowded: bool, peaked: bool, left: float) -> None:
        options = self.options
        accounted = options.min_amplitude or left * self.unit <= 1.3 * (options.noise or 0)
        if unsteady:
            cause = (
                f"{unsteady} of the tones drift, decay or lie under a bin apart. Try a shorter stretch of the signal"
            )
        elif crowded:
            cures = f"{more('sparsity', options)}, or {more('min_amplitude', options)}"
            cause = f"the search stopped at {self.most_tones} tones; {cures}"
        elif options.min_amplitude and tones.threshold > options.min_amplitude and not peaked:
            raise RecoveryError(
                f"noise hides tones below {tones.threshold:.2g}: raise min_amplitude or max_samples", partial=tones
            )
        elif peaked:
            cause = (
                "peaks remain that no steady tone fits; they may drift or decay. Try a shorter stretch of the signal"
            )
        elif tones.residual**2 > 0.5 and not accounted:
            cause = "most of the power is noise, or tones that drift. Give min_amplitude to look beneath noise"
        else:
            return
        warn_caller(f"the tones leave a relative residual of {tones.residual:.2g}: {cause}.")


def find_tones(
    source: Any,
    sparsity: int | None = None,
    *,
    shape: Any = None,
    spacing: Any = 1.0,
    noise: float | None = None,
    min_amplitude: float | None = None,
    failure_probability: float = 1e-4,
    max_samples: int | None = None,
    batch_size: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    rng: Any = None,
    progress: bool = False,
    executor: Any = None,
) -> Tones:
    """Finds steady tones at any frequency, on or between the bins, from a small share of the samples.

    Args:
        source: A stored array a, or a sampler f with a[n] = f(n / shape), which is asked only at those points.
        sparsity: An estimate of the number of tones, at most 1,024. A real cosine counts twice.
        shape: The number of samples on each axis; a sampler needs it.
        spacing: The distance between samples, for all axes or for each; 1 / rate gives hertz.

    The other options are those of `recover`.

    Warns:
        NotSparseWarning: Some tones drift or decay, or most of the power is left unexplained.
    """
    array = None if is_sampler(source) else stored_array(source)
    options = check_options(
        shape if array is None else array_shape(array, shape),
        sparsity,
        1.0,
        noise=noise,
        min_amplitude=min_amplitude,
        failure_probability=failure_probability,
        max_samples=max_samples,
        batch_size=batch_size,
        backend=backend,
        workers=workers,
        progress=progress,
    )
    if (options.sparsity or 0) > _MOST_TONES:
        raise ValueError(f"find_tones fits at most {_MOST_TONES} tones, not sparsity={sparsity}: fftn takes more")
    steps, seed = check_spacing(spacing, len(options.shape)), draw_seed(rng)
    reader = (
        SamplerSource(source, options.batch_size, check_executor(executor)) if array is None else StoredSource(array)
    )
    import_module("scipy.linalg")  # it has its own BLAS, which `workers` can limit only once it is loaded
    on_host = executor is not None if array is None else not on_gpu(array)
    return run_on_backend(
        lambda chosen: _Search(reader, options, chosen, seed).run(steps), options, [reader], array, on_host
    )
