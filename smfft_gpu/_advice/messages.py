"""What the caller is told. Each message comes from the judge's doubt and from the options that were given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .._backends import KERNEL
from .._errors import Message, RecoveryError
from .._judge.evidence import Doubt, Evidence, Verdict
from .._judge.precision import bound_of_rounding, has_single_values, largest_rounding
from .._judge.proposals import Proposal
from .._options import Options
from .._results.spectrum import SparseSpectrum
from .._sources import MeasuredSource, SamplerSource, Source, StoredSource

SIGNED = Message("signed", "the spectrum has negative or complex coefficients: pass nonnegative=False")
_LEAKAGE = "Its peaks spread over neighbouring bins, as tones between the bins do: $find_tones measures those"
_EXACT_PHASES = (
    "Compute the phases in float64. Or pass on_grid=True, and reduce each phase in integers, "
    "as index * rint(x * length) % length"
)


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
    """For a template: the advice to give an option or, if it was given, to raise it."""
    return f"{'give' if getattr(options, name) is None else 'raise'} ${name}"


def _limits(obstacles: Sequence[Obstacle]) -> str:
    """A sentence on what stopped the search, if anything did."""
    if not obstacles:
        return ""
    text = "; ".join(dict.fromkeys(obstacle.text for obstacle in obstacles))
    return f". {text[0].upper()}{text[1:]}" + "$raise_max_samples" * any(each.is_budget for each in obstacles)


def refusal(obstacles: Sequence[Obstacle], options: Options, stored: bool = False) -> Exception:
    """When not even a first attempt can run."""
    cures = ["raise max_samples"] * any(obstacle.is_budget for obstacle in obstacles)
    if not all(obstacle.is_budget for obstacle in obstacles):
        cures += ["lower $sparsity"] * bool(options.sparsity)
        cures += ["raise $min_amplitude"] * bool(options.noise and options.min_amplitude)
    causes = "; ".join(dict.fromkeys(obstacle.text for obstacle in obstacles))
    kind = RecoveryError if stored or obstacles[0].is_budget else ValueError
    return kind(Message("limit", f"{causes}: {', or '.join(cures) or 'free some memory'}"))


def _departure(proposal: Proposal, options: Options) -> str:
    if cell := None if proposal.evidence.scan.samples else proposal.witness.cell(options.shape):
        return f"some elements, such as {list(cell)}, depart from the terms by far more than the rest"
    return "the scan of every element found some that depart from the terms by far more than the samples do"


def _remaining_terms(options: Options) -> str:
    tail = f"{more('min_amplitude', options)} to cut off a tail"
    if options.on_grid:
        return f"More terms remain: {tail}$or_approximate"
    negative = "" if options.centered else " (a negative one needs centered=True)"
    return f"More terms remain: {tail}, and check that shape and sign cover every frequency{negative}$or_approximate"


def _noise(verdict: Verdict, options: Options) -> str:
    if not options.min_amplitude:
        return "The rest looks like noise: give $min_amplitude to look beneath it"
    cause = "Rounding" if verdict.only_rounding_is_left else "Noise"
    hidden = f"{cause} of {verdict.noise:.2g} a sample hides terms below {verdict.threshold * options.scale:.2g}"
    return f"{hidden}: raise $min_amplitude"


def search_cause(proposal: Proposal, leaking: bool, options: Options) -> tuple[str, str]:
    """For a source that could have been asked for more."""
    verdict, cut = proposal.verdict, more("min_amplitude", options)
    if leaking:
        return "leakage", f"{_LEAKAGE}. Otherwise {cut} to cut off the tail$or_approximate"
    if verdict.doubt is Doubt.OUTLIERS:
        return "outliers", f"But {_departure(proposal, options)}: repair them, or {cut} to pass over them"
    if verdict.doubt is Doubt.OVERFIT:
        reasons = "terms cancel there, or some samples are far off"
        return "overfit", f"They fit only the samples that they were fitted to: {reasons}"
    if (verdict.white or verdict.only_rounding_is_left) and not verdict.holds:
        return "noise", _noise(verdict, options)
    return "more terms", _remaining_terms(options)


def signed(evidence: Evidence, source: Source, options: Options) -> Message:
    if not isinstance(source, SamplerSource) or evidence.sizes.violation > bound_of_rounding(options) * evidence.signal:
        return SIGNED
    return SIGNED.within(
        after=". They are no larger than float32's rounding: if that is the cause, give $min_amplitude"
    )


def diagnosis(
    proposal: Proposal, cause: tuple[str, str], source: Source, options: Options, obstacles: Sequence[Obstacle]
) -> Message:
    verdict, (name, text) = proposal.verdict, cause
    state = f"{proposal.evidence.terms} terms leave a relative residual of {verdict.residual:.2g}"
    is_measured = isinstance(source, MeasuredSource)
    is_spoilt = verdict.doubt is Doubt.OVERFIT or (is_measured and name in ("outliers", "noise"))
    if verdict.explained and verdict.signed_terms and not is_spoilt:
        return SIGNED.within(f"{state}, and ")
    text += _limits(obstacles)
    # A search for nonnegative terms finds few of any others.
    if options.nonnegative and not verdict.explained and name != "outliers" and (is_measured or not verdict.white):
        text += ". Signed or complex coefficients need nonnegative=False"
    if verdict.residual < KERNEL.SINGLE_SLACK * largest_rounding(options) and has_single_values(source):
        text += f". Phases that were computed in float32 can leave this much. {_EXACT_PHASES}"
    return Message(name, f"{state}. {text}")


def scrambled_phases(options: Options) -> Message:
    axis = f"an axis of {max(options.shape):,}"
    text = f"the sampler rounds its points or phases to float32, which cannot tell the indices of {axis} apart"
    return Message("float32", f"{text}. {_EXACT_PHASES}")


def values_are_turned(threshold: float) -> Message:
    text = "every term of $min_amplitude is listed, but float32 phases can move the values further, so threshold is"
    return Message("float32", f"{text} {threshold:.2g}. {_EXACT_PHASES}.")


def endless_tail(leaking: bool) -> Message:
    text = (
        "the terms tail off without end, so the spectrum is not sparse. Call approximate for the largest of them and "
        "their error. Or give $min_amplitude to cut off the tail, or max_samples to follow it"
    )
    return Message("tail", text + f". {_LEAKAGE}" * leaking)


def nothing_in_the_samples(source: Source) -> Message:
    cure = " $full_check reads every element." if isinstance(source, StoredSource) else ""
    return Message(
        "nothing seen",
        "the samples hold no term, and the rest of the grid was not read: an impulse or a short burst would look "
        f"the same.{cure}",
    )


def outliers_were_covered(
    proposal: Proposal, threshold: float, options: Options, obstacles: Sequence[Obstacle]
) -> Message:
    raised = f"so threshold was raised to {threshold:.2g} to cover them"
    return Message("outliers", f"{_departure(proposal, options)}, {raised}{_limits(obstacles)}.")


def crowd_is_left(result: SparseSpectrum, options: Options, obstacles: Sequence[Obstacle]) -> Message:
    cure = "give $min_amplitude to look beneath it, or $noise to accept it"
    follow = "" if options.nonnegative or options.noise == 0 else "pass $noise=0 to follow it, "
    return Message(
        "crowd",
        f"the sampler has no noise, so the residual of {result.residual:.2g} is a crowd of terms that are each below "
        f"{result.threshold:.2g}: {follow}{cure}{_limits(obstacles)}.",
    )


def not_sparse(count: int, leaking: bool, options: Options) -> Message:
    advice = _LEAKAGE if leaking else f"To keep only the large ones, {more('min_amplitude', options)}"
    text = f"the input is not sparse: a dense FFT found {count} nonzero coefficients. {advice}."
    return Message("leakage" if leaking else "not sparse", text)


def noise_is_listed(level: float) -> Message:
    return Message(
        "noise",
        f"the array's noise gives coefficients of up to about {level:.2g}, which $min_amplitude reaches into, so some "
        "of the terms may be noise: raise $min_amplitude.",
    )


def best_fit_is_attached(fit: SparseSpectrum) -> str:
    return (
        f"The best fit so far, {len(fit)} terms with a residual of {fit.residual:.2g}, is this exception's `partial`."
    )
