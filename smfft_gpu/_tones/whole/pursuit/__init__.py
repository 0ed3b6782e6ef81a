"""The search of a record whose gaps, weights or times give each tone tall aliases.

A fit on the few bins around a peak would not settle there. So the lines are found one pass after another, and fitted
together on the samples.

Only the tallest of a peak's copies is tried, and each line is moved to any alias that fits better. The aliases of
missing tones pass for noise, so the tallest peak is tried even under the floor, and judged by what its fit leaves.
"""

from .search import Pursuit

__all__ = ["Pursuit"]
