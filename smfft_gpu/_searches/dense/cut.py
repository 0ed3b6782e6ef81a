"""Settling which of a dense FFT's coefficients to report. The first cut, from cut.cu, nearly always stands."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy import ndarray

from ..._errors import Message
from ..._judge import messages
from ..._judge.evenness import look_at_evenness
from ..._judge.evidence import LAST_FINAL_DOUBT
from ..._judge.leakage import leaks
from ..._judge.proposals import Proposals
from ..._judge.quantisation import may_be_quantised, may_have_spurs, quantum_of, spreading_noise, tallest_spur
from ..._options import Options
from ..._sources import Source
from .coefficients import Coefficients

_LEAST_SIZE_TO_WARN = 64
# A peak under this many times the typical power may be noise, and is not examined for leakage.
_LEAST_PEAK_POWER = 64
# Relative to the signal: the rounding of samples that span only a few steps.
_LOUDEST_QUANTISATION = 0.15


def _will_not_do(coefficients: Coefficients) -> ndarray:
    verdicts = coefficients.findings.verdicts
    return (verdicts["holds"] == 0) & (verdicts["doubt"] > LAST_FINAL_DOUBT)


def _leave_out_spurs(coefficients: Coefficients, source: Source, options: Options) -> None:
    """Where the samples were rounded to steps, with no noise to spread the peaks of that rounding."""
    findings, cuts, loaded = coefficients.findings, coefficients.cuts, coefficients.loaded
    white_noise = coefficients.units * np.sqrt(cuts["typical"] * options.size)
    rows = np.flatnonzero(white_noise < _LOUDEST_QUANTISATION * findings.evidence["signal"])
    if len(rows):
        lists = findings.evidence["sizes"]["smallest"][rows], white_noise[rows]
        rows = rows[may_have_spurs(loaded.take(rows), *lists, options, findings.backend, at_hand=True)]
    found = {row: quantum_of(source.take([row]), options, loaded.take([row])) for row in rows.tolist()}
    if not (quanta := {row: each for row, each in found.items() if white_noise[row] < spreading_noise(each)}):
        return
    rows = np.array(list(quanta))
    first = cuts[rows]
    coefficients.cut_again(rows, list(map(tallest_spur, quanta.values())) / coefficients.units[rows])
    findings = coefficients.findings
    findings.evidence["quantum"][rows] = list(quanta.values())
    findings.evidence["check"]["crowd"][rows] = 1  # it is white only if the quantum explains it
    findings.weigh()
    if (failed := _will_not_do(coefficients)[rows] | (findings.verdicts["white"][rows] == 0)).any():
        coefficients.cut_again(rows[failed], first["level"][failed], first["spread"][failed])


def _lower_where_needed(coefficients: Coefficients, options: Options) -> None:
    """A cut whose result does not hold gives way to one that leaves out only rounding, and then nothing."""
    findings = coefficients.findings
    if len(rows := findings.verdicts["needs_evenness"].nonzero()[0]):
        look_at_evenness(coefficients.loaded.take(rows), coefficients.lists(), findings, rows)
        findings.weigh()
    for leaves_out_rounding in (False,) if options.min_amplitude else (True, False):
        if not len(rows := _will_not_do(coefficients).nonzero()[0]):
            return
        coefficients.cut_again(rows, leaves_out_rounding * coefficients.cuts["rounding"][rows])


def _is_not_sparse(terms: ndarray, options: Options) -> ndarray:
    return terms > (options.size / 2 if options.size >= _LEAST_SIZE_TO_WARN else math.inf)


def _caution(coefficients: Coefficients, options: Options, row: int) -> Message:
    evidence = coefficients.findings.evidence[row]
    if _is_not_sparse(evidence["terms"], options):
        has_peak = coefficients.overviews["peak"][row] > _LEAST_PEAK_POWER * coefficients.cuts["typical"][row]
        return messages.not_sparse(evidence["terms"], has_peak and leaks(coefficients.around_peak(row)), options)
    spread = options.scale * evidence["check"]["noise"] / math.sqrt(options.size)
    return messages.noise_is_listed(spread * math.sqrt(math.log(options.size)))


def propose(coefficients: Coefficients, source: Source, options: Options) -> Proposals:
    """The arrays hold all that the source gives."""
    if may_be_quantised(source, options, at_hand=True):
        _leave_out_spurs(coefficients, source, options)
    if not options.goal:
        _lower_where_needed(coefficients, options)
    terms = coefficients.findings.evidence["terms"]
    return Proposals(
        coefficients.lists(last=True),
        coefficients.findings,
        cautioned=_is_not_sparse(terms, options) | (coefficients.cuts["reaches_into_noise"] * terms > 0),
        caution=partial(_caution, coefficients, options),
        errors=coefficients.errors,
    )
