"""The first offer within the limits runs, unless one that takes the whole grid displaces it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeAlias

from .._judge.rounding import is_scrambled
from .._sources import MeasuredSource
from .attempt import UNCHECKED_BYTES, Attempt, Standby
from .case import Case, Opening

# Gives the searches' offers in order of preference, and that of the standby.
Offers: TypeAlias = Callable[[Case], tuple[Iterable[Attempt], Standby | None]]


def _permits(case: Case, attempt: Attempt) -> bool:
    obstacle = case.met.get(attempt) if case.met else None
    if obstacle := obstacle or attempt.obstacle(case.workspace, case.backend, case.samples_left):
        case.note(obstacle)
    return obstacle is None


def _choose(case: Case, offers: Iterable[Attempt], standby: Standby | None) -> Attempt | None:
    """The standby is asked about its limits last, since finding the free memory takes longer than a search."""
    for offer in offers:
        if standby and standby.displaces(offer, case):
            if _permits(case, standby):
                return standby
            standby = None
        if _permits(case, offer):
            return offer
    return standby if standby and _permits(case, standby) else None


def next_attempt(case: Case, offers: Offers) -> Attempt | None:
    """At a tail only the whole grid will do, since the tail may end at its edge; and a closer look at its result."""
    searches, standby = offers(case)
    if isinstance(case.source, MeasuredSource):  # there are no more samples
        return _choose(case, (offer for offer in searches if not offer.samples_past(case.workspace, 0)), None)
    if is_scrambled(case.source):
        return None
    case.met_a_tail = case.met_a_tail or bool(case.last and case.last.attempt.shows_a_tail(case))
    if case.exhausted:
        return _choose(case, (), standby if case.options.on_grid else None)
    return _choose(case, () if case.met_a_tail and not case.best else searches, standby)


def first_attempt(case: Case, offers: Offers) -> Attempt | None:
    """It is the same for all such calls on sources of a kind, so the workspace remembers it."""
    openings, kind = case.workspace.openings, (case.source.kind, case.backend.costs, case.batch)
    if known := openings.get(kind):
        case.opening, attempt, peak_bytes = known
        if peak_bytes <= UNCHECKED_BYTES or _permits(case, attempt):
            return attempt
    searches, standby = offers(case)
    priced: list[Attempt] = (searches := list(searches)) or ([standby] if standby else [])
    case.opening = Opening(
        max(offer.rough_samples(case.workspace) for offer in priced), max(offer.cost(case) for offer in priced)
    )
    if chosen := _choose(case, searches, standby):
        openings[kind] = case.opening, chosen, chosen.peak_bytes(case.workspace, case.backend)
    return chosen
