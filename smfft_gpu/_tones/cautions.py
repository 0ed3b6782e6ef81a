"""What the caller of find_tones is warned of."""

from __future__ import annotations

from .._advice.messages import more
from .._errors import Message, RecoveryError, warn_caller
from .._options import Options
from .._results.tones import Tones
from .found import Found, most_tones

# In cycles a sample, with some room for a rounded rate.
_PAST_NYQUIST = 0.505


def caution_of_the_residual(found: Found, tones: Tones, options: Options, decay: bool) -> None:
    causes, unexplained = {}, int(found.unexplained.sum())
    facts = {"unsteady": unexplained, "tones": len(tones), "limit": most_tones(options), "threshold": tones.threshold}
    if unexplained:
        how = "drift, or do not decay evenly" if decay else "drift or decay"
        cure = "" if decay else ", or $decay_option"
        causes["unsteady"] = (
            f"$unsteady of the $tones tones {how}, so each is listed once, with the level of its whole peak. "
            f"Try $shorter_stretch{cure}"
        )
    if found.crowded:
        cures = f"{more('sparsity', options)}, or {more('min_amplitude', options)}"
        causes["more terms"] = f"the search stopped at its limit of $limit tones; {cures}"
    if found.peaked and not causes:
        causes["unsteady"] = "peaks remain that no steady tone fits; they may drift or decay. Try $shorter_stretch"
    if options.min_amplitude and tones.threshold > options.min_amplitude:
        hidden = "noise hides tones below $threshold: raise $min_amplitude"
        if not causes:
            raise RecoveryError(Message("noise", hidden + "$or_max_samples" * (tones.method == "sparse"), facts), tones)
        causes["noise"] = hidden
    if found.noisy and not causes:
        deeper = ", or tones that drift. Give $min_amplitude to look beneath noise" * (found.outline is None)
        causes["noise"] = f"most of the power is noise{deeper or ', and no tone stands out from it'}"
    if causes:
        text = f"the tones leave a relative residual of {tones.residual:.2g}: {'. Also, '.join(causes.values())}."
        warn_caller(Message(next(iter(causes)), text, facts))


def caution_of_aliases(found: Found, spacing: tuple[float, ...], max_frequency: float | None) -> None:
    if len(found.aliases):
        tone, alias = (f"{frequency:.8g}" for frequency in found.aliases[0] / spacing[0])
        text = (
            "at these times a tone at $tone fits hardly better than one at $alias, so it may be that one$others. Add "
            "samples that break the rhythm of the times, or rule out one of the two with $max_frequency."
        )
        others = ", and the same holds for smaller tones" * (len(found.aliases) > 1)
        warn_caller(Message("aliases", text, {"tone": tone, "alias": alias, "others": others}))
    if found.beyond:
        text = (
            "a peak at $peak is taller than any up to $highest, where tones were sought: raise $max_frequency past it."
        )
        warn_caller(Message("aliases", text, {"peak": f"{found.beyond / spacing[0]:.4g}", "highest": 0.5 / spacing[0]}))
    if max_frequency and max_frequency * min(spacing) > _PAST_NYQUIST:
        text = "even samples show nothing above half of their rate, $nyquist: a higher tone is listed at its alias."
        warn_caller(Message("aliases", text, {"nyquist": f"{0.5 / min(spacing):.8g}"}))
