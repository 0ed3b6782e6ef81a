"""Which lattices to start with, from the hints alone."""

from __future__ import annotations

import math

from ..._judge import sizes as judge_sizes
from ..._judge.precision import Precision
from ..._loop.case import Case
from ..._loop.laying import shared_check_prime
from ..._loop.sampled import MOST_CAPACITY, MOST_HINTED_DEPTH, MOST_PLANNED_DEPTH
from ..._options import Options
from ..._sources import StoredSource
from .attempt import Peeling
from .sizes import Need, can_part

# Without a hint, a scout for this many terms (32 bins) looks for empty bins.
_UNHINTED_TERMS = 55
# Larger subgroups can part a few pairs of terms that the first ones cannot.
_PAIRS_LEFT = 4
# An array's elements are cheap, so a subgroup may always have this many; or this share of the samples so far.
_AFFORDABLE_IN_AN_ARRAY, _AFFORDABLE_SHARE = 2**12, 1 / 8
# At first, the faintest term is taken to be this far below the typical one, or this far above the noise.
USUAL_RANGE, _USUAL_SNR = 16, 100
# Lean points cannot be added to, so they allow for this range, and for terms this far above noise that was not given.
_LEAN_RANGE, _LEAN_SNR = 2**12, 300


def hinted_depth(options: Options, most: int = MOST_HINTED_DEPTH) -> int:
    if not (options.noise and options.min_amplitude):
        return 0
    bins = judge_sizes.bins_beneath(options.noise, options.min_amplitude)
    return math.ceil(min(bins, most)) if bins > judge_sizes.check_bins(0, 0) else 0


def hinted_snr(options: Options, terms: float, rounding: float, dynamic_range: float, usual_snr: float) -> float:
    noise = options.noise / options.min_amplitude if options.noise and options.min_amplitude else 1 / usual_snr
    return 1 / math.hypot(noise, rounding * math.sqrt(max(terms, 1)) * dynamic_range)


def lean_attempt(options: Options, terms: int) -> Peeling | None:
    """The attempt whose points are those of a lean plan, unless the noise or the grid does not suit peeling.

    People keep what they measured there, so nothing that this reaches may change.
    """
    rounding, depth = Precision.of(options, 0).coarse, hinted_depth(options, MOST_PLANNED_DEPTH)
    usual_snr = _LEAN_SNR if options.noise is None else 1 if options.noise else math.inf
    dynamic_range = max(_LEAN_RANGE, options.dynamic_range or 0)
    need = Need(options, hinted_snr(options, terms, rounding, dynamic_range, usual_snr), noisy=options.noise != 0)
    lattices = need.lean_lattices(terms, shared_check_prime(depth)) if terms <= MOST_CAPACITY else []
    if not lattices:
        return None
    return Peeling(
        capacity=terms,
        lattices=tuple(lattices),
        noise=options.noise or 0,
        rounding=rounding,
        depth=depth,
        noisy=bool(options.noise),
        frugal=True,
    )


def affordable_bins(case: Case) -> float:
    return max(_AFFORDABLE_IN_AN_ARRAY * isinstance(case.source, StoredSource), _AFFORDABLE_SHARE * case.source.used)


def opening(case: Case) -> Peeling | None:
    """Lattices for the expected terms, shrunk to `max_samples` if need be; or a scout, if none are expected."""
    options, stored, terms = case.options, isinstance(case.source, StoredSource), case.expected_terms
    rounding, depth = Precision.of_source(options, case.source).coarse, hinted_depth(options)
    scouting = options.sparsity is None and not terms
    terms = _UNHINTED_TERMS if scouting else terms
    while terms <= MOST_CAPACITY:
        snr = hinted_snr(options, terms, rounding, USUAL_RANGE, _USUAL_SNR if options.noise else math.inf)
        need = Need(options, snr, noisy=bool(options.noise), affordable=affordable_bins(case), persistent=False)
        lattices = need.completing(terms, (), shared_check_prime(depth))
        # Arrays are often periodic, and then their terms differ only in what small subgroups of a long axis miss.
        if not can_part(lattices, terms, 0 if stored else _PAIRS_LEFT, options):
            return None
        attempt = Peeling(
            capacity=terms,
            lattices=tuple(lattices[:1] if scouting else lattices),
            noise=options.noise or 0,
            rounding=rounding,
            depth=depth,
            noisy=need.noisy,
            frugal=not stored,
            series=len(case.trials),
        )
        limit = options.max_samples and case.samples_left
        if not (limit and terms > 1 and attempt.sample_count(case.workspace, limit) > limit):
            return attempt
        terms = terms * 2 // 3
    return None
