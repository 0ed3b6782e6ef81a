"""Settling which of a dense FFT's coefficients to report. The first cut, from cut.cu, nearly always stands."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy import ndarray

from ..._advice import messages
from ..._advice.leakage import leaks
from ..._errors import Message
from ..._judge.evenness import look_at_evenness
from ..._judge.evidence import LAST_FINAL_DOUBT, Quantum
from ..._judge.proposals import Proposals
from ..._judge.quantisation import may_be_quantised, may_have_spurs, quanta_of, spreading_noise, tallest_spur
from ..._options import Options
from ..._sources import Source, StoredSource
from .coefficients import Coefficients

_LEAST_SIZE_TO_WARN = 64
# A peak under this many times the typical power may be noise, and is not examined for leakage.
_LEAST_PEAK_POWER = 64
# Relative to the signal: the rounding of samples that span only a few steps.
_LOUDEST_QUANTISATION = 0.15


def _will_not_do(coefficients: Coefficients) -> ndarray:
    verdicts = coefficients.findings.verdicts
    return (verdicts["holds"] == 0) & (verdicts["doubt"] > LAST_FINAL_DOUBT)


def _leave_out_spurs(coefficients: Coefficients, loaded: StoredSource, source: Source, options: Options) -> None:
    """Where the samples were rounded to steps, with no noise to spread the peaks of that rounding."""
    evidence, cuts = coefficients.findings.evidence, coefficients.cuts
    white_noise = coefficients.units * np.sqrt(cuts["typical"] * options.size)
    if len(rows := (white_noise < _LOUDEST_QUANTISATION * evidence["signal"]).nonzero()[0]):
        rows = rows[
            may_have_spurs(loaded.take(rows), evidence["sizes"]["smallest"][rows], white_noise[rows], options, True)
        ]
    if not len(rows):
        return
    quanta = quanta_of(source.take(rows), options, coefficients.backend, loaded.take(rows))
    has_spurs = white_noise[rows] < spreading_noise(quanta)
    if not len(rows := rows[has_spurs]):
        return
    levels, spreads, quanta = cuts["level"][rows], cuts["spread"][rows], Quantum(*np.array(quanta)[:, has_spurs])
    coefficients.cut_again(
        rows, level=tallest_spur(quanta) / coefficients.units[rows], step=quanta.step, step_rms=quanta.rms
    )
    if (failed := _will_not_do(coefficients)[rows] | (coefficients.findings.verdicts["white"][rows] == 0)).any():
        coefficients.cut_again(rows[failed], level=levels[failed], spread=spreads[failed])


def _lower_where_needed(coefficients: Coefficients, loaded: StoredSource, options: Options) -> None:
    """A cut whose result does not hold gives way to one that leaves out only rounding, and then nothing."""
    findings = coefficients.findings
    if len(rows := findings.verdicts["needs_evenness"].nonzero()[0]):
        look_at_evenness(loaded.take(rows), coefficients.lists(), findings, rows)
        findings.weigh()
    for leaves_out_rounding in (False,) if options.min_amplitude else (True, False):
        if not len(rows := _will_not_do(coefficients).nonzero()[0]):
            return
        coefficients.cut_again(rows, level=leaves_out_rounding * coefficients.cuts["rounding"][rows])


def _caution(coefficients: Coefficients, is_not_sparse: ndarray, options: Options, row: int) -> Message:
    evidence = coefficients.findings.evidence[row]
    if is_not_sparse[row]:
        has_peak = coefficients.overviews["peak"][row] > _LEAST_PEAK_POWER * coefficients.cuts["typical"][row]
        return messages.not_sparse(evidence["terms"], has_peak and leaks(coefficients.around_peak(row)), options)
    spread = options.scale * evidence["check"]["noise"] / math.sqrt(options.size)
    return messages.noise_is_listed(spread * math.sqrt(math.log(options.size)))


def settle(coefficients: Coefficients, loaded: StoredSource, source: Source, options: Options) -> Proposals:
    """The `loaded` arrays hold all that the source gives."""
    if may_be_quantised(source, options, at_hand=True):
        _leave_out_spurs(coefficients, loaded, source, options)
    if not options.goal:
        _lower_where_needed(coefficients, loaded, options)
    terms = coefficients.findings.evidence["terms"]
    is_not_sparse = terms > (options.size / 2 if options.size >= _LEAST_SIZE_TO_WARN and not options.top else math.inf)
    return Proposals(
        coefficients.lists(),
        coefficients.findings,
        cautioned=is_not_sparse | (coefficients.cuts["reaches_into_noise"] * terms > 0),
        caution=partial(_caution, coefficients, is_not_sparse, options),
    )
