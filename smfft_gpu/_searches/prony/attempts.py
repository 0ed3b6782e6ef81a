"""When Prony's passes have a chance, at what size, and when to try them again."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._judge.precision import EPSILON, SINGLE_EPSILON, Precision
from ..._loop.case import Case
from ..._loop.laying import FreshAttempt
from ..._loop.sampled import LEAST_CAPACITY, UNHINTED_CAPACITY
from ..._options import Options
from ..._sources import StoredSource
from .decode import Passes
from .passes import Pass, draw_strides, first_pass_bins, fit_passes

# Prony's method amplifies rounding, so even exact samples get this much tolerance.
_LEAST_TOLERANCE = 1e-10
# The smallest term must be this many times the noise of a bin, or its phases spell the wrong index.
_LEAST_BIN_SNR = 300
# Before a scan of every element, a search for one term in this many elements adds only a tenth to the time.
_ELEMENTS_PER_FREE_TERM = 2**13
# The records, the judge's model of them, and that model's tables.
_BYTES_PER_RECORDED_SAMPLE = 48


@dataclass(frozen=True, kw_only=True)
class Prony(FreshAttempt):
    stream = 1
    fitted = False
    stands_alone = True

    def passes(self, options: Options) -> tuple[Pass, ...]:
        return fit_passes(options.shape, self.capacity, not options.nonnegative, self.noisy)

    def lay_out_search(self, options: Options, rng: np.random.Generator) -> Passes:
        passes = self.passes(options)
        axes = draw_strides(passes, options, rng)
        if self.noisy:
            return Passes(passes, axes, SINGLE_EPSILON, options.noise or 0)
        return Passes(passes, axes, max(_LEAST_TOLERANCE, Precision.of(options, 0).coarse), 0)

    def serves_any_seed(self, options: Options) -> bool:
        return not self.draw

    def search_samples(self, options: Options) -> float:
        return sum(each.sample_count for each in self.passes(options))

    def search_bytes(self, options: Options) -> float:
        return _BYTES_PER_RECORDED_SAMPLE * self.search_samples(options)


def _capacities(case: Case) -> list[int]:
    """Those worth trying now, the best first."""
    options, last, latest = case.options, case.last, case.latest(Prony)
    if last is None:
        if options.sparsity is not None:
            return [max(case.expected_terms, LEAST_CAPACITY)]
        free = options.size // _ELEMENTS_PER_FREE_TERM if options.verify == "auto" else 0
        return [max(free, UNHINTED_CAPACITY), UNHINTED_CAPACITY]
    # Only too small a size is worth mending, and not once another search has found more.
    tried, found = (latest[0].capacity, latest[1].evidence.terms) if latest else (0, 0)
    too_small = last.terms_in_sight >= 2 * tried
    return [max(last.terms_in_sight, LEAST_CAPACITY)] if too_small and last.evidence.terms <= found else []


def offer(case: Case) -> Prony | None:
    options, source = case.options, case.source
    # Where a grid has many subgroups, other searches take fewer of a sampler's dear samples.
    if (options.has_blind_spots and not isinstance(source, StoredSource)) or source.epsilon > SINGLE_EPSILON:
        return None
    noisy = bool(options.noise) or source.epsilon > EPSILON
    for capacity in _capacities(case):
        attempt = Prony(capacity=capacity, noisy=noisy, draw=len(case.trials))
        bin_noise = (options.noise or 0) / math.sqrt(first_pass_bins(capacity, noisy))
        if (options.min_amplitude or math.inf) > _LEAST_BIN_SNR * bin_noise and attempt.passes(options):
            return attempt
    return None
