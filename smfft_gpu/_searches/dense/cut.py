"""Which of a dense FFT's coefficients to report."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._judge import messages
from ..._judge.evidence import Evidence, Proposal
from ..._judge.leakage import leaks
from ..._judge.precision import Precision
from ..._judge.verdict import weigh
from .coefficients import Coefficients, Tally

# Fewer coefficients than this say nothing about noise.
_LEAST_PROBES = 32
# Below this size, an array without hints is transformed exactly as it is, noise and all.
_LEAST_DENOISED = 2**16
_LEAST_SIZE_TO_WARN = 64
# White noise has exponential powers: 20%, 78%, 99.3% and all of them lie below these multiples of their mean.
_NOISE_QUANTILES = np.array([0.22, 1.5, 5, 16])
# Noise is rarely quite white, so its estimate is raised by this factor, and by two standard errors.
_ESTIMATE_SLACK = 1.1
# A peak under this many times the typical power may be noise, and is not examined for leakage.
_LEAST_PEAK_POWER = 64


class Cut(NamedTuple):
    """Report what lies above `level`. Noise has this standard deviation in each coefficient."""

    level: float
    spread: float = 0.0
    reaches_into_noise: bool = False


def _look_like_noise(powers: ndarray, mean: float) -> bool:
    """For sorted powers, of which the top tenth may be terms as long as they stand apart."""
    low, middle, high, top = (np.searchsorted(powers, mean * _NOISE_QUANTILES) / len(powers)).tolist()
    chance = 1 / math.sqrt(len(powers))  # over twice the standard error of any share
    exponential = abs(low - 0.2) < 0.02 + 2 * chance and middle > 0.73 - 2 * chance
    return exponential and top > 0.9 - chance and top - high < 0.012 + chance / 2


def _typical_power(powers: ndarray) -> float:
    """The mean of sorted powers, were they those of noise; from their median."""
    return float(powers[len(powers) // 2]) / math.log(2) if len(powers) >= _LEAST_PROBES else 0.0


def _measure_noise(coefficients: Coefficients, powers: ndarray) -> float:
    """Its standard deviation in each coefficient, or 0 if none is to be left out."""
    options = coefficients.options
    mean = _typical_power(powers)
    hinted = options.sparsity is not None or options.noise or options.nonnegative
    wanted = (hinted or options.size >= _LEAST_DENOISED) and (options.noise != 0 or options.nonnegative)
    beneath_terms = 2 * mean * options.size < coefficients.nonzero.kept**2 or options.noise or options.min_amplitude
    if mean and wanted and beneath_terms and _look_like_noise(powers, mean):
        spread = math.sqrt(mean)
    else:  # noise that the caller vouches for must still not be taken for signed terms
        spread = (options.noise or 0) / coefficients.unit / math.sqrt(options.size) if options.nonnegative else 0.0
    return spread * (_ESTIMATE_SLACK + 2 / math.sqrt(len(powers)))


def _choose_cuts(coefficients: Coefficients, powers: ndarray, precision: Precision, arithmetic: float) -> list[Cut]:
    """From the one that leaves out the most to the one that leaves out nothing."""
    options, norm = coefficients.options, coefficients.nonzero.kept
    rounding = norm * precision.floor(math.sqrt(_typical_power(powers) * options.size) / norm)
    spread = _measure_noise(coefficients, powers)
    if options.size >= _LEAST_DENOISED and not options.nonnegative and powers[len(powers) // 4] > rounding**2:
        rounding = 0.0  # the spectrum is not sparse, and picking out the few that are this small takes two more passes
    floor = max(rounding, spread * math.sqrt(math.log(options.size / options.failure_probability)))
    if not options.min_amplitude:
        return [Cut(floor, spread), Cut(rounding), Cut(0)]
    wanted = options.min_amplitude / coefficients.unit - arithmetic
    deviations = math.sqrt(-math.log(options.failure_probability))
    if floor + deviations * spread > wanted:
        level = max(wanted - deviations * spread, wanted / 2)
        # The threshold is of the array's own DFT, so it holds even where noise leaves no room for a margin.
        spread_left = min(spread, (wanted - level) / deviations)
        return [Cut(level, spread_left, reaches_into_noise=rounding < floor and level < floor), Cut(0)]
    is_tail = coefficients.nonzero.smallest > floor and not options.nonnegative
    return [Cut(wanted / 2) if is_tail else Cut(floor, spread), Cut(0)]


def _evidence(tally: Tally, cut: Cut, unit: float, precision: Precision, arithmetic: float) -> Evidence:
    """The left-out coefficients are the whole residual, as if in a view with a bin for each."""
    signal = unit * math.hypot(tally.kept, tally.left)
    return Evidence(
        terms=tally.terms,
        norm=unit * tally.kept,
        smallest=unit * tally.smallest,
        violation=unit * tally.violation,
        signal=signal,
        peak=signal,
        precision=precision,
        noise=unit * tally.left,
        fit_noise=unit * tally.left,
        fit_tallest=0.0,
        tallest=unit * (tally.tallest_left + arithmetic),
        spread=unit * cut.spread,
        crowd=0.0,
        bins=math.inf,
        views=math.inf,
    )


def _caution(coefficients: Coefficients, powers: ndarray, tally: Tally, cut: Cut) -> str | None:
    options = coefficients.options
    if options.size >= _LEAST_SIZE_TO_WARN and tally.terms > options.size / 2:
        has_peak = tally.peak**2 > _LEAST_PEAK_POWER * _typical_power(powers)
        return messages.not_sparse(tally.terms, has_peak and leaks(coefficients.around_peak()), options)
    if cut.reaches_into_noise and tally.terms:
        return messages.noise_is_listed(
            options.scale * coefficients.unit * tally.left * math.sqrt(math.log(options.size) / options.size)
        )
    return None


def propose(coefficients: Coefficients) -> Proposal:
    """The first cut whose result holds, or that leaves nothing out."""
    options, unit, nonzero = coefficients.options, coefficients.unit, coefficients.nonzero
    precision = Precision.of(options, coefficients.source.epsilon)
    # Each of an FFT's stages rounds once. A threshold below that can only mean that nothing is left out.
    arithmetic = nonzero.kept * coefficients.epsilon * (4 + math.log2(options.size) / 2)
    arithmetic = min(arithmetic, (options.min_amplitude or math.inf) / unit / 2)
    powers = coefficients.probe_powers()
    for cut in _choose_cuts(coefficients, powers, precision, arithmetic) if nonzero.kept else [Cut(0)]:
        tally = coefficients.tally(cut.level) if nonzero.smallest <= cut.level else nonzero
        evidence = _evidence(tally, cut, unit, precision, arithmetic)
        if tally is nonzero or (verdict := weigh(evidence, options)).holds or verdict.final:
            break
    caution = _caution(coefficients, powers, tally, cut)
    with np.errstate(over="ignore"):
        return Proposal(*coefficients.keep(tally), evidence, caution=caution)
