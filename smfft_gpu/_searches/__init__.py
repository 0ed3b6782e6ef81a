"""The searches. Each looks at a signal's history and offers its next attempt, or None.

A search owns its points, their number, its cost and its rule for trying again. It has no say in whether
its result holds.
"""

from . import dense, growth, ladder, peeling, shortcut, survey, whole
from .published import published_attempt

__all__ = ["SEARCHES", "SEARCHES_WITH_A_GOAL", "published_attempt"]

# In order of preference.
SEARCHES = (shortcut.offer, peeling.offer, ladder.offer, survey.offer, whole.offer, dense.offer)
SEARCHES_WITH_A_GOAL = (growth.offer,)
