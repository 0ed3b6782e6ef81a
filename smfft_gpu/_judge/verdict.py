"""Why a result is accepted. Nothing here knows which search proposed it.

`weigh` turns evidence into a verdict. The `Judge` gathers what evidence is still lacking.
"""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

from .._options import Options
from .._sampling.views import MODEL_PRECISION
from .evidence import Evidence, Misfit
from .goal import function_norm, held_out_error, is_measured_well, needs_no_more
from .precision import ROUNDING_SLACK
from .sizes import NOISY_VIEWS, bins_beneath, check_view_count

# Fitting the other terms shrinks a missing one's bin in the fit views. Tuned on the study.
_FITTED_BIN_GAIN = 1.2
# Measured noise agrees with the given one between these ratios. A hint is rough, and 128 bins measure to 5%.
_LEAST_NOISE_RATIO, _MOST_NOISE_RATIO = 0.7, 1.3
# Terms this far above the threshold make it unlikely that more lie just below it. Tuned on the study.
_CLEARANCE = 1.5
# Rounding may move a value this many times as far as the size of a term that counts as rounding.
_SIGN_SLACK = 2
# Terms this far above a residual as small as the rounding of phases show that it is not more of their kind.
_ROUNDING_GAP = 100
# Many small terms look like noise until there are bins enough to part them: this many, and this many a term.
CLOSE_LOOK_BINS, CLOSE_LOOK_BINS_PER_TERM = 1800, 8
# The largest of n Gaussian powers passes 2 (log n + log odds) times their mean with those odds against it,
# if they are real; and the mean is an estimate.
_OUTLIER_SLACK = 3
# Misfits that are spread evenly up to the worst add up to this many of it for each of its peers.
_SUM_OVER_PEERS = 2.5
# The mean of n misfit powers may pass the views' by this many standard errors, and this many over n for its skew.
_EXCESS_ERRORS, _EXCESS_SKEW = 6, 24
# What is left of the terms in the residual's tallest bins adds up unevenly: allow this many times their size.
_COHERENT_SLACK = 3
# Where the residual is as the views show it, the scan's estimate of its RMS seldom passes theirs by this factor.
_SCAN_SCATTER = 2
# A check view's threshold, with some room, in standard errors of a bin.
_THRESHOLD_ERRORS = 8.2


class Doubt(Enum):
    """Why the search should not end with a result."""

    OVERFIT = auto()  # the terms fit the samples that they were fitted to, and no others
    OUTLIERS = auto()  # some elements depart from the terms by far more than the rest
    PEAKS = auto()  # the residual shows more terms
    NOISE = auto()  # the residual looks like noise, but is too strong to accept
    UNCONFIRMED = auto()  # the result holds, but a closer look might find more
    UNCHECKED = auto()  # the result would hold, but no view apart from its own samples has seen it
    ROUGH = auto()  # an approximation holds, but more samples would bring it closer to its goal
    SIGNED = auto()  # the spectrum is not nonnegative, and no search can change that
    OUTSIDE = auto()  # there are terms outside the shape, and no search can change that either


class Verdict(NamedTuple):
    """Amplitudes are in the units of the samples.

    Attributes:
        holds: The result keeps every promise, and may be returned if nothing more can be tried.
        threshold: No coefficient is off by more than this, whether it is listed or not.
        noise: The RMS of the residual.
        residual: `noise`, relative to the RMS of the signal.
    """

    holds: bool
    threshold: float
    noise: float
    residual: float
    doubt: Doubt | None

    @property
    def final(self) -> bool:
        return self.doubt in (None, Doubt.SIGNED, Doubt.OUTSIDE)


def is_exact(evidence: Evidence, options: Options) -> bool:
    """The residual is no more than our own rounding and the dtype's."""
    # A sampler's rounding can be coarse enough for a real term to sit just above it.
    no_term_shows = options.on_grid or evidence.white or max(evidence.tallest, evidence.fit_tallest) <= evidence.floor
    return evidence.noise <= evidence.finest_residual and no_term_shows


def only_rounding_is_left(evidence: Evidence, options: Options) -> bool:
    """As `is_exact`, or the residual is that of computed phases: far below every term, and not itself a term."""
    within = evidence.finest_residual < evidence.noise <= ROUNDING_SLACK * evidence.floor
    # A cosine's two bins would have half of its power each. Where there are fit views, rounds have looked for those.
    no_term = 2 * evidence.tallest < evidence.noise or evidence.fit_tallest > 0
    return is_exact(evidence, options) or (within and no_term and evidence.smallest > _ROUNDING_GAP * evidence.noise)


def _tail_is_beneath_rounding(evidence: Evidence) -> bool:
    """Terms that are each dropped as rounding can add up to more. Now and then two of them share a bin."""
    dropped = evidence.precision.fine * evidence.signal
    return evidence.noise > evidence.finest_residual and max(evidence.tallest, evidence.fit_tallest) <= 2 * dropped


def stands_clear(evidence: Evidence, threshold: float) -> bool:
    """A check can look deeper than the search did, so before it the terms need only pass the threshold."""
    return evidence.terms > 0 and evidence.smallest > (1 if evidence.unchecked else _CLEARANCE) * threshold


def confirming_bins(evidence: Evidence, options: Options) -> float:
    """The bins with which check views should let these terms end the search."""
    wanted = options.min_amplitude or evidence.smallest / _CLEARANCE
    return min(_THRESHOLD_ERRORS * evidence.noise / max(wanted, 1e-300), 1e30) ** 2


def _stands_out_of_noise(evidence: Evidence, threshold: float, options: Options) -> bool:
    """The terms need not have most of the power then. A dense FFT lists none that noise could give."""
    is_clear = evidence.terms > 0 if evidence.complete else stands_clear(evidence, threshold)
    return options.on_grid and evidence.white and is_clear and evidence.even is not False


def has_signed_terms(evidence: Evidence, threshold: float, options: Options) -> bool:
    return options.nonnegative and evidence.violation > max(threshold, _SIGN_SLACK * evidence.floor)


def _threshold_of_views(evidence: Evidence, log_odds: float) -> float:
    """A missing term shows in the check view's bin, unless the noise there happens to hide it.

    The fit views guard against two that cancel in one bin. The scan's power stands in for the views' if it is
    clearly larger: that bounds a defect too small to be called a contradiction.
    """
    spread = max(evidence.spread, evidence.scan.rms / _SCAN_SCATTER / math.sqrt(evidence.bins))
    return max(evidence.tallest + math.sqrt(log_odds) * spread, _FITTED_BIN_GAIN * evidence.fit_tallest)


def _has_outlier(misfit: Misfit, typical: float, log_odds: float) -> bool:
    return (
        misfit.worst > typical
        and misfit.worst > math.sqrt(_OUTLIER_SLACK * (math.log(misfit.samples) + log_odds)) * typical
    )


def _size_of_outliers(evidence: Evidence, typical: float, log_odds: float) -> tuple[float, float]:
    """Of single samples far past the typical misfit: the largest coefficient that their like can have, and the RMS."""
    modelled = math.hypot(typical, MODEL_PRECISION * evidence.norm)
    coefficient = rms = 0.0
    for misfit, own in (evidence.others, modelled), (evidence.spots, typical):
        if _has_outlier(misfit, own, log_odds):
            others = _SUM_OVER_PEERS * (misfit.peers - 1)
            # Their number is Poisson.
            most_share = min(1, (1 + others + math.sqrt(2 * others * log_odds) + log_odds) / misfit.samples)
            coefficient, rms = max(coefficient, misfit.worst * most_share), max(rms, misfit.rms)
    return coefficient, rms


def _has_excess(misfit: Misfit, evidence: Evidence, ordinary: float) -> bool:
    if not misfit.rms > ordinary:
        return False
    errors = math.sqrt(1 / misfit.samples + 1 / (evidence.bins * evidence.views))
    chance = 1 + _EXCESS_ERRORS * errors + _EXCESS_SKEW / misfit.samples
    return misfit.bulk > math.hypot(math.sqrt(chance) * ordinary, _COHERENT_SLACK * evidence.tallest)


def _contradiction(evidence: Evidence, log_odds: float) -> tuple[float, float]:
    """What the views did not show: the largest coefficient that it can have, and its RMS."""
    spots, slabs = evidence.spots, evidence.scan
    rounding = ROUNDING_SLACK * evidence.precision.fine * max(evidence.signal, evidence.peak)
    ordinary = math.hypot(evidence.noise, rounding)
    coefficient, rms = _size_of_outliers(evidence, ordinary, log_odds)
    # Spots and slabs are spread evenly, so they measure the residual's RMS, which no coefficient passes.
    if _has_excess(spots, evidence, ordinary):
        coefficient, rms = max(coefficient, spots.rms), max(rms, spots.rms)
    if _has_excess(slabs, evidence, ordinary) or _has_outlier(slabs, ordinary, log_odds):
        coefficient, rms = max(coefficient, slabs.rms), max(rms, slabs.rms)
    return coefficient, rms


def _needs_no_closer_look(evidence: Evidence, threshold: float, options: Options) -> bool:
    """For a result that holds, and has more than rounding left."""
    if options.has_blind_spots and evidence.views < NOISY_VIEWS and not evidence.folded:
        return False
    given = options.noise or math.inf
    as_given = _LEAST_NOISE_RATIO <= evidence.noise / given <= _MOST_NOISE_RATIO
    resolution = evidence.bins * math.sqrt(evidence.views)
    looked_closely = evidence.white and resolution >= max(CLOSE_LOOK_BINS, CLOSE_LOOK_BINS_PER_TERM * evidence.terms)
    quiet = evidence.white and stands_clear(evidence, threshold)
    if options.min_amplitude:
        return evidence.explained or as_given or looked_closely or quiet or evidence.folded
    if evidence.unchecked:
        return quiet
    if looked_closely:
        # Where every element is at hand, a tail is followed down to what the dense FFT shows.
        return quiet or ((evidence.explained or as_given) and options.verify == "sampled")
    return quiet and as_given and evidence.explained


def closer_look_bins(evidence: Evidence, options: Options) -> int:
    """The bins in each check view that should settle the doubt about a residual that looks like noise."""
    if options.min_amplitude:
        return math.ceil(max(bins_beneath(evidence.noise, options.min_amplitude), 2 * evidence.bins))
    resolution = max(CLOSE_LOOK_BINS, CLOSE_LOOK_BINS_PER_TERM * evidence.terms)
    # A grid's divisors may give a tenth fewer than were asked for.
    return math.ceil(resolution * (1.1 if options.on_grid else 1) / math.sqrt(check_view_count(options, 1, True)))


def _relative(noise: float, evidence: Evidence) -> float:
    return 1 / math.hypot(1, evidence.norm / noise) if noise else 0.0


def _weigh_approximation(evidence: Evidence, threshold: float, exact: bool, options: Options) -> Verdict:
    """It promises only that its threshold and residual are true, so it always holds."""
    noise = held_out_error(evidence)
    residual = noise and noise / function_norm(evidence)
    if evidence.real and evidence.stray > threshold and not options.centered:
        return Verdict(False, threshold, noise, residual, Doubt.OUTSIDE)
    is_done = evidence.complete or (is_measured_well(evidence) and (exact or needs_no_more(evidence, options)))
    return Verdict(True, threshold, noise, residual, None if is_done else Doubt.ROUGH)


def weigh(evidence: Evidence, options: Options) -> Verdict:
    """A result holds if its threshold meets `min_amplitude`.

    Without one, it holds if what is left is the given noise, or else is rounding or white noise with under half
    of the power, or on a grid any white noise that the terms stand clear of. Elements that contradict it raise the
    threshold, and in an array also keep the search going.
    """
    log_odds = -math.log(options.failure_probability)
    seen = _threshold_of_views(evidence, log_odds)
    unseen, unseen_rms = _contradiction(evidence, log_odds)
    # Outliers that rounding could explain contradict nothing, but they may be a defect all the same.
    slight = 0.0 if evidence.has_seen_all else _size_of_outliers(evidence, evidence.noise, log_odds)[0]
    threshold, noise = seen + max(unseen, slight), max(evidence.noise, unseen_rms)
    # A sampler's outliers are errors of measurement. An array's are part of its spectrum.
    contradicted = options.on_grid and unseen > seen
    explained = evidence.explained and not (options.on_grid and noise > evidence.norm)
    exact = only_rounding_is_left(evidence, options) or _tail_is_beneath_rounding(evidence)
    if options.goal:
        return _weigh_approximation(evidence, threshold, exact and not unseen, options)

    if evidence.overfit or not math.isfinite(threshold):
        holds = False
    elif options.min_amplitude:
        holds = threshold <= options.min_amplitude
    else:
        within_given_noise = options.noise is not None and noise < _MOST_NOISE_RATIO * options.noise
        holds = within_given_noise or (explained and (exact or evidence.white))
        is_as_seen = not contradicted and noise < _MOST_NOISE_RATIO * evidence.noise
        holds = holds or (is_as_seen and _stands_out_of_noise(evidence, threshold, options))

    # Views that see nothing left may have merged true terms with false ones, which other views would part.
    may_be_blind = exact and options.has_blind_spots
    doubt: Doubt | None
    if evidence.overfit:
        doubt = Doubt.OVERFIT
    elif evidence.stray > max(threshold, options.min_amplitude or 0):
        holds, doubt = False, Doubt.OUTSIDE
    elif holds and has_signed_terms(evidence, threshold, options):
        holds, doubt = False, Doubt.SIGNED
    elif contradicted and (may_be_blind or not (holds and options.min_amplitude)):
        # So it may be in noise too, and then only terms that pass the raised threshold are sure to be true.
        is_sure = options.min_amplitude or not options.has_blind_spots or evidence.smallest > threshold
        holds, doubt = holds and bool(is_sure), Doubt.OUTLIERS
    elif not holds:
        doubt = Doubt.NOISE if evidence.white else Doubt.PEAKS
    elif exact or evidence.complete or _needs_no_closer_look(evidence, threshold, options):
        doubt = None
    else:
        # Peaks under min_amplitude are the tail that the caller chose to cut.
        doubt = Doubt.UNCONFIRMED if evidence.white or (options.min_amplitude and explained) else Doubt.PEAKS

    if evidence.unchecked:
        holds, doubt = False, Doubt.UNCHECKED if doubt in (None, Doubt.SIGNED) else doubt
    if holds and options.nonnegative:
        threshold = max(threshold, min(evidence.violation, options.min_amplitude or math.inf))  # that part is dropped
    return Verdict(holds, threshold, noise, _relative(noise, evidence), doubt)
