"""Turning the end of a case into a spectrum, or into an error."""

from __future__ import annotations

from dataclasses import replace

from .._arrays import get_array_module
from .._errors import RecoveryError, warn_not_sparse
from .._judge import messages
from .._judge.leakage import terms_leak
from .._judge.strays import name_mistake
from .._judge.verdict import Doubt, only_rounding_is_left
from .._options import Options
from .._results.spectrum import SparseSpectrum
from .._sources import MeasuredSource, StoredSource
from .case import Case, Trial

# The caller's `noise` is reported back unless the measured one is off by more than this factor.
_NOISE_AGREEMENT = 2


def _reported_noise(case: Case, trial: Trial) -> float:
    given, measured = case.options.noise, trial.verdict.noise
    if given == 0:
        return 0.0 if only_rounding_is_left(trial.evidence, case.options) else measured
    return given if given and 1 / _NOISE_AGREEMENT <= measured / given <= _NOISE_AGREEMENT else measured


def _spectrum(case: Case, trial: Trial) -> SparseSpectrum:
    options, evidence = case.options, trial.evidence
    return SparseSpectrum(
        _support=trial.proposal.support,
        values=trial.proposal.values,
        shape=options.shape,
        threshold=trial.verdict.threshold * options.scale,
        residual=trial.verdict.residual,
        noise=_reported_noise(case, trial),
        samples_used=case.source.used,
        backend=case.backend.name,
        method="dense" if evidence.complete else "sparse",
        verified="full" if evidence.complete or evidence.scan.samples else "sampled",
        sign=options.sign,
        centered=options.centered,
        _scale=options.scale,
    )


def _nonnegative(trial: Trial, spectrum: SparseSpectrum) -> SparseSpectrum:
    """Without the imaginary parts, which are within the threshold, and the terms that are no more than those."""
    values = spectrum.values
    if trial.evidence.smallest > trial.evidence.violation:
        return replace(spectrum, values=values.real.copy())
    positive = values.real > abs(values.imag)
    return replace(spectrum, _support=spectrum.indices[positive], values=values[positive].real.copy())


def _without_strays(spectrum: SparseSpectrum, options: Options) -> SparseSpectrum:
    """For terms outside the shape that are too small to matter."""
    xp = get_array_module(spectrum.values)
    places = spectrum.indices - xp.asarray(options.lows)
    inside = xp.minimum(places, xp.asarray(options.shape) - 1 - places).min(1) >= 0
    return replace(spectrum, _support=spectrum.indices[inside], values=spectrum.values[inside])


def deliver(case: Case, trial: Trial) -> SparseSpectrum | Exception:
    """For a trial that holds, or whose verdict is final."""
    options, spectrum = case.options, _spectrum(case, trial)
    could_read_more = options.on_grid and not isinstance(case.source, MeasuredSource)
    if trial.verdict.doubt is Doubt.SIGNED:
        return RecoveryError(messages.SIGNED, spectrum)
    if trial.verdict.doubt is Doubt.OUTSIDE:
        return RecoveryError(name_mistake(spectrum, options), spectrum)
    if trial.evidence.stray:
        spectrum = _without_strays(spectrum, options)
    if trial.verdict.doubt is Doubt.OUTLIERS and not options.min_amplitude:
        warn_not_sparse(messages.outliers_were_covered(trial.evidence, spectrum.threshold, case.obstacles))
    elif could_read_more and not trial.evidence.terms and spectrum.verified == "sampled":
        warn_not_sparse(messages.nothing_in_the_samples(case.source))
    elif trial.proposal.caution:
        warn_not_sparse(trial.proposal.caution)
    return _nonnegative(trial, spectrum) if options.nonnegative else spectrum


def failure(case: Case) -> Exception:
    options, last = case.options, case.last
    if last is None:
        return messages.refusal(case.obstacles, options, stored=isinstance(case.source, StoredSource))
    partial = _spectrum(case, last)
    cause = messages.diagnosis(last.evidence, last.verdict, terms_leak(partial), case.source, options, case.obstacles)
    return RecoveryError(f"no verified result after {case.source.used} samples: {cause}.", partial)
