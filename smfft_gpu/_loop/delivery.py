"""Turning the end of a case into a spectrum, or into an error."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._advice import messages
from .._advice.leakage import terms_leak
from .._advice.measured import measured_cause
from .._advice.outside import name_mistake
from .._advice.shortfall import met_by_the_mean, shortfall
from .._backends import KERNEL, Array
from .._core.arrays import get_array_module, to_host
from .._errors import Message, NonFiniteError, RecoveryError, attach_partial, warn_caller
from .._judge.evidence import Doubt
from .._judge.findings import Findings
from .._judge.goal import function_norm, spare_error
from .._judge.proposals import Proposal
from .._judge.quantisation import SPUR_DEPTH, spreading_noise, tallest_spur
from .._judge.ranking import Ranking
from .._judge.rounding import is_scrambled
from .._judge.strays import inside
from .._results.spectrum import SparseSpectrum
from .._sources import MeasuredSource, StoredSource
from .._terms.lists import written_out
from .case import Case, Trial
from .outcome import spectrum_of

_Error = TypeVar("_Error", bound=BaseException)


def _spectrum(case: Case, proposal: Proposal) -> SparseSpectrum:
    judged = proposal.verdict, case.source.used, case.options, case.backend_of(proposal).name
    return spectrum_of(proposal.support, proposal.values, *judged)


def _keeping(proposal: Proposal, kept: Array, threshold: float, noise: float) -> Proposal:
    """The other terms become part of the residual, which then has this RMS."""
    residual = noise / math.hypot(proposal.evidence.sizes.norm, proposal.verdict.noise)
    verdict = proposal.verdict._replace(threshold=threshold, noise=noise, residual=residual, rest=KERNEL.MORE)
    return proposal._replace(support=proposal.support[kept], values=proposal.values[kept], verdict=verdict)


def _without_strays(case: Case, proposal: Proposal) -> Proposal:
    """Terms outside the shape that are too small to matter."""
    sizes, verdict, values = proposal.evidence.sizes, proposal.verdict, proposal.values
    kept = inside(proposal.support, get_array_module(values).asarray(case.options.shape), case.options.centered)
    lost = sizes.norm * math.sqrt(float((abs(values / sizes.norm) ** 2 * (1 - kept)).sum()))
    return _keeping(proposal, kept, max(verdict.threshold, sizes.stray), math.hypot(verdict.noise, lost))


def _without_spurs(case: Case, proposal: Proposal) -> Proposal:
    """The peaks of quantisation, if the verdict on the other terms would take them for that."""
    evidence, verdict, options = proposal.evidence, proposal.verdict, case.options
    is_shallow = SPUR_DEPTH * evidence.sizes.smallest > evidence.sizes.norm
    if (
        verdict.reach == KERNEL.COMPLETE
        or is_shallow
        or verdict.noise >= spreading_noise(quantum := case.memory.quantum)
    ):
        return proposal
    sizes = abs(to_host(proposal.values)) / options.scale
    spurs = sizes < tallest_spur(quantum)
    noise, tallest = float(np.hypot.reduce(sizes[spurs], initial=verdict.noise)), float(sizes[spurs].max(initial=0))
    without = evidence._replace(
        terms=int((~spurs).sum()),
        sizes=evidence.sizes._replace(smallest=sizes[~spurs].min(initial=math.inf)),
        check=evidence.check._replace(noise=noise, tallest=tallest, crowd=1),
        quantum=quantum,
    )
    if not Findings.of_one(without, options, proposal.precision, case.backend).verdicts["white"][0]:
        return proposal
    return _keeping(proposal, case.backend.table(np.flatnonzero(~spurs)), verdict.threshold + tallest, noise)


def _nonnegative(case: Case, proposal: Proposal) -> Proposal:
    """Without the imaginary parts, which are within the threshold, and the terms that are no more than those."""
    support, values = proposal.support, proposal.values
    if proposal.evidence.sizes.smallest <= proposal.evidence.sizes.violation:
        positive = values.real > abs(values.imag)
        support, values = written_out(support, case.options.shape, values)[positive], values[positive]
    return proposal._replace(support=support, values=values.real.copy())


def _cut_to_the_goal(case: Case, proposal: Proposal) -> tuple[SparseSpectrum, Ranking]:
    """The terms that are cut are orthogonal to the rest, so their power adds to that of the held-out error."""
    verdict, backend, ranking = proposal.verdict, case.backend, Ranking(proposal, case.options)
    cut = ranking.cut(spare_error(proposal, case.options))
    spectrum = replace(
        _spectrum(case, proposal),
        _support=backend.to_device(cut.indices),
        values=backend.to_device(cut.values),
        threshold=verdict.threshold + cut.largest_lost,
        residual=math.hypot(verdict.residual, cut.lost and cut.lost / function_norm(proposal.evidence)),
    )
    return spectrum, ranking


def _approximation(case: Case, proposal: Proposal) -> SparseSpectrum:
    spectrum, ranking = _cut_to_the_goal(case, proposal)
    if not proposal.evidence.peak and spectrum.verified == "sampled":
        warn_caller(messages.nothing_in_the_samples(case.source))
    elif warning := shortfall(spectrum, proposal.evidence, proposal.verdict, ranking, case.options, case.obstacles):
        warn_caller(Message("goal missed", warning))
    elif warning := met_by_the_mean(spectrum, case.options):
        warn_caller(Message("only the mean", warning))
    return spectrum


def attach_best_fit(error: _Error, case: Case) -> _Error:
    """Whatever ends an approximation, its samples were paid for."""
    if case.options.goal:
        fit = _cut_to_the_goal(case, case.last.proposal)[0] if case.last else None
        attach_partial(error, fit, None if fit is None else messages.best_fit_is_attached(fit))
    return error


def deliver(case: Case, proposal: Proposal, caution: Message | None = None) -> SparseSpectrum | Exception:
    """For a proposal that holds, or whose verdict is final."""
    options, doubt = case.options, proposal.verdict.doubt
    if doubt in (Doubt.SIGNED, Doubt.OUTSIDE):
        partial = _spectrum(case, proposal)
        if doubt is Doubt.SIGNED:
            return RecoveryError(messages.signed(proposal.evidence, case.source, options), partial)
        return RecoveryError(Message("outside", name_mistake(partial, options)), partial)
    if options.goal:
        return _approximation(case, proposal)
    if proposal.evidence.sizes.stray:
        proposal = _without_strays(case, proposal)
    proposal = _without_spurs(case, proposal)
    spectrum = _spectrum(case, _nonnegative(case, proposal) if options.nonnegative else proposal)
    saw_nothing = options.on_grid and not proposal.evidence.terms and spectrum.verified == "sampled"
    if doubt is Doubt.OUTLIERS and not options.min_amplitude:
        warn_caller(messages.outliers_were_covered(proposal, spectrum.threshold, options, case.obstacles))
    elif proposal.verdict.turn and proposal.verdict.threshold > (options.min_amplitude or math.inf):
        warn_caller(messages.values_are_turned(spectrum.threshold))
    elif proposal.leaves_a_crowd and not options.min_amplitude:
        warn_caller(messages.crowd_is_left(spectrum, options, case.obstacles))
    elif saw_nothing and not isinstance(case.source, MeasuredSource):
        warn_caller(messages.nothing_in_the_samples(case.source))
    elif caution:
        warn_caller(caution)
    return spectrum


def _is_cut_leakage(case: Case, trial: Trial) -> bool:
    """A tone between the bins, less its largest terms, leaves outliers at the array's ends. They are no defect."""
    return trial.misleads and not case.options.min_amplitude and terms_leak(_spectrum(case, trial.proposal))


def _cause_of_failure(case: Case, last: Trial, leaking: bool) -> Message:
    options, source = case.options, case.source
    if is_scrambled(source):
        return messages.scrambled_phases(options)
    if case.met_a_tail:
        return messages.endless_tail(leaking)
    if isinstance(source, MeasuredSource):
        cause = measured_cause(case.reexamine(last.proposal), last.attempt.capacity_seen(case), options)
    else:
        cause = messages.search_cause(last.proposal, leaking, options)
    return messages.diagnosis(last.proposal, cause, source, options, case.obstacles)


def _failure(case: Case) -> Exception:
    if case.last is None:
        return messages.refusal(case.obstacles, case.options, stored=isinstance(case.source, StoredSource))
    partial = _spectrum(case, case.last.proposal)
    cause = _cause_of_failure(case, case.last, terms_leak(partial))
    return RecoveryError(cause.within(f"no verified result after {case.source.used} samples: ", "."), partial)


def last_resort(case: Case) -> SparseSpectrum | Exception:
    """When nothing more can be tried: the best result so far, if it still holds."""
    if best := case.best:
        try:
            case.add(best := Trial(best.attempt, case.reexamine(best.proposal), best.rounds))
        except NonFiniteError as error:
            return error
        if (best.verdict.holds and not _is_cut_leakage(case, best)) or best.verdict.final:
            return deliver(case, best.proposal)
    return _failure(case)
