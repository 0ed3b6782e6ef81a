"""Look, fit, subtract, and look again with a larger box until nothing stands out."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from ..._arrays import to_host
from ..._backends import Array, Backend
from ..._errors import RecoveryError
from ..._loop.case import DEFAULT_SAMPLES
from ..._options import Options
from ..._sources import ListedCells, Source
from ..._trace import stage
from ..found import Found, least_amplitude, most_tones
from .look import MOST_GLIMPSED, Sighting, copies_of_box, draw_box, draw_glimpses, glimpsed_peak, look, read_residual
from .refine import Fit
from .unsteady import settle_unsteady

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
# With this many tones in crowds, the fit is only covering unsteady peaks.
_MOST_CROWDED = 24


class SparseSearch:
    def __init__(
        self,
        source: Source,
        present: ndarray | None,
        options: Options,
        backend: Backend,
        seed: int,
        decay: bool,
        work: float,
    ) -> None:
        """`present` flags the elements that are not gaps. `work` is as for `Fit`."""
        self.source, self.present, self.options, self.backend = source, present, options, backend
        self.rng, self.unit = np.random.default_rng(seed), 0.0
        self.fit = Fit(options.shape, -math.log(options.failure_probability), decay, work)
        self.copies = copies_of_box(options.shape)
        self.max_samples = options.max_samples or DEFAULT_SAMPLES
        self.most_tones = most_tones(options)
        self.most_bins = math.prod((size + 1) // 2 for size in options.shape)

    def _random_cells(self, count: int) -> ndarray:
        if self.present is None:
            return self.rng.integers(self.options.shape, size=(count, len(self.options.shape)))
        return np.column_stack(
            np.unravel_index(self.rng.choice(np.flatnonzero(self.present), count), self.options.shape)
        )

    def _read(self, cells: ndarray, tones: slice = slice(None)) -> Array:
        listed = ListedCells(cells, self.options.shape, self.backend)
        left = read_residual(self.source, listed, self.fit.poles[tones], self.unit * self.fit.amplitudes[tones])
        if self.present is None:
            return left
        return left * self.backend.table(self.present[tuple(cells.T)], np.float64)

    def _fit_size(self, bins: int) -> int:
        wanted = max(_LEAST_FIT, _FIT_PER_BIN * bins, _FIT_PER_TONE * len(self.fit.amplitudes))
        return self.options.size if 2 * wanted > self.options.size else wanted

    def _extend_fit(self, count: int) -> None:
        fit, shape = self.fit, self.options.shape
        if count <= len(fit.samples):
            return
        whole = count == self.options.size and self.present is None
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
        return least_amplitude(self._rms * self.unit, self.source, self.options) / self.unit

    def _is_mostly_noise(self, misfit: float) -> bool:
        """An offset explains nothing."""
        return misfit > self._floor and misfit**2 > np.var(self.fit.samples) / 2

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
        if not self.options.min_amplitude and self._is_mostly_noise(self.fit.noise):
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
            if fit.is_exhausted or fit.crowded.sum() > _MOST_CROWDED:
                break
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

    def _check(self) -> tuple[float, float]:
        """On new samples: the RMS of the misfit, and the tallest peak in a few short stretches of it."""
        with stage("verify"):
            (length, glimpses), cells = draw_glimpses(self.rng, self.options.shape), self._random_cells(_CHECKS)
            checks = to_host(self._read(np.concatenate([cells, glimpses]))) / self.unit
            left = math.sqrt(np.mean(np.abs(checks[: len(cells)]) ** 2))
            return left, glimpsed_peak(checks[len(cells) :].reshape(-1, length), self.options.failure_probability)

    def run(self) -> Found:
        fit, options = self.fit, self.options
        sighting, bins = self._hunt()
        crowded = len(fit.amplitudes) >= self.most_tones
        with stage("refine"):
            fit.prune(self._floor)
            if not fit.samples.imag.any():
                fit.mirror()
            levels, unexplained = settle_unsteady(fit, self._floor)
        may_look_again = self.source.used + bins * self.copies + _FINAL_READS <= self.max_samples
        if (unexplained.any() or sighting.peaks) and may_look_again:
            sighting = self._look(bins)
        (left, passing), threshold = self._check(), sighting.threshold
        if whole := len(fit.samples) == options.size:
            threshold = min(threshold, 1.1 * (left + fit.noise))
        accounted = options.min_amplitude or left * self.unit <= 1.3 * (options.noise or 0)
        return Found(
            fit.frequencies,
            fit.amplitudes * self.unit,
            fit.decays,
            levels * self.unit,
            unexplained,
            threshold * self.unit,
            min(left / self._rms, 1.0) if self._rms else float(left > 0),
            "dense" if whole else "sparse",
            crowded,
            # Steady tones just under the floor can stand out too.
            peaked=max(threshold if sighting.peaks else 0, passing) > 4 * self._floor,
            noisy=self._is_mostly_noise(left) and not accounted,
        )
