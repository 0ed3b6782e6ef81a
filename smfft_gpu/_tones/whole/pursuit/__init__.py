"""The search of a record whose gaps, weights or times give each tone tall aliases.

A fit on the few bins around a peak would not settle there. So the lines are found one pass after another, and fitted
together on the samples.
"""

from .search import Pursuit

__all__ = ["Pursuit"]
