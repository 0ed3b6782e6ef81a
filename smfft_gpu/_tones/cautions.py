"""What the caller of find_tones is warned of."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .._advice.messages import more
from .._errors import Message, RecoveryError, warn_caller
from .._options import Options
from .._results.frames import FrameTones
from .._results.tones import Tones
from .found import Found, most_tones

# In cycles a sample, with some room for a rounded rate.
_PAST_NYQUIST = 0.505
_PEAKS_REMAIN = "peaks remain that no steady tone fits; they may drift or decay. Try $shorter_stretch"
_BREAK_THE_RHYTHM = "Add samples that break the rhythm of the times or gaps"
_HIDDEN = "noise hides tones below $threshold: raise $min_amplitude"
_ONLY_NOISE = "most of the power is noise, and no tone stands out from it"


def _of_unsteady(decay: bool, shorter: str) -> str:
    how, cure = ("drift, or do not decay evenly", "") if decay else ("drift or decay", ", or $decay_option")
    return f"tones {how}, so each is listed once, with the level of its whole peak. Try {shorter}{cure}"


def _of_the_limit(options: Options, method: str) -> str:
    cures = f"{more('sparsity', options)}, or " * (method == "sparse") + more("min_amplitude", options)
    return f"the search stopped at its limit of $limit tones; {cures}"


def caution_of_the_residual(found: Found, tones: Tones, options: Options, decay: bool) -> None:
    causes, unexplained = {}, int(found.unexplained.sum())
    if unexplained:
        causes["unsteady"] = "$unsteady of the $tones " + _of_unsteady(decay, "$shorter_stretch")
    if found.crowded:
        causes["more terms"] = _of_the_limit(options, tones.method)
    if found.peaked and not causes:
        causes["unsteady"] = _PEAKS_REMAIN
    is_cut = options.top and len(tones) >= options.top
    is_too_rough = options.min_amplitude and tones.threshold > options.min_amplitude and not is_cut
    if not (causes or is_too_rough or found.noisy):
        return
    limit = most_tones(options, whole=tones.method == "dense")
    facts = {"unsteady": unexplained, "tones": len(tones), "limit": limit, "threshold": tones.threshold}
    if is_too_rough:
        if not causes:
            raise RecoveryError(
                Message("noise", _HIDDEN + "$or_max_samples" * (tones.method == "sparse"), facts), tones
            )
        causes["noise"] = _HIDDEN
    if not causes:
        deeper = "most of the power is noise, or tones that drift. Give $min_amplitude to look beneath noise"
        causes["noise"] = deeper if tones.method == "sparse" else _ONLY_NOISE
    text = f"the tones leave a relative residual of {tones.residual:.2g}: {'. Also, '.join(causes.values())}."
    warn_caller(Message(next(iter(causes)), text, facts))


def caution_of_frames(states: ndarray, are_aliased: ndarray, tones: FrameTones, options: Options, decay: bool) -> None:
    """One warning of each kind, given a `FrameState` and a flag for each frame."""
    unsteady, crowded = states["drifting"] > 0, states["is_crowded"] > 0
    too_rough = (states["threshold"] > (options.min_amplitude or np.inf)) & (states["listed"] < (options.top or np.inf))
    kinds = [
        ("unsteady", unsteady, "some " + _of_unsteady(decay, "$shorter_frames")),
        (
            "unsteady",
            (states["is_peaked"] > 0) & ~unsteady.any(),
            _PEAKS_REMAIN.replace("$shorter_stretch", "$shorter_frames"),
        ),
        ("more terms", crowded, _of_the_limit(options, "dense")),
        ("noise", too_rough, _HIDDEN),
        ("noise", (states["is_noisy"] > 0) & ~too_rough.any(), _ONLY_NOISE),
        ("aliases", are_aliased, "a tone fits hardly better than its alias, and may be that one. " + _BREAK_THE_RHYTHM),
    ]
    for cause, flags, text in kinds:
        if count := int(np.count_nonzero(flags)):
            facts = {"limit": most_tones(options, whole=True), "threshold": float(states["threshold"][flags].max())}
            first = tuple(map(int, np.unravel_index(flags.argmax(), tones.counts.shape)))
            where = f"in {count} of the {len(flags)} frames, first in frame {first[0] if len(first) == 1 else first}, "
            message = Message(cause, where + text + ".", facts)
            if flags is too_rough and (too_rough & ~unsteady & ~crowded).any():
                raise RecoveryError(message, tones)
            warn_caller(message)


def caution_of_aliases(found: Found, spacing: tuple[float, ...], max_frequency: float | None) -> None:
    if len(found.aliases):
        tone, alias = (", ".join(f"{each:.8g}" for each in row) for row in found.aliases[0] / spacing)
        tone, alias = (f"({each})" if len(spacing) > 1 else each for each in (tone, alias))
        text = "in these samples a tone at $tone fits hardly better than one at $alias, so it may be that one$others. "
        text += _BREAK_THE_RHYTHM + ", or rule out one of the two with $max_frequency."
        others = ", and the same holds for smaller tones" * (len(found.aliases) > 1)
        warn_caller(Message("aliases", text, {"tone": tone, "alias": alias, "others": others}))
    if found.beyond:
        text = (
            "a peak at $peak is taller than any up to $highest, where tones were sought: raise $max_frequency past it."
        )
        warn_caller(Message("aliases", text, {"peak": f"{found.beyond / spacing[0]:.4g}", "highest": 0.5 / spacing[0]}))
    caution_of_the_band(spacing, max_frequency)


def caution_of_the_band(spacing: tuple[float, ...], max_frequency: float | None) -> None:
    if max_frequency and max_frequency * min(spacing) > _PAST_NYQUIST:
        text = "even samples show nothing above half of their rate, $nyquist: a higher tone is listed at its alias."
        warn_caller(Message("aliases", text, {"nyquist": f"{0.5 / min(spacing):.8g}"}))
