"""Which of a dense FFT's coefficients to report."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._judge import messages
from ..._judge.evidence import Evidence, Proposal
from ..._judge.leakage import leaks
from ..._judge.precision import Precision
from ..._judge.quantisation import Quantum, leaves_out_noise, quantum_of
from ..._judge.verdict import weigh
from ..._options import Options
from ..._sources import Source
from .coefficients import Coefficients, Tally
from .left_out import leaves_even_noise

# Fewer coefficients than this say nothing about noise.
_LEAST_PROBES = 32
# From this size on, a spectrum that is not sparse is not searched for the few coefficients that are mere rounding.
_LEAST_LISTED_WHOLE = 2**16
_LEAST_SIZE_TO_WARN = 64
# White noise has exponential powers: 20%, 78%, 99.3% and all of them lie below these multiples of their mean.
_NOISE_QUANTILES = np.array([0.22, 1.5, 5, 16])
# Noise is rarely quite white, so its estimate is raised by this factor, and by two standard errors.
_ESTIMATE_SLACK = 1.1
# A peak under this many times the typical power may be noise, and is not examined for leakage.
_LEAST_PEAK_POWER = 64
# Relative to the signal: the rounding of samples that span only a few steps.
_LOUDEST_QUANTISATION = 0.15


class Cut(NamedTuple):
    """Report what lies above `level`. Noise has this standard deviation in each coefficient.

    One with a `quantum` will do only if what it leaves out is the rounding to that.
    """

    level: float
    spread: float = 0.0
    reaches_into_noise: bool = False
    quantum: Quantum | None = None


class _Overview(NamedTuple):
    """Of one array's coefficients: their unit, the tally at level 0, and the probes' powers in rising order."""

    options: Options
    unit: float
    nonzero: Tally
    powers: ndarray


def _look_like_noise(powers: ndarray, mean: float) -> bool:
    """For sorted powers, of which the top tenth may be terms as long as they stand apart."""
    low, middle, high, top = (np.searchsorted(powers, mean * _NOISE_QUANTILES) / len(powers)).tolist()
    chance = 1 / math.sqrt(len(powers))  # over twice the standard error of any share
    exponential = abs(low - 0.2) < 0.02 + 2 * chance and middle > 0.73 - 2 * chance
    return exponential and top > 0.9 - chance and top - high < 0.012 + chance / 2


def _typical_power(powers: ndarray) -> float:
    """The mean of sorted powers, were they those of noise; from their median."""
    return float(powers[len(powers) // 2]) / math.log(2) if len(powers) >= _LEAST_PROBES else 0.0


def _odds(options: Options) -> float:
    """Noise gives no coefficient this many times its mean power."""
    return math.log(options.size / options.failure_probability)


def _measure_noise(overview: _Overview) -> float:
    """Its standard deviation in each coefficient, or 0 if none is to be left out."""
    options, unit, nonzero, powers = overview
    mean = _typical_power(powers)
    tallest = max(nonzero.peak**2, float(powers[-1]))  # the mean is among the probes
    has_terms = tallest > mean * _odds(options) or 2 * mean * options.size < nonzero.kept**2
    beneath_terms = has_terms or options.noise or options.min_amplitude
    if mean and leaves_out_noise(options) and beneath_terms and _look_like_noise(powers, mean):
        spread = math.sqrt(mean)
    else:  # noise that the caller vouches for must still not be taken for signed terms
        spread = (options.noise or 0) / unit / math.sqrt(options.size) if options.nonnegative else 0.0
    return spread * (_ESTIMATE_SLACK + 2 / math.sqrt(len(powers)))


def _cuts_of_quantisation(overview: _Overview, find_quantum: Callable[[], Quantum]) -> list[Cut]:
    """One, if the samples may be rounded to steps with no noise to spread the peaks of that rounding."""
    options, unit, nonzero, powers = overview
    white_noise = unit * math.sqrt(_typical_power(powers) * options.size)
    if white_noise > _LOUDEST_QUANTISATION * unit * nonzero.kept:  # which spares most arrays the search for a step
        return []
    quantum = find_quantum()
    return [] if quantum.is_spread_by(white_noise) else [Cut(quantum.tallest_spur / unit, quantum=quantum)]


def _choose_cuts(overview: _Overview, precision: Precision, arithmetic: float) -> list[Cut]:
    """From the one that leaves out the most to the one that leaves out nothing."""
    options, unit, nonzero, powers = overview
    norm = nonzero.kept
    rounding = norm * precision.floor(math.sqrt(_typical_power(powers) * options.size) / norm)
    spread = _measure_noise(overview)
    if options.size >= _LEAST_LISTED_WHOLE and not options.nonnegative and powers[len(powers) // 4] > rounding**2:
        rounding = 0.0  # the spectrum is not sparse, and picking out the few that are this small takes two more passes
    floor = max(rounding, spread * math.sqrt(_odds(options)))
    if not options.min_amplitude:
        return [Cut(floor, spread), Cut(rounding), Cut(0)]
    wanted = options.min_amplitude / unit - arithmetic
    deviations = math.sqrt(-math.log(options.failure_probability))
    if floor + deviations * spread > wanted:
        level = max(wanted - deviations * spread, wanted / 2)
        # The threshold is of the array's own DFT, so it holds even where noise leaves no room for a margin.
        spread_left = min(spread, (wanted - level) / deviations)
        return [Cut(level, spread_left, reaches_into_noise=rounding < floor and level < floor), Cut(0)]
    is_tail = nonzero.smallest > floor and not options.nonnegative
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


class _Choice:
    """Goes through one array's cuts, to the first whose result holds or that leaves nothing out."""

    def __init__(
        self, overview: _Overview, epsilon: float, fft_error: float, find_quantum: Callable[[], Quantum]
    ) -> None:
        options, unit, nonzero, _ = self._overview = overview
        self._precision = Precision.of(options, epsilon)
        # A threshold below the FFT's own error can only mean that nothing is left out.
        self._arithmetic = min(nonzero.kept * fft_error, (options.min_amplitude or math.inf) / unit / 2)
        self._cuts = [Cut(0)]
        self.even: bool | None = None
        if nonzero.kept:
            self._cuts = _cuts_of_quantisation(overview, find_quantum) + _choose_cuts(
                overview, self._precision, self._arithmetic
            )

    @property
    def level(self) -> float:
        """0 if nothing lies beneath the cut."""
        level = self._cuts[0].level
        return level if self._overview.nonzero.smallest <= level else 0

    def evidence(self, tally: Tally) -> Evidence:
        evidence = _evidence(tally, self._cuts[0], self._overview.unit, self._precision, self._arithmetic)
        return evidence._replace(even=bool(self.even))

    def must_be_even(self, tally: Tally) -> bool:
        """What is left out has most of the power, so it had better be noise."""
        is_new = self.even is None and not self._overview.options.min_amplitude
        return is_new and tally.terms > 0 and tally.left >= tally.kept and self._cuts[0].spread > 0

    def _will_do(self, tally: Tally) -> bool:
        evidence, quantum = self.evidence(tally), self._cuts[0].quantum
        if quantum and not quantum.explains(evidence.noise, evidence.tallest, evidence.smallest):
            return False
        return not tally.level or (verdict := weigh(evidence, self._overview.options)).holds or verdict.final

    def moves_on(self, tally: Tally) -> bool:
        """To the next cut, unless this one will do."""
        if self._will_do(tally):
            return False
        self._cuts.pop(0)
        self.even = None
        return True

    def caution(self, tally: Tally, around_peak: Callable[[], list[list[complex]]]) -> str | None:
        options, unit, _, powers = self._overview
        if options.size >= _LEAST_SIZE_TO_WARN and tally.terms > options.size / 2:
            has_peak = tally.peak**2 > _LEAST_PEAK_POWER * _typical_power(powers)
            return messages.not_sparse(tally.terms, has_peak and leaks(around_peak()), options)
        if self._cuts[0].reaches_into_noise and tally.terms:
            spread = options.scale * unit * tally.left / math.sqrt(options.size)
            return messages.noise_is_listed(spread * math.sqrt(math.log(options.size)))
        return None


def propose(coefficients: Coefficients, sources: Sequence[Source]) -> list[Proposal]:
    """For each array, which holds all that its source gives. They share every launch."""
    options, errors = coefficients.options, (coefficients.sources[0].epsilon, coefficients.error)

    def find_quantum(signal: int) -> Quantum:
        return quantum_of(sources[signal], options, coefficients.arrays[signal])

    overviews = zip(coefficients.units, coefficients.nonzero, coefficients.probe_powers(), strict=True)
    choices = [
        _Choice(_Overview(options, *each), *errors, partial(find_quantum, at)) for at, each in enumerate(overviews)
    ]
    moved = True
    while moved:
        levels = [choice.level for choice in choices]
        tallies = coefficients.tally(levels) if any(levels) else coefficients.nonzero
        if doubtful := [at for at, choice in enumerate(choices) if choice.must_be_even(tallies[at])]:
            for at, even in zip(doubtful, leaves_even_noise(coefficients, tallies, doubtful), strict=True):
                choices[at].even = even
        moved = sum(map(_Choice.moves_on, choices, tallies)) > 0
    cautions = [choice.caution(tallies[at], partial(coefficients.around_peak, at)) for at, choice in enumerate(choices)]
    with np.errstate(over="ignore"):
        supports, values = coefficients.keep(tallies)
    real_parts = values.real.copy() if options.nonnegative and len(choices) > 1 else None
    places = starmap(slice, pairwise(accumulate((tally.terms for tally in tallies), initial=0)))
    return [
        Proposal(
            supports[at],
            values[own],
            choices[at].evidence(tallies[at]),
            caution=cautions[at],
            real_parts=None if real_parts is None else real_parts[own],
        )
        for at, own in enumerate(places)
    ]
