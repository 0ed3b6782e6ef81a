"""See lines.h."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy import ndarray

from ..._core.lines import HANN_NOISE, RESOLUTION, bins_at
from .cluster import Clusters, Record

_CORE, _NEAR_FLANK, _FAR_FLANK = 1.5, 2.5, 6
_WIDEST_SPLIT, _BINS_PER_LINE, _ROOM, _PATIENCE = 192, 4, 1.2, 2
_AT_THE_NOISE, _COLLAPSE, _DOUBTFUL_SHARE = 2.5, 3e-3, 0.03


def _describe(clusters: Clusters) -> ndarray:
    poles, amplitudes = clusters.poles, clusters.amplitudes

    def flanks(hann: bool) -> ndarray:
        sides = (-_FAR_FLANK, -_NEAR_FLANK), (_NEAR_FLANK, _FAR_FLANK)
        return np.array([clusters.misfit_between(low, high, hann) for low, high in sides])

    core = clusters.misfit_between(-_CORE, _CORE, hann=True)
    leftover = np.broadcast_to(clusters.energies[:, None] / clusters.places.shape[1], poles.shape)
    strengths = clusters.strengths(hold_decays=True), clusters.decay_strengths()
    misfits = core, flanks(hann=False).max(0), flanks(hann=True).min(0), leftover
    return np.stack([poles.real, poles.imag, amplitudes.real, amplitudes.imag, *strengths, *misfits], -1)


def _with_one_more(poles: ndarray, places: ndarray) -> ndarray:
    gaps = poles.real - places[:, None]
    shifts = np.copysign(np.maximum(_ROOM - abs(gaps), 0) / 2, gaps)
    return np.column_stack([poles + shifts, places - shifts.sum(1)])


def _all_stand_apart(clusters: Clusters, least_strengths: ndarray) -> ndarray:
    are_resolved = np.diff(np.sort(clusters.poles.real), axis=1).min(1) >= RESOLUTION
    return are_resolved & (clusters.strengths(hold_decays=False).min(1) > least_strengths)


def _with_hidden_lines(
    clusters: Clusters, noises: ndarray, quiet_noise: float, odds: float, most: int
) -> Iterator[tuple[ndarray, Clusters]]:
    """The numbers of those that have some, and their new fits."""
    width = clusters.places.shape[1]
    most = 0 if width > _WIDEST_SPLIT else min(most, width // _BINS_PER_LINE - clusters.poles.shape[1])
    if most <= 0:
        return
    cores = clusters.misfit_between(-_CORE, _CORE, hann=True)
    core, worst = cores.max(1), clusters.poles.real[np.arange(len(noises)), cores.argmax(1)]
    trying = np.flatnonzero((clusters.energies > (width + odds) * noises) & (core > HANN_NOISE * noises))
    of_noise = _AT_THE_NOISE * width
    tolerated = np.minimum(of_noise * noises, np.maximum(of_noise * quiet_noise, _DOUBTFUL_SHARE * clusters.energies))
    trial = clusters.subset(trying)
    for hidden in range(1, most + 1):
        if not len(trying):
            return
        before, noise = trial.energies, noises[trying]
        trial.fit(_with_one_more(trial.poles, trial.tallest_misfit(RESOLUTION)), _PATIENCE)
        after = trial.energies
        has_collapsed = after < _COLLAPSE * before
        taken = has_collapsed | (after < tolerated[trying])
        if taken.any():
            least = odds * np.where(has_collapsed, np.minimum(noise, _COLLAPSE * before), noise)
            rival = clusters.subset(trying).energies_with_envelope(worst[trying], hidden + 2)
            taken &= (before - after > least) & (after < rival) & _all_stand_apart(trial, least)
            yield trying[taken], trial.subset(taken)
        trying, trial = trying[~taken], trial.subset(~taken)


def fit_clusters(
    bins: ndarray,
    length: int,
    real: bool,
    decay: bool,
    gap_taps: ndarray,
    poles: ndarray,
    amplitudes: ndarray,
    line_starts: ndarray,
    firsts: ndarray,
    widths: ndarray,
    noises: ndarray,
    quiet_noise: float,
    unsteady: ndarray,
    most_hidden: int,
    odds: float,
    fitted: ndarray,
    counts: ndarray,
) -> None:
    sizes, record = np.diff(line_starts), Record(length, real, decay, gap_taps)
    for size, width in set(zip(sizes.tolist(), widths.tolist(), strict=True)):
        rows = np.flatnonzero((sizes == size) & (widths == width))
        lines, places = line_starts[rows, None] + np.arange(size), firsts[rows, None] + np.arange(width)
        clusters = Clusters(places, bins_at(bins, places, length, real), unsteady[rows], record)
        clusters.put_back(poles[lines], amplitudes[lines])
        clusters.fit(poles[lines], patience=0)
        splits = _with_hidden_lines(clusters, noises[rows], quiet_noise, odds, most_hidden)
        for which, fit in (np.arange(len(rows)), clusters), *splits:
            counts[rows[which]] = count = fit.poles.shape[1]
            fitted[rows[which], :count] = _describe(fit)
