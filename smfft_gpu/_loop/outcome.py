"""Turning the end of a case into a spectrum, or into an error."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._backends import Array
from .._core.arrays import get_array_module, to_host
from .._errors import RecoveryError, warn_caller
from .._judge import messages
from .._judge.goal import function_norm, spare_error
from .._judge.leakage import terms_leak
from .._judge.ranking import Ranking
from .._judge.shortfall import shortfall
from .._judge.strays import inside, name_mistake
from .._judge.verdict import Doubt, only_rounding_is_left
from .._options import Options
from .._results.spectrum import SparseSpectrum, Support
from .._sources import MeasuredSource, StoredSource
from .case import Case, Trial

# The caller's `noise` is reported back unless the measured one is off by more than this factor.
_NOISE_AGREEMENT = 2
# A list without a term this far below its norm holds no peaks of quantisation.
_SPUR_DEPTH = 100

_Error = TypeVar("_Error", bound=BaseException)


def _reported_noise(case: Case, trial: Trial) -> float:
    given, measured = case.options.noise, trial.verdict.noise
    if given == 0:
        return 0.0 if only_rounding_is_left(trial.evidence, case.options) else measured
    return given if given and 1 / _NOISE_AGREEMENT <= measured / given <= _NOISE_AGREEMENT else measured


def _spectrum(case: Case, trial: Trial, support: Array | Support, values: Array) -> SparseSpectrum:
    options, evidence = case.options, trial.evidence
    return SparseSpectrum(
        _support=support,
        values=values,
        shape=options.shape,
        threshold=trial.verdict.threshold * options.scale,
        residual=trial.verdict.residual,
        noise=_reported_noise(case, trial),
        samples_used=case.source.used,
        backend=case.backend.name,
        method="dense" if evidence.complete else "sparse",
        verified="full" if evidence.has_seen_all else "sampled",
        sign=options.sign,
        centered=options.centered,
        _scale=options.scale,
    )


def _as_proposed(case: Case, trial: Trial) -> SparseSpectrum:
    return _spectrum(case, trial, trial.proposal.support, trial.proposal.values)


def _without_strays(trial: Trial, options: Options) -> Trial:
    """Terms outside the shape that are too small to matter become part of the residual."""
    evidence, verdict, support, values = trial.evidence, trial.verdict, trial.proposal.support, trial.proposal.values
    kept = inside(support, get_array_module(values).asarray(options.shape), options.centered)
    share = float((abs(values / evidence.norm) ** 2 * (1 - kept)).sum())
    noise = math.hypot(verdict.noise, evidence.norm * math.sqrt(share))
    verdict = verdict._replace(
        threshold=max(verdict.threshold, evidence.stray),
        noise=noise,
        residual=noise / math.hypot(evidence.norm, verdict.noise),
    )
    proposal = trial.proposal._replace(
        support=support[kept], values=values[kept], evidence=evidence._replace(noise=noise), real_parts=None
    )
    return Trial(trial.attempt, proposal, verdict)


def _without_spurs(case: Case, trial: Trial) -> Trial:
    """The rounding of a periodic signal to whole steps has few terms too, which a search finds like any others."""
    evidence, verdict, proposal, scale = trial.evidence, trial.verdict, trial.proposal, case.options.scale
    if evidence.complete or _SPUR_DEPTH * evidence.smallest > evidence.norm or not (quantum := case.judge.quantum).step:
        return trial
    sizes = abs(to_host(proposal.values)) / scale
    spurs = sizes < quantum.tallest_spur
    noise, tallest = float(np.hypot.reduce(sizes[spurs], initial=verdict.noise)), float(sizes[spurs].max(initial=0))
    if quantum.is_spread_by(verdict.noise) or not quantum.explains(noise, tallest, sizes[~spurs].min(initial=math.inf)):
        return trial
    residual = noise / math.hypot(evidence.norm, verdict.noise)
    verdict = verdict._replace(threshold=verdict.threshold + tallest, noise=noise, residual=residual)
    kept = case.backend.table(np.flatnonzero(~spurs))
    proposal = proposal._replace(support=proposal.support[kept], values=proposal.values[kept], real_parts=None)
    return Trial(trial.attempt, proposal, verdict)


def _nonnegative(case: Case, trial: Trial) -> SparseSpectrum:
    """Without the imaginary parts, which are within the threshold, and the terms that are no more than those."""
    support, values, real_parts = trial.proposal.support, trial.proposal.values, trial.proposal.real_parts
    if trial.evidence.smallest <= trial.evidence.violation:
        positive = values.real > abs(values.imag)
        support, values, real_parts = _as_proposed(case, trial).indices[positive], values[positive], None
    return _spectrum(case, trial, support, values.real.copy() if real_parts is None else real_parts)


def _cut_to_the_goal(case: Case, trial: Trial) -> tuple[SparseSpectrum, Ranking]:
    """The terms that are cut are orthogonal to the rest, so their power adds to that of the held-out error."""
    whole, verdict, backend = _as_proposed(case, trial), trial.verdict, case.backend
    ranking = Ranking(whole.indices, whole.values, trial.evidence, case.options)
    cut = ranking.cut(spare_error(trial.evidence, case.options))
    spectrum = replace(
        whole,
        _support=backend.to_device(cut.indices),
        values=backend.to_device(cut.values),
        threshold=verdict.threshold + cut.largest_lost,
        residual=math.hypot(verdict.residual, cut.lost and cut.lost / function_norm(trial.evidence)),
    )
    return spectrum, ranking


def _approximation(case: Case, trial: Trial) -> SparseSpectrum:
    spectrum, ranking = _cut_to_the_goal(case, trial)
    if not trial.evidence.peak and spectrum.verified == "sampled":
        warn_caller(messages.nothing_in_the_samples(case.source))
    elif warning := shortfall(spectrum, trial.evidence, trial.verdict, ranking, case.options, case.obstacles):
        warn_caller(warning)
    return spectrum


def attach_best_fit(error: _Error, case: Case) -> _Error:
    """Whatever ends an approximation, its samples were paid for."""
    if case.options.goal:
        vars(error)["partial"] = partial = _cut_to_the_goal(case, case.last)[0] if case.last else None
        if partial is not None:  # as `add_note` does, from Python 3.11 on
            vars(error).setdefault("__notes__", []).append(messages.best_fit_is_attached(partial))
    return error


def deliver(case: Case, trial: Trial) -> SparseSpectrum | Exception:
    """For a trial that holds, or whose verdict is final."""
    options, doubt = case.options, trial.verdict.doubt
    if doubt in (Doubt.SIGNED, Doubt.OUTSIDE):
        partial = _as_proposed(case, trial)
        return RecoveryError(messages.SIGNED if doubt is Doubt.SIGNED else name_mistake(partial, options), partial)
    if options.goal:
        return _approximation(case, trial)
    if trial.evidence.stray:
        trial = _without_strays(trial, options)
    trial = _without_spurs(case, trial)
    spectrum = _nonnegative(case, trial) if options.nonnegative else _as_proposed(case, trial)
    saw_nothing = options.on_grid and not trial.evidence.terms and spectrum.verified == "sampled"
    if doubt is Doubt.OUTLIERS and not options.min_amplitude:
        warn_caller(messages.outliers_were_covered(trial.evidence, spectrum.threshold, options, case.obstacles))
    elif saw_nothing and not isinstance(case.source, MeasuredSource):
        warn_caller(messages.nothing_in_the_samples(case.source))
    elif trial.proposal.caution:
        warn_caller(trial.proposal.caution)
    return spectrum


def is_cut_leakage(case: Case, trial: Trial) -> bool:
    """A tone between the bins, less its largest terms, leaves outliers at the array's ends. They are no defect."""
    return trial.misleads and not case.options.min_amplitude and terms_leak(_as_proposed(case, trial))


def failure(case: Case) -> Exception:
    options, last = case.options, case.last
    if last is None:
        return messages.refusal(case.obstacles, options, stored=isinstance(case.source, StoredSource))
    partial = _as_proposed(case, last)
    leaking = terms_leak(partial)
    if case.met_a_tail:
        cause = messages.endless_tail(leaking)
    else:
        cause = messages.diagnosis(last.evidence, last.verdict, leaking, case.source, options, case.obstacles)
    return RecoveryError(f"no verified result after {case.source.used} samples: {cause}.", partial)
