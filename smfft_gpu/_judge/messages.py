"""What the caller is told. Each message comes from the judge's doubt and from the options that were given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .._errors import RecoveryError
from .._options import Options
from .._results.spectrum import SparseSpectrum
from .._sources import MeasuredSource, Source, StoredSource
from .evidence import Evidence
from .verdict import Doubt, Verdict, has_signed_terms, only_rounding_is_left

SIGNED = "the spectrum has negative or complex coefficients: pass nonnegative=False"
_LEAKAGE = "Its peaks spread over neighbouring bins, as tones between the bins do: find_tones measures those"
_APPROXIMATE = "For a smooth function, approximate finds the largest terms from far fewer samples"


class Obstacle(NamedTuple):
    """Why an attempt cannot run, and whether a larger `max_samples` would let it."""

    text: str
    is_budget: bool = False

    @classmethod
    def of_samples(cls, what: str, samples: float) -> Obstacle:
        return cls(f"{what} takes {samples:,.0f} samples, which passes the budget", is_budget=True)

    @classmethod
    def of_memory(cls, what: str, needed: float, free: float) -> Obstacle:
        size = f"about {needed / 2**30:.3g} GiB" if needed < 2**100 else "over 2^100 bytes"
        return cls(f"{what} needs more memory than is free ({size}, against {free / 2**30:.3g} GiB)")

    @classmethod
    def of_terms(cls, terms: int, most: int) -> Obstacle:
        return cls(f"a search for {terms:,} terms is past the limit of 2^{most.bit_length() - 1}")


def more(name: str, options: Options) -> str:
    """The advice to give an option or, if it was given, to raise it."""
    return f"{'give' if getattr(options, name) is None else 'raise'} {name}"


def _limits(obstacles: Sequence[Obstacle]) -> str:
    """A sentence on what stopped the search, if anything did."""
    if not obstacles:
        return ""
    text = "; ".join(dict.fromkeys(obstacle.text for obstacle in obstacles))
    return f". {text[0].upper()}{text[1:]}" + ": raise max_samples" * any(each.is_budget for each in obstacles)


def refusal(obstacles: Sequence[Obstacle], options: Options, stored: bool = False) -> Exception:
    """When not even a first attempt can run."""
    cures = ["raise max_samples"] * any(obstacle.is_budget for obstacle in obstacles)
    if not all(obstacle.is_budget for obstacle in obstacles):
        cures += ["lower sparsity"] * bool(options.sparsity)
        cures += ["raise min_amplitude"] * bool(options.noise and options.min_amplitude)
    causes = "; ".join(dict.fromkeys(obstacle.text for obstacle in obstacles))
    kind = RecoveryError if stored or obstacles[0].is_budget else ValueError
    return kind(f"{causes}: {', or '.join(cures) or 'free some memory'}")


def _departure(evidence: Evidence, options: Options) -> str:
    if cell := evidence.farthest_point(options.shape) if evidence.scan.samples == 0 else None:
        return f"some elements, such as {list(cell)}, depart from the terms by far more than the rest"
    return "the scan of every element found some that depart from the terms by far more than the samples do"


def _remaining_terms(options: Options) -> str:
    tail = f"{more('min_amplitude', options)} to cut off a tail"
    if options.on_grid:
        return f"More terms remain: {tail}. {_APPROXIMATE}"
    negative = "" if options.centered else " (a negative one needs centered=True)"
    return f"More terms remain: {tail}, and check that shape and sign cover every frequency{negative}. {_APPROXIMATE}"


def _noise(evidence: Evidence, verdict: Verdict, options: Options) -> str:
    if not options.min_amplitude:
        return "The rest looks like noise: give min_amplitude to look beneath it"
    cause = "Rounding" if only_rounding_is_left(evidence, options) else "Noise"
    hidden = f"{cause} of {verdict.noise:.2g} a sample hides terms below {verdict.threshold * options.scale:.2g}"
    return f"{hidden}: raise min_amplitude"


def _too_much_for_the_plan(evidence: Evidence, options: Options) -> str:
    overfull = f"hold more terms than the plan was made for: {more('sparsity', options)}"
    if options.preset == "lean":
        return f"The samples {overfull}. Or some are too small for its points: {more('dynamic_range', options)}"
    lean = 'measure at the points of a plan with preset="lean"'
    if evidence.terms + evidence.crowd <= (options.sparsity or 0):
        return f"The plan's points cannot part these terms: {lean}. Or the samples {overfull}"
    return f"The samples {overfull}. If they do not, {lean}"


def diagnosis(
    evidence: Evidence, verdict: Verdict, leaking: bool, source: Source, options: Options, obstacles: Sequence[Obstacle]
) -> str:
    state = f"{evidence.terms} terms leave a relative residual of {verdict.residual:.2g}"
    if (
        evidence.explained
        and verdict.doubt is not Doubt.OVERFIT
        and has_signed_terms(evidence, verdict.threshold, options)
    ):
        return f"{state}, and {SIGNED}"
    if leaking and not isinstance(source, MeasuredSource):
        cause = f"{_LEAKAGE}. Otherwise {more('min_amplitude', options)} to cut off the tail. {_APPROXIMATE}"
    elif verdict.doubt is Doubt.OUTLIERS:
        cause = (
            f"But {_departure(evidence, options)}: repair them, or {more('min_amplitude', options)} to pass over them"
        )
    elif isinstance(source, MeasuredSource):
        cause = _too_much_for_the_plan(evidence, options)
        if evidence.white:
            cause += f". Or they hold more noise: {more('noise', options)}"
            cause += "" if options.min_amplitude else ", and give min_amplitude"
    elif verdict.doubt is Doubt.OVERFIT:
        cause = "They fit only the samples that they were fitted to: terms cancel there, or some samples are far off"
    elif (evidence.white or only_rounding_is_left(evidence, options)) and not verdict.holds:
        cause = _noise(evidence, verdict, options)
    else:
        cause = _remaining_terms(options)
    # A search for nonnegative terms finds few of any others.
    may_be_signed = (
        options.nonnegative and not evidence.explained and (isinstance(source, MeasuredSource) or not evidence.white)
    )
    signed = ". Signed or complex coefficients need nonnegative=False" * may_be_signed
    return f"{state}. {cause}{_limits(obstacles)}{signed}"


def endless_tail(leaking: bool) -> str:
    return (
        "the terms tail off without end, so the spectrum is not sparse. Call approximate for the largest of them and "
        "their error. Or give min_amplitude to cut off the tail, or max_samples to follow it"
    ) + f". {_LEAKAGE}" * leaking


def nothing_in_the_samples(source: Source) -> str:
    cure = ' verify="full" reads every element.' if isinstance(source, StoredSource) else ""
    return (
        "the samples hold no term, and the rest of the grid was not read: an impulse or a short burst would look "
        f"the same.{cure}"
    )


def outliers_were_covered(evidence: Evidence, threshold: float, options: Options, obstacles: Sequence[Obstacle]) -> str:
    raised = f"so threshold was raised to {threshold:.2g} to cover them"
    return f"{_departure(evidence, options)}, {raised}{_limits(obstacles)}."


def not_sparse(count: int, leaking: bool, options: Options) -> str:
    advice = _LEAKAGE if leaking else f"To keep only the large ones, {more('min_amplitude', options)}"
    return f"the input is not sparse: a dense FFT found {count} nonzero coefficients. {advice}."


def noise_is_listed(level: float) -> str:
    return (
        f"the array's noise gives coefficients of up to about {level:.2g}, which min_amplitude reaches into, so some "
        "of the terms may be noise: raise min_amplitude."
    )


def best_fit_is_attached(fit: SparseSpectrum) -> str:
    return (
        f"The best fit so far, {len(fit)} terms with a residual of {fit.residual:.2g}, is this exception's `partial`."
    )
