"""Look, fit, subtract, and look again more closely until nothing stands out."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from ..._backends import Backend
from ..._core.arrays import to_host
from ..._core.blas import one_blas_thread
from ..._core.trace import stage
from ..._errors import Message, RecoveryError
from ..._loop.budget import DEFAULT_SAMPLES
from ..._options import Options
from ..._sources import Source, StoredSource
from ..found import Found, most_tones
from .blocks import BLOCKS, MOST_COVERED, block_sides, first_bins, look_in_blocks, suits_blocks
from .look import MOST_GLIMPSED, Sighting, copies_of_box, draw_box, draw_glimpses, glimpsed_peak, look
from .patches import most_in_a_band
from .reader import PLACES_PER_TONE, Reader
from .refine import Fit
from .unsteady import settle_unsteady

_BINS_PER_TONE = 12
_LEAST_BINS = 256
_SURVEY_BINS = 4096
_SURVEY_SHARE = 1 / 30
_LEAST_FIT = 2048
_FIT_PER_BIN = 4
_CHECKS = 1024
_FINAL_READS = _CHECKS + MOST_GLIMPSED
_MOST_ROUNDS = 40
_IDLE_ROUNDS = 3
# With this many tones in crowds, the fit is only covering unsteady peaks.
_MOST_CROWDED = 24
# A fit has a third of the blocks' samples, which bears out any tone that they show. The errors of tones in one
# bin of a block add up, so there are also this many for each of those and each bin.
_FIT_PER_BLOCK_BIN, _FIT_PER_SHARED_BIN = BLOCKS // 3, 6
# Blocks serve if the budget allows for this many looks.
_FEWEST_LOOKS = 4
# In noise, the search goes on until the weakest tone is this far above the threshold. It aims a little further, and
# grows by at most this factor at once. If it has to stop sooner, a weakest tone at the threshold leaves no doubt.
_CLEARANCE, _AIM, _MOST_GROWTH = 1.35, 1.15, 8
# After this many looks in a row that find tones, some bins of the blocks are crowded.
_MOST_LOOKS_IN_BLOCKS = 3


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
        self.source, self.options, self.backend, self.rng = source, options, backend, np.random.default_rng(seed)
        self.fit = Fit(options.shape, -math.log(options.failure_probability), decay, work)
        self.reader = Reader(source, present, options, backend, self.fit, self.rng)
        self.max_samples = options.max_samples or DEFAULT_SAMPLES
        self.most_tones = most_tones(options)
        # Neighbouring elements are cheap to read together. A decaying tone is gone from most blocks.
        has_room = _FEWEST_LOOKS * BLOCKS * first_bins(options.shape) + _FINAL_READS <= self.max_samples
        is_plain = isinstance(source, StoredSource) and present is None and not decay
        self.in_blocks = is_plain and has_room and suits_blocks(options.shape)
        self.most_bins = math.prod((size + 1) // 2 for size in options.shape)
        if self.in_blocks:
            self.most_bins = int(MOST_COVERED * options.size / BLOCKS)

    def _look_size(self, bins: int) -> int:
        """The most samples that a look of either kind reads."""
        in_blocks = BLOCKS * math.prod(block_sides(self.options.shape, bins)) if self.in_blocks else 0
        return max(bins * copies_of_box(self.options.shape), in_blocks)

    def _fit_size(self, bins: int) -> int:
        per_bin = _FIT_PER_BIN
        if self.in_blocks and bins:
            sharing = most_in_a_band(self.fit.frequencies, block_sides(self.options.shape, bins))
            per_bin = max(_FIT_PER_BLOCK_BIN, min(_FIT_PER_SHARED_BIN * sharing, self.most_bins * BLOCKS // bins))
        wanted = max(_LEAST_FIT, per_bin * bins, PLACES_PER_TONE * len(self.fit.amplitudes))
        return self.options.size if 2 * wanted > self.options.size else wanted

    def _extend_fit(self, count: int, candidates: ndarray, bins: int) -> None:
        """It leaves the budget for a look of this size."""
        if self.in_blocks:
            spare = self.max_samples - self.source.used - (bins and self._look_size(bins)) - _FINAL_READS
            self.reader.fit_on_patches(count, candidates, spare)
        else:
            self.reader.fit_on_points(count)

    @property
    def _weakest(self) -> float:
        """The size of the weakest tone but an offset, which says nothing of the others; 0 if there is none."""
        levels = self.fit.levels[(abs(self.fit.frequencies) * self.fit.sizes).max(1) > 1]
        return float(levels.min()) if len(levels) else 0.0

    def _noise_may_hide_tones(self, misfit: float, threshold: float) -> bool:
        """It has most of the power, an offset aside, and the tones do not stand clear of it."""
        is_mostly_noise = misfit > self.reader.floor and misfit**2 > np.var(self.fit.measured) / 2
        return is_mostly_noise and self._weakest < threshold

    def _affords(self, bins: int) -> bool:
        fit_reads = self._fit_size(bins) - self.fit.samples.size * (not self.in_blocks)
        return self.source.used + 2 * self._look_size(bins) + fit_reads + _FINAL_READS <= self.max_samples

    def _look(self, bins: int, in_blocks: bool) -> Sighting:
        options, reader, most = self.options, self.reader, min(max(8, bins // 6), self.most_tones)
        if not in_blocks:
            box = draw_box(self.rng, options.shape, bins)
            # Gaps hold zeros, so a tone shows only with the share that is not in them.
            unit = reader.unit * (1 if reader.present is None else reader.present[tuple(box.cells.T)].mean() + 1e-12)
            return look(box, reader.residual(box.cells), self.backend, unit, most, options.failure_probability)
        with one_blas_thread():
            return look_in_blocks(reader, block_sides(options.shape, bins), most)

    def _wanted_bins(self, sighting: Sighting, bins: int, gained: bool) -> float:
        """How large a look must be before an empty one ends the search."""
        least = (self.options.min_amplitude or 0) / self.reader.unit
        if not self.in_blocks:
            wanted = min(_SURVEY_BINS, _SURVEY_SHARE * self.options.size / copies_of_box(self.options.shape))
            if least and sighting.threshold > least:
                wanted = math.inf
            elif not least and self._noise_may_hide_tones(self.fit.noise, _CLEARANCE * sighting.threshold):
                wanted = 16 * _SURVEY_BINS
            return bins if gained else min(4 * bins, wanted)
        if sighting.peaks and sighting.threshold > _MOST_GROWTH * sighting.reach:  # it is not noise that hides the rest
            return bins
        threshold = sighting.reach if gained or sighting.peaks else sighting.threshold
        goal = least or self._weakest / _CLEARANCE
        if threshold <= max(goal, 2 * self.reader.floor):
            return bins
        if not goal:
            return _MOST_GROWTH * bins * self._noise_may_hide_tones(self.fit.noise, threshold)
        return bins * min(max(_AIM * (threshold / goal) ** 2, 1 if gained else 2), _MOST_GROWTH)

    def _next_bins(self, sighting: Sighting, bins: int, gained: bool) -> int:
        """More, if they are wanted and within the budget."""
        larger = int(min(max(self._wanted_bins(sighting, bins, gained), 4 * len(self.fit.amplitudes)), self.most_bins))
        while self.in_blocks and larger >= 4 * bins and not self._affords(larger):
            larger //= 2
        return larger if larger > bins and self._affords(larger) else bins

    def _first_bins(self) -> int:
        least = first_bins(self.options.shape) if self.in_blocks else _LEAST_BINS
        bins = min(max(least, _BINS_PER_TONE * (self.options.sparsity or 0)), self.most_bins)
        while bins > 16 and not self._affords(bins):
            bins //= 2
        if not self._affords(bins):
            text = f"max_samples={self.max_samples} is too few for any search for tones: raise it"
            raise RecoveryError(Message("limit", text))
        return bins

    def _hunt(self) -> tuple[Sighting, int]:
        """The last look at the residual, and its size."""
        fit, bins, idle, gains, is_aside = self.fit, self._first_bins(), 0, 0, False
        for _ in range(_MOST_ROUNDS):
            # The known tones must be fitted as closely as the look is to see. Without any, the fit can wait for a peak.
            self._extend_fit(self._fit_size(bins if len(fit.amplitudes) else 0), fit.frequencies[:0], bins)
            sighting, count = self._look(bins, self.in_blocks and not is_aside), len(fit.amplitudes)
            if sighting.threshold <= 2 * self.reader.floor:
                break
            candidates = sighting.frequencies[: 2 * sighting.peaks if is_aside else None]
            if len(candidates):
                self._extend_fit(self._fit_size(bins), candidates, 0)
            noise = fit.noise
            with stage("refine"), one_blas_thread():
                fit.add(candidates, self.reader.floor, self.most_tones)
            if fit.is_exhausted or fit.crowded.sum() > _MOST_CROWDED:
                break
            gained = len(fit.amplitudes) > count or fit.noise < 0.7 * noise
            # In strong noise, a new tone hardly lowers the misfit.
            idle, gains = (0, gains + 1) if gained and (fit.noise < 0.99 * noise or self.in_blocks) else (idle + 1, 0)
            larger = bins if is_aside else self._next_bins(sighting, bins, gained)
            if larger > bins:
                bins, idle, gains = larger, 0, 0
            elif not (gained or sighting.peaks or is_aside) or idle >= _IDLE_ROUNDS or not self._affords(bins):
                break
            elif self.in_blocks:
                # A look aside, at scattered elements, parts the tones that crowd into one bin of a block.
                is_aside = gained if is_aside else idle == 1 or gains == _MOST_LOOKS_IN_BLOCKS
        return sighting, bins

    def _check(self) -> tuple[float, float]:
        """On new samples: the RMS of the misfit, and the tallest peak in a few short stretches of it."""
        with stage("verify"):
            (length, glimpses), cells = draw_glimpses(self.rng, self.options.shape), self.reader.random_cells(_CHECKS)
            checks = to_host(self.reader.residual(np.concatenate([cells, glimpses]))) / self.reader.unit
            left = math.sqrt(np.mean(np.abs(checks[: len(cells)]) ** 2))
            return left, glimpsed_peak(checks[len(cells) :].reshape(-1, length), self.options.failure_probability)

    def run(self) -> Found:
        fit, options = self.fit, self.options
        sighting, bins = self._hunt()
        crowded = len(fit.amplitudes) >= self.most_tones
        with stage("refine"), one_blas_thread():
            fit.prune(self.reader.floor)
            if not (fit.samples.dtype.kind == "c" and fit.measured.imag.any()):
                fit.mirror()
            levels, unexplained = settle_unsteady(fit, self.reader.floor)
        may_look_again = self.source.used + self._look_size(bins) + _FINAL_READS <= self.max_samples
        if (unexplained.any() or sighting.peaks) and may_look_again:
            sighting = self._look(bins, self.in_blocks)
        (left, passing), threshold = self._check(), sighting.threshold
        if whole := fit.samples.size == options.size:
            threshold = min(threshold, 1.1 * (left + fit.noise))
        accounted = options.min_amplitude or left * self.reader.unit <= 1.3 * (options.noise or 0)
        return Found(
            fit.frequencies,
            fit.amplitudes * self.reader.unit,
            fit.decays,
            levels * self.reader.unit,
            unexplained,
            threshold * self.reader.unit,
            min(left / fit.rms, 1.0) if fit.rms else float(left > 0),
            "dense" if whole else "sparse",
            crowded,
            # Steady tones just under the floor can stand out too.
            peaked=max(threshold if sighting.peaks else 0, passing * (passing > threshold), fit.burst)
            > 4 * self.reader.floor,
            noisy=self._noise_may_hide_tones(left, threshold) and not accounted,
        )
