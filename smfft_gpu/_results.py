"""Turning an outcome into a spectrum, or into an error that names the cause and the cure."""

from __future__ import annotations

import math

import numpy as np

from ._arrays import to_host
from ._attempt import Outcome
from ._backends import Array, Backend
from ._errors import RecoveryError, warn_not_sparse
from ._options import Options
from ._sources import MeasuredSource, Source, StoredSource, refuse_nonfinite
from ._spectrum import SparseSpectrum, Support
from ._stages.dense import dense_terms
from ._stages.verify import Verdict
from ._trace import stage

_SIGNED = "the spectrum has negative or complex coefficients: pass nonnegative=False"
_LEAKAGE = "Its peaks spread over neighbouring bins, as tones between the bins do: find_tones measures those."
_ANY_TAIL = "If it holds tones between the bins, find_tones measures those; min_amplitude cuts off a tail."
_LEAST_SIZE_TO_WARN = 64
_PEAKS_EXAMINED = 8


def _spectrum(
    support: Array | Support, values: Array, threshold: float, residual: float, noise: float, source: Source,
    options: Options, backend: Backend,
) -> SparseSpectrum:  # fmt: skip
    return SparseSpectrum(
        _support=support,
        values=values,
        shape=options.shape,
        threshold=threshold,
        residual=residual,
        noise=noise,
        samples_used=source.used,
        backend=backend.name,
        method="dense" if isinstance(support, Support) else "sparse",
        sign=options.sign,
        centered=options.centered,
        _scale=options.scale,
    )


def _unchecked(outcome: Outcome, source: Source, options: Options, backend: Backend, real: bool) -> SparseSpectrum:
    verdict, indices, values = outcome[:3]
    if real:
        if verdict.smallest <= verdict.violation:
            positive = values.real > abs(values.imag)
            indices, values = indices[positive], values[positive]
        values = values.real.copy()
    if options.scale != 1:
        values = values * options.scale
    given = options.noise
    as_given = given is not None and (0.5 * given <= verdict.noise <= 2 * given or (given == 0 and verdict.exact))
    noise = given if given is not None and as_given else verdict.noise
    threshold = verdict.threshold * options.scale if verdict.peak else 0.0
    return _spectrum(indices, values, threshold, verdict.residual, noise, source, options, backend)


def _signed(verdict: Verdict, options: Options) -> bool:
    return options.nonnegative and verdict.violation > max(verdict.threshold, 2 * verdict.floor)


def sparse_result(outcome: Outcome, source: Source, options: Options, backend: Backend) -> SparseSpectrum | Exception:
    if _signed(outcome.verdict, options):
        return RecoveryError(_SIGNED, _unchecked(outcome, source, options, backend, real=False))
    return _unchecked(outcome, source, options, backend, options.nonnegative)


def _leaks(outcome: Outcome | None, options: Options) -> bool:
    """Whether most of the largest terms have a neighbouring bin among the terms."""
    if outcome is None or outcome.verdict.terms < 2:
        return False
    indices = to_host(outcome.indices)
    peaks = indices[np.argsort(-np.abs(to_host(outcome.values)))[:_PEAKS_EXAMINED]]
    return bool(np.mean([np.any(np.abs(indices - peak).sum(1) == 1) for peak in peaks]) > 0.7)


def dense_result(
    source: StoredSource, options: Options, backend: Backend, attempted: Outcome | None
) -> SparseSpectrum | Exception:
    with stage("dense"):
        terms = dense_terms(source, options, backend)
    values = terms.values.real.copy() if options.nonnegative and not terms.violation else terms.values
    spectrum = _spectrum(terms.support, values, terms.threshold, terms.residual, terms.noise, source, options, backend)
    if terms.violation:
        return RecoveryError(_SIGNED, spectrum)
    if options.size >= _LEAST_SIZE_TO_WARN and len(values) > options.size / 2:
        advice = _LEAKAGE if _leaks(attempted, options) else _ANY_TAIL
        warn_not_sparse(f"the input is not sparse: a dense FFT found {len(values)} nonzero coefficients. {advice}")
    return spectrum


def energy_agrees(source: StoredSource, verdict: Verdict) -> bool:
    """Parseval's identity over every element, to within what the fit's errors allow."""
    unit = max(verdict.peak, 1e-300)
    with stage("verify"):
        rms = source.rms(unit)
    if math.isnan(rms):
        refuse_nonfinite(rms, source)
    norm, noise, threshold = verdict.norm / unit, verdict.noise / unit, verdict.threshold / unit
    slack = 2 * norm * max(2 * threshold, verdict.floor / unit) + noise**2 / 2 + threshold**2 * verdict.terms
    return abs(rms * rms - norm**2 - noise**2) <= slack


def _diagnosis(outcome: Outcome | None, source: Source, options: Options) -> str:
    if outcome is None:
        return "no attempt fits: lower sparsity, or raise max_samples"
    verdict, wanted = outcome.verdict, options.min_amplitude
    state = f"{verdict.terms} terms leave a relative residual of {verdict.residual:.2g}"
    if _signed(verdict, options) and verdict.explained:
        return f"{state}, and {_SIGNED}"
    if isinstance(source, MeasuredSource):
        cure = "The samples hold more terms, or more noise, than the plan was made for: raise sparsity, or give noise"
    elif wanted and verdict.white and verdict.explained:
        return (
            f"noise of {verdict.noise:.2g} a sample hides terms below {verdict.threshold * options.scale:.2g}: "
            "raise min_amplitude or max_samples"
        )
    elif _leaks(outcome, options):
        cure = f"{_LEAKAGE} Otherwise give min_amplitude to cut off the tail"
    elif verdict.white:
        cure = "The rest looks like noise: give min_amplitude (and noise) to look beneath it, or raise max_samples"
    else:
        cure = (
            "More terms remain: raise max_samples, or give min_amplitude to cut off a tail. Check also that shape, "
            "sign and centered cover every frequency; find_tones measures tones between the bins"
        )
    return f"{state}. {cure}" + (". Signed or complex coefficients need nonnegative=False" * options.nonnegative)


def failure(outcome: Outcome | None, source: Source, options: Options, backend: Backend, glitch: bool) -> RecoveryError:
    cause = _diagnosis(outcome, source, options)
    if glitch:
        cause = "the array's energy differs from that of the terms, so it has a glitch that the samples missed"
    if isinstance(source, StoredSource):
        cause += ". A dense FFT does not fit in memory or in max_samples"
    partial = outcome and _unchecked(outcome, source, options, backend, real=False)
    return RecoveryError(f"no verified result after {source.used} samples: {cause}.", partial)
