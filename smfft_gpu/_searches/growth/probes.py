"""Whether the residual holds terms that no move reaches, and the lattice on which to peel them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..._core.arrays import to_host
from ..._loop.case import Trial
from ..._options import Options
from ..._sampling.digits import LEAST_RADIX
from ..._sampling.lattices import Lattice
from ..peeling.sizes import PLACES_PER_SNR, Need
from .attempt import Growth

# A peak's power passes the mean of the noise's by the logarithm of the number of bins, and this.
_PEAK_EXCESS = 7
# A list this full has turned neighbours away, and the peaks are more likely those.
_FULL = 0.9
# Half of the terms are alone in their bins at this many bins a term.
_BINS_PER_TERM, _SPARE_BINS = 1.5, 8
# All probes may take as many samples as the fitted lattices, and a new one this share of those.
_NEW_SHARE = 0.5
# What passes for noise is a tail, whose bins scatter more than those of noise.
_NOISE_MARGIN = 1.2
# A probe has stalled if the peaks keep this share of their power. Each stall in a row doubles the next one.
_STALLED = 0.8


def _peak_count(powers: ndarray) -> int:
    return int((powers > np.median(powers) / math.log(2) * (math.log(len(powers)) + _PEAK_EXCESS)).sum())


def _probe(mine: Growth, count: int, snr: float, stalls: int, options: Options) -> Lattice | None:
    """The cheapest that reads this many terms. After a stall it looks outside the shape too."""
    bins = 2**stalls * max(_BINS_PER_TERM * count + _SPARE_BINS, (LEAST_RADIX / PLACES_PER_SNR / snr) ** 2)
    room = min(_NEW_SHARE * mine.fitted_samples, mine.fitted_samples - mine.probe_samples)
    if bins > room:
        return None
    need = Need(options, snr, noisy=True, widenings=0 if options.on_grid else min(stalls, 2), affordable=room)
    probe = need.lattice(bins, mine.probes, 0)
    return probe if probe and probe.sample_count <= room else None


def with_probes(mine: Growth, last: Trial, options: Options) -> Growth:
    """The tallest peaks are the terms to read, and all else is noise. The line between them is drawn where a term
    costs the fewest samples.
    """
    evidence, sizes = last.evidence, to_host(last.proposal.notes)
    powers = np.sort(sizes[sizes > 0])[::-1] ** 2  # the judge may have cleared the bins of listed terms
    mine = replace(mine, noise=evidence.check.noise)
    if (
        last.verdict.white
        or evidence.terms > _FULL * mine.capacity
        or not len(powers)
        or not (most := _peak_count(powers))
    ):
        return mine
    peaks = powers[:most].sum() * (evidence.peak / evidence.signal) ** 2
    stalls = mine.stalls + 1 if peaks > _STALLED * mine.peaks > 0 else 0
    rounding = last.proposal.precision.coarse * evidence.signal / evidence.peak
    choices = []
    for count in {most >> halvings for halvings in range(most.bit_length())}:
        noise = max(math.sqrt(powers[count:].mean() * len(sizes)), rounding)
        if probe := _probe(mine, count, math.sqrt(powers[:count].mean()) / noise, stalls, options):
            choices.append((probe.sample_count / count, noise, probe))
    if not choices:
        return mine
    _, noise, probe = min(choices, key=lambda choice: choice[0])
    return replace(
        mine, probes=(*mine.probes, probe), noise=_NOISE_MARGIN * noise * evidence.peak, peaks=peaks, stalls=stalls
    )
