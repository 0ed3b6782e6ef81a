"""The searches. Each looks at a signal's history and offers its next attempt, or None.

A search owns its points, their number, its cost and its rule for trying again. It has no say in whether
its result holds.
"""

from .._loop.attempt import Attempt
from .._loop.case import Case
from .._sources import MeasuredSource
from . import dense, full_grid, growth, ladder, peeling, prony, survey
from .published import published_attempt

__all__ = ["offers", "published_attempt"]

# In order of preference.
SEARCHES = (
    growth.offer_for_every_term,
    prony.offer,
    peeling.offer,
    ladder.offer,
    survey.offer,
    full_grid.offer,
    dense.offer,
)
SEARCHES_WITH_A_GOAL = (growth.offer,)


def offers(case: Case) -> list[Attempt]:
    if isinstance(case.source, MeasuredSource) and not case.trials:
        return [published_attempt(case.workspace)]
    return [offer for search in (SEARCHES_WITH_A_GOAL if case.options.goal else SEARCHES) if (offer := search(case))]
