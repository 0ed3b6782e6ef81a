"""See clusters.h."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import ndarray

from ...._core.lines import power_of, signed
from ...declarations import KERNEL as K
from .fit import Cluster, factor_of
from .frame import FITTED, Frame
from .summits import best_place


def _sides(frame: Frame, members: list[int], share: float) -> list[ndarray]:
    poles = frame.poles[members]
    places = signed(poles.real - poles[0].real, frame.lengths)
    margins = frame.rules.patch_width / 2 * np.maximum(share * poles.imag, 1)
    low, high = (places - margins).min(0), (places + margins).max(0)
    widths = np.minimum(4 * np.ceil((high - low) / 4 - 1e-6), frame.lengths).astype(int)
    firsts = np.rint(poles[0].real + (low + high - widths + 1) / 2).astype(int)
    return list(map(np.arange, firsts, firsts + widths))


def _gather(frame: Frame, most_cells: int, first: int) -> Cluster:
    def fits(members: list[int], share: float) -> bool:
        return math.prod(map(len, _sides(frame, members, share))) <= most_cells

    members, waiting, share = [first], frame.lines["is_waiting"], 1.0
    waiting[first] = False
    while len(members) < K.MOST_MEMBERS and len(others := np.flatnonzero(waiting)):
        own, theirs = frame.poles[members], frame.poles[others, None]
        gaps = np.array([frame.gaps(own, theirs, sign, in_widths=True).min(1) for sign in (1, -1)[: 1 + frame.real]]).T
        number, is_mirrored = divmod(int(gaps.argmin()), gaps.shape[1])
        if gaps.min() >= frame.rules.patch_width / 2:
            break
        if is_mirrored:
            frame.mirror(others[number])
        if not fits([*members, others[number]], 0):
            break
        members.append(others[number])
        waiting[others[number]] = False
    while not fits(members, share):
        share *= 0.75
    return Cluster(frame, members, _sides(frame, members, share))


def _add_hidden_line(cluster: Cluster, worst: int) -> None:
    frame, misfit = cluster.frame, cluster.misfit.reshape(cluster.shape)
    tallest = np.unravel_index(power_of(misfit).argmax(), cluster.shape)
    pole = cluster.cells[0] + tallest + 1j * np.maximum(frame.poles[worst].imag, 0)
    for axis, side in enumerate(cluster.sides):

        def are_free(places: ndarray, axis: int = axis) -> ndarray:
            poles = np.where(np.arange(frame.axes) == axis, places[:, None], pole.real)
            return frame.distances(poles[:, None])[:, cluster.members].min(1) >= K.RESOLUTION

        values, inset = misfit[(*tallest[:axis], slice(None), *tallest[axis + 1 :])], cluster.terms[axis] / 2
        pole.real[axis] = best_place(values, side[0], side[0] + inset, side[-1] - inset, are_free)
    for which in cluster.members:
        if (gap := frame.gaps(pole, frame.poles[which])) < K.STARTING_GAP and frame.are(K.FREE_LINE)[which]:
            shift = (
                signed((frame.poles[which] - pole).real, frame.lengths) * (K.STARTING_GAP - gap) / (2 * gap + K.TINY)
            )
            frame.poles[which] += shift
            pole -= shift
    cluster.members.append(own := frame.add_line(K.FREE_LINE, np.zeros(frame.axes)))
    frame.poles[own], frame.lines[own] = pole, frame.lines[worst]
    frame.lines["state"][own], frame.lines["leftover"][own] = K.FREE_LINE, 0


def _all_stand_apart(cluster: Cluster, least: float) -> bool:
    frame, members, lines = cluster.frame, cluster.members, cluster.frame.lines[cluster.members]
    are_weak = ~(cluster.strengths(False) > least) & (lines["strength"] > K.OVER_THE_NOISE * lines["leftover"])
    are_close = (frame.distances(frame.poles[members, None])[:, members] < K.RESOLUTION).sum(1) > 1
    return not ((are_weak | are_close) & (lines["state"] == K.FREE_LINE)).any()


def _split(cluster: Cluster, quiet: float) -> bool:
    frame, members, noise, cells = cluster.frame, cluster.members, cluster.noise, len(cluster.cells)
    lines, first, odds = frame.lines[members], cluster.energy, frame.rules.odds
    is_new = ((lines["was_split"] == 0) & (lines["state"] == K.FREE_LINE)).any() and max(
        cluster.shape
    ) <= K.WIDEST_SPLIT
    if not is_new or first <= (cells + odds) * noise or lines["core"].max() <= noise:
        return False
    worst, count, parted = members[lines["core"].argmax()], len(frame.lines), 0
    tolerated = min(K.AT_THE_NOISE * cells * noise, max(K.AT_THE_NOISE * cells * quiet, K.DOUBTFUL_SHARE * first))
    envelope = cluster.envelope(worst, 1 + (K.MOST_HIDDEN + 1) * frame.axes)
    with_envelope = first - np.cumsum((factor_of(envelope) @ (envelope.view(float) @ cluster.misfit.view(float))) ** 2)
    kept = frame.rows[members, FITTED]
    for hidden in range(1, K.MOST_HIDDEN + 1):
        if len(frame.lines) == frame.room or (len(members) - 1) * K.CELLS_PER_LINE > cells:
            break
        before, changing = cluster.energy, with_envelope[1 + 2 * (hidden + 1) * frame.axes]
        _add_hidden_line(cluster, worst)
        cluster.fit(K.SPLIT_PATIENCE)
        has_collapsed = (after := cluster.energy) < K.COLLAPSE * before
        explains = has_collapsed or after < tolerated
        least = odds * max(min(noise, K.COLLAPSE * before) if has_collapsed else noise, after / cells)
        will_do = explains or after < min(K.MOSTLY_EXPLAINED * first, K.BETTER_THAN_CHANGING * changing)
        share = (
            K.SURER_THAN_FEWER if parted else K.OVER_THE_NOISE / odds if after < K.MOSTLY_EXPLAINED * changing else 1
        )
        if will_do and before - after > least and after < changing and _all_stand_apart(cluster, least * share):
            parted, kept = hidden, frame.rows[members, FITTED]
            if explains:
                break
    del members[len(kept) :]
    frame.rows[members, FITTED], frame.state["lines"] = kept, count + parted
    if parted:
        lines = frame.lines
        lines["was_parted"][members], lines["strength"][members], lines["leftover"][members] = (
            1,
            power_of(kept[:, 0]),
            0,
        )
    return parted > 0


def fit_waiting_lines(frame: Frame, sizes: Any, may_split: bool) -> bool:
    has_split = False
    while frame.lines["is_waiting"].any():
        cluster = _gather(frame, sizes.most_cells, int(frame.lines["is_waiting"].argmax()))
        cluster.fit(0)
        cluster.describe()
        has_split |= may_split and _split(cluster, frame.state["quiet"])
        frame.lines["fits"][cluster.members] += 1
        frame.lines["was_split"][cluster.members] |= may_split
    return has_split
