"""Look, fit, subtract, and look again more closely until nothing stands out."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from ..._arrays import to_host
from ..._backends import Array, Backend
from ..._blas import one_blas_thread
from ..._errors import RecoveryError
from ..._judge.precision import SINGLE_EPSILON
from ..._loop.case import DEFAULT_SAMPLES
from ..._options import Options
from ..._sources import ListedCells, Source, StoredSource, refuse_nonfinite
from ..._trace import stage
from ..found import Found, least_amplitude, most_tones
from .blocks import BLOCKS, MOST_COVERED, block_sides, first_bins, look_in_blocks, suits_blocks
from .look import MOST_GLIMPSED, Sighting, copies_of_box, draw_box, draw_glimpses, glimpsed_peak, look, read_residual
from .patches import box_of, most_in_a_band, spread_cells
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
# A stored array is fitted on at least this many patches, each of which may span this share of an axis.
_PATCHES, _PATCH_SHARE = 256, 1 / 32
# They have a third of the blocks' samples, which bears out any tone that those can show.
_FIT_PER_BLOCK_BIN = BLOCKS // 3
# Blocks serve if the budget allows for this many looks.
_FEWEST_LOOKS = 4
# In noise, the search goes on until the weakest tone is this far above the threshold. It aims a little further, and
# grows by at most this factor at once. If it has to stop sooner, a weakest tone at the threshold leaves no doubt.
_CLEARANCE, _AIM, _MOST_GROWTH = 1.5, 1.15, 8
# Fewer samples than this are fitted in double precision in any case.
_LEAST_SINGLE_FIT = 2**15
# What the look did not meet is a burst if it raises the RMS by this factor.
_BURST = 1.5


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
        self.max_samples = options.max_samples or DEFAULT_SAMPLES
        self.most_tones = most_tones(options)
        # Neighbouring elements are cheap to read together. A decaying tone is gone from most blocks.
        has_room = _FEWEST_LOOKS * BLOCKS * first_bins(options.shape) + _FINAL_READS <= self.max_samples
        is_plain = isinstance(source, StoredSource) and present is None and not decay
        self.in_blocks = is_plain and has_room and suits_blocks(options.shape)
        self.copies = max(copies_of_box(options.shape), BLOCKS * self.in_blocks)
        self.most_bins = math.prod((size + 1) // 2 for size in options.shape)
        if self.in_blocks:
            self.most_bins = int(MOST_COVERED * options.size / BLOCKS)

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

    def _dtype(self, may_be_single: bool) -> np.dtype[np.generic]:
        """In which a stored array is read. Single precision serves if what it loses would not be listed anyway."""
        assert isinstance(self.source, StoredSource)
        single = may_be_single and 1e-20 < self.unit < 1e20 and 2 * self._floor >= SINGLE_EPSILON * self._rms
        return np.dtype(("F" if single else "D") if self.source.array.dtype.kind == "c" else "f" if single else "d")

    def _fit_size(self, bins: int) -> int:
        per_bin = _FIT_PER_BLOCK_BIN if self.in_blocks else _FIT_PER_BIN
        wanted = max(_LEAST_FIT, per_bin * bins, _FIT_PER_TONE * len(self.fit.amplitudes))
        return self.options.size if 2 * wanted > self.options.size else wanted

    def _observe(self, corners: ndarray, samples: ndarray, sides: tuple[int, ...]) -> None:
        with stage("refine"), one_blas_thread():
            self.fit.observe(corners, samples, sides)

    def _extend_fit(self, count: int, candidates: ndarray) -> None:
        if self.in_blocks:
            return self._fit_on_patches(count, candidates)
        fit, shape = self.fit, self.options.shape
        if count <= fit.samples.size:
            return
        whole = count == self.options.size and self.present is None
        cells = np.indices(shape).reshape(len(shape), -1).T if whole else self._random_cells(count - fit.samples.size)
        samples = to_host(self._read(cells, slice(0)))[:, None]
        self.unit = self.unit or float(np.abs(samples).max()) or 1.0
        kept = slice(0) if whole else slice(None)
        cells, samples = (
            np.concatenate([fit.cells[kept], cells]),
            np.concatenate([fit.samples[kept], samples / self.unit]),
        )
        self._observe(cells, samples, fit.sides)

    def _fit_on_patches(self, count: int, candidates: ndarray) -> None:
        """New ones take the place of the old, unless those have nearly as many samples and enough for every tone."""
        assert isinstance(self.source, StoredSource)
        fit, shape = self.fit, np.array(self.options.shape)
        tones = np.concatenate([fit.frequencies, candidates])

        def are_enough(patches: int, sides: tuple[int, ...]) -> bool:
            """Only their number parts the tones that are alike within each."""
            return math.prod(sides) == 1 or patches >= _FIT_PER_TONE * most_in_a_band(tones, sides)

        is_affordable = self.source.used + count + _FINAL_READS <= self.max_samples
        if not is_affordable or (count <= 1.3 * fit.samples.size and are_enough(len(fit.cells), fit.sides)):
            return
        elements = count / _PATCHES
        while not are_enough(count // math.prod(sides := box_of(elements, shape * _PATCH_SHARE)), sides):
            elements /= 2
        corners = spread_cells(self.rng, tuple(shape - sides + 1), count // math.prod(sides))
        with stage("sample"):
            samples = to_host(
                self.source.read_boxes(corners, sides, self._dtype(count >= _LEAST_SINGLE_FIT), self.backend)
            )
            parts = samples.view(samples.real.dtype)
            refuse_nonfinite(peak := float(np.maximum(parts.max(), -parts.min())), self.source)
        self.unit = self.unit or peak or 1.0
        parts /= self.unit
        self._observe(corners, samples, sides)

    @property
    def _rms(self) -> float:
        return float(np.sqrt(np.mean(np.abs(self.fit.measured) ** 2)))

    @property
    def _floor(self) -> float:
        return least_amplitude(self._rms * self.unit, self.source, self.options) / self.unit

    @property
    def _weakest(self) -> float:
        """The size of the weakest tone but an offset, which says nothing of the others; 0 if there is none."""
        levels = self.fit.levels[(abs(self.fit.frequencies) * self.fit.sizes).max(1) > 1]
        return float(levels.min()) if len(levels) else 0.0

    def _noise_may_hide_tones(self, misfit: float, threshold: float) -> bool:
        """It has most of the power, an offset aside, and the tones do not stand clear of it."""
        is_mostly_noise = misfit > self._floor and misfit**2 > np.var(self.fit.measured) / 2
        return is_mostly_noise and self._weakest < threshold

    def _affords(self, bins: int) -> bool:
        fit_reads = self._fit_size(bins) - self.fit.samples.size * (not self.in_blocks)
        return self.source.used + 2 * bins * self.copies + fit_reads + _FINAL_READS <= self.max_samples

    def _look(self, bins: int, in_blocks: bool) -> Sighting:
        options, most = self.options, min(max(8, bins // 6), self.most_tones)
        if not in_blocks:
            box = draw_box(self.rng, options.shape, bins)
            return look(box, self._read(box.cells), self.backend, self.unit, most, options.failure_probability)
        assert isinstance(self.source, StoredSource)
        sides, known = block_sides(options.shape, bins), (self.fit.frequencies, self.fit.amplitudes)
        with one_blas_thread():
            return look_in_blocks(
                self.source,
                sides,
                known,
                self.unit,
                self._dtype(True),
                self._floor,
                most,
                options.failure_probability,
                self.rng,
                self.backend,
            )

    def _wanted_bins(self, sighting: Sighting, bins: int, gained: bool) -> float:
        """How large a look must be before an empty one ends the search."""
        least = (self.options.min_amplitude or 0) / self.unit
        if not self.in_blocks:
            wanted = min(_SURVEY_BINS, _SURVEY_SHARE * self.options.size / self.copies)
            if least and sighting.threshold > least:
                wanted = math.inf
            elif not least and self._noise_may_hide_tones(self.fit.noise, _CLEARANCE * sighting.threshold):
                wanted = 16 * _SURVEY_BINS
            return bins if gained else min(4 * bins, wanted)
        if gained and sighting.threshold > _MOST_GROWTH * sighting.reach:  # the skirts of strong tones passed for noise
            return bins
        threshold, goal = (
            sighting.reach if gained or sighting.peaks else sighting.threshold,
            least or self._weakest / _CLEARANCE,
        )
        if threshold <= max(goal, 2 * self._floor):
            return bins
        if not goal:
            return _MOST_GROWTH * bins * self._noise_may_hide_tones(self.fit.noise, threshold)
        return bins * min(max(_AIM * (threshold / goal) ** 2, 2), _MOST_GROWTH)

    def _first_bins(self) -> int:
        least = first_bins(self.options.shape) if self.in_blocks else _LEAST_BINS
        bins = min(max(least, _BINS_PER_TONE * (self.options.sparsity or 0)), self.most_bins)
        while bins > 16 and not self._affords(bins):
            bins //= 2
        if not self._affords(bins):
            raise RecoveryError(f"max_samples={self.max_samples} is too few for any search for tones: raise it")
        return bins

    def _hunt(self) -> tuple[Sighting, int]:
        """The last look at the residual, and its size."""
        fit, bins, idle, in_blocks = self.fit, self._first_bins(), 0, self.in_blocks
        for _ in range(_MOST_ROUNDS):
            # The known tones must be fitted as closely as the look is to see. Without any, the fit can wait for a peak.
            self._extend_fit(self._fit_size(bins if len(fit.amplitudes) else 0), fit.frequencies[:0])
            sighting, count = self._look(bins, in_blocks), len(fit.amplitudes)
            if sighting.threshold <= 2 * self._floor:
                break
            if len(sighting.frequencies):
                self._extend_fit(self._fit_size(bins), sighting.frequencies)
            noise = fit.noise
            with stage("refine"), one_blas_thread():
                fit.add(sighting.frequencies, self._floor, self.most_tones)
            if fit.is_exhausted or fit.crowded.sum() > _MOST_CROWDED:
                break
            gained = len(fit.amplitudes) > count or fit.noise < 0.7 * noise
            idle = 0 if gained and (fit.noise < 0.99 * noise or in_blocks) else idle + 1
            if in_blocks != self.in_blocks:  # scattered elements part the tones that crowd into one bin of a block
                in_blocks, larger = not gained, bins
            else:
                in_blocks = in_blocks and (gained or not sighting.peaks or idle > 1)
                larger = int(
                    min(max(self._wanted_bins(sighting, bins, gained), 4 * len(fit.amplitudes)), self.most_bins)
                )
                while larger >= 4 * bins and not self._affords(larger):
                    larger //= 2
                if not (gained or sighting.peaks or (larger > bins and self._affords(larger))):
                    break
            if larger > bins and self._affords(larger):
                bins, idle, in_blocks = larger, 0, self.in_blocks
            elif idle >= _IDLE_ROUNDS or not self._affords(bins):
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
        with stage("refine"), one_blas_thread():
            fit.prune(self._floor)
            if not (fit.samples.dtype.kind == "c" and fit.measured.imag.any()):
                fit.mirror()
            levels, unexplained = settle_unsteady(fit, self._floor)
        may_look_again = self.source.used + bins * self.copies + _FINAL_READS <= self.max_samples
        if (unexplained.any() or sighting.peaks) and may_look_again:
            sighting = self._look(bins, self.in_blocks)
        (left, passing), threshold = self._check(), sighting.threshold
        if whole := fit.samples.size == options.size:
            threshold = min(threshold, 1.1 * (left + fit.noise))
        accounted = options.min_amplitude or left * self.unit <= 1.3 * (options.noise or 0)
        # The blocks lie in few places, and so they may miss a tone that soon dies.
        burst = max(left, fit.noise) * (self.in_blocks and max(left, fit.noise) > _BURST * sighting.rms)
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
            peaked=max(threshold if sighting.peaks else 0, passing, burst) > 4 * self._floor,
            noisy=self._noise_may_hide_tones(left, threshold) and not accounted,
        )
