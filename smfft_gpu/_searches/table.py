"""What may run next, by the kind of source and the doubt about the last attempt.

A search is a function from a `Case` to its next `Attempt`, or None. One that samples subclasses `FreshAttempt`, and
supplies its points and the steps that list candidates; the fit, the check and the limits come with that class. A
`SparingAttempt` reuses the samples before it. tests/loop/test_loop.py adds a search in twenty lines.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._judge.evidence import Doubt
from .._loop.attempt import Attempt, Standby
from .._loop.case import Case
from .._sources import MeasuredSource, StoredSource
from . import dense, fold, full_grid, growth, ladder, peeling, prony, survey
from .published import published_attempt

# Stored arrays; samplers that keep to a grid, and others; values at a plan's points; anything that `approximate` gets.
ARRAY, GRID, ANYWHERE, MEASURED, GOAL = range(5)
SAMPLERS = {GRID, ANYWHERE}

START, PEAKS = {None}, {Doubt.PEAKS}
NOISE, MISFIT = {Doubt.NOISE, Doubt.UNCONFIRMED}, {Doubt.OVERFIT, Doubt.OUTLIERS}
ALWAYS = START | set(Doubt)


class SearchRow(NamedTuple):
    """`offer` gives the search's next attempt, or None. Under `preset="paper"`, only rows `in_the_paper` count."""

    offer: Callable[[Case], Any]
    sources: set[int]
    doubts: set[Any]
    in_the_paper: bool = False


def _phases_or_fold(case: Case) -> Attempt | None:
    """Phases tell exact terms from far fewer samples than a fold needs, so they go first unless there is noise."""
    if case.last and not fold.saw_noise(case):
        return prony.offer(case) or fold.offer(case)
    return fold.offer(case) or prony.offer(case)


# In order of preference.
SEARCHES = [
    SearchRow(growth.offer, {GOAL}, ALWAYS),
    SearchRow(lambda case: published_attempt(case.workspace), {MEASURED}, START, in_the_paper=True),
    SearchRow(growth.offer_for_every_term, {GRID}, ALWAYS),
    SearchRow(_phases_or_fold, {ARRAY}, START | PEAKS),
    SearchRow(fold.offer, {ARRAY}, NOISE),
    SearchRow(prony.offer, {GRID}, START | PEAKS),
    SearchRow(peeling.offer, {ARRAY, MEASURED, *SAMPLERS}, START | PEAKS | NOISE | MISFIT),
    SearchRow(ladder.offer, {ARRAY, *SAMPLERS}, START | PEAKS | NOISE | MISFIT, in_the_paper=True),
    SearchRow(survey.offer, {ARRAY, *SAMPLERS}, NOISE | {Doubt.UNCHECKED}, in_the_paper=True),
]
# These take the whole grid, whatever the doubt.
STANDBYS = [SearchRow(dense.offer, {ARRAY}, ALWAYS, in_the_paper=True), SearchRow(full_grid.offer, SAMPLERS, ALWAYS)]


def _kind_of_source(case: Case) -> int:
    if case.options.goal:
        return GOAL
    if isinstance(case.source, (StoredSource, MeasuredSource)):
        return ARRAY if isinstance(case.source, StoredSource) else MEASURED
    return GRID if case.options.on_grid else ANYWHERE


def offers(case: Case) -> tuple[Iterator[Attempt], Standby | None]:
    """Each search is asked only once its offer is wanted."""
    source, doubt = _kind_of_source(case), case.last and case.last.verdict.doubt

    def offered(rows: list[SearchRow]) -> Iterator[Any]:
        for row in rows:
            applies = source in row.sources and doubt in row.doubts
            if applies and (row.in_the_paper or case.options.preset != "paper") and (offer := row.offer(case)):
                yield offer

    return offered(SEARCHES), next(offered(STANDBYS), None)
