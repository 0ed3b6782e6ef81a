"""Each search says what it would try next, given the signal's history. The first offer within the limits runs,
unless one that takes the whole grid displaces it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

from .._judge.rounding import is_scrambled
from .._sources import MeasuredSource
from .attempt import Attempt
from .case import Case, Opening

# Gives the searches' offers, in order of preference.
Offers: TypeAlias = Callable[[Case], list[Attempt]]


def _permits(case: Case, attempt: Attempt) -> bool:
    if obstacle := case.met.get(attempt) or attempt.obstacle(case.workspace, case.backend, case.samples_left):
        case.note(obstacle)
    return obstacle is None


def _worthwhile(case: Case, offers: list[Attempt]) -> list[Attempt]:
    """At a tail only the whole grid is, since the tail may end at its edge; and a closer look at its result."""
    if isinstance(case.source, MeasuredSource):
        return [offer for offer in offers if offer.reads_nothing_new(case.workspace)]
    if is_scrambled(case.source):
        return []
    case.met_a_tail = case.met_a_tail or bool(case.last and case.last.attempt.shows_a_tail(case))
    if case.exhausted:
        return [offer for offer in offers if offer.decisive]
    return [offer for offer in offers if offer.standby or not case.met_a_tail or case.best]


def _choose(case: Case, offers: list[Attempt]) -> Attempt | None:
    """The one on standby is asked about its limits last, since finding the free memory takes longer than a search."""
    standby = next((offer for offer in offers if offer.standby), None)
    may_stand_in = cache(lambda: standby is not None and _permits(case, standby))
    for offer in offers:
        is_displaced = offer.standby or (standby and standby.displaces(offer, case) and may_stand_in())
        if not is_displaced and _permits(case, offer):
            return offer
    return standby if may_stand_in() else None


def next_attempt(case: Case, offers: Offers) -> Attempt | None:
    return _choose(case, _worthwhile(case, offers(case)))


def first_attempt(case: Case, offers: Offers) -> Attempt | None:
    """It is the same for all such calls on sources of a kind, so the workspace remembers it."""
    openings, kind = case.workspace.openings, (case.source.kind, case.backend.costs, case.batch)
    if known := openings.get(kind):
        case.opening, attempt = known
        if _permits(case, attempt):
            return attempt
    offered = offers(case)
    sampling = [offer for offer in offered if not offer.standby] or offered
    case.opening = Opening(
        max(offer.rough_samples(case.workspace) for offer in sampling), max(offer.cost(case) for offer in sampling)
    )
    if chosen := _choose(case, offered):
        openings[kind] = case.opening, chosen
    return chosen
